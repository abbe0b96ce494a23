"""Headless Chromium."""

import os

from selenium import webdriver
from selenium.common.exceptions import WebDriverException

QUIET = [
    "--headless", "--disable-gpu", "--disable-quic", "--no-first-run", "--disable-sync",
    "--disable-background-networking", "--disable-component-update",
    "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1",
]  # fmt: skip


class Browser(webdriver.Chrome):
    def __init__(self, chromium, driver):
        options = webdriver.ChromeOptions()
        options.binary_location = chromium
        for flag in QUIET + ["--no-sandbox"] * (os.geteuid() == 0):
            options.add_argument(flag)
        super().__init__(options, webdriver.ChromeService(driver))

    def heading(self, detail="h1.textContent"):
        """Something about the page's first heading; None in the middle of a reload."""
        try:
            return self.execute_script(f"const h1 = document.querySelector('h1'); return {detail}")
        except WebDriverException:
            return None
