"""pages/, as a visitor meets it."""

import hashlib

from harness import ROOT, eventually, write
from selenium.common.exceptions import WebDriverException


def test_it_has_no_warnings(psp):
    assert psp("check", ROOT / "pages", "--deny-warnings").returncode == 0


def test_the_tour(serve, browser, tmp_path):
    site = serve(root=ROOT / "pages")

    def shows(text):
        try:
            return text in browser.find_element("tag name", "main").text
        except WebDriverException:
            return False

    def submit(path, fields, expected):
        browser.get(f"http://127.0.0.1:{site.port}{path}")
        for name, value in fields.items():
            browser.find_element("name", name).clear()
            browser.find_element("name", name).send_keys(value)
        browser.find_element("tag name", "button").click()
        eventually(lambda: shows(expected))

    submit("/form.psp", {"name": "<b>é"}, "Hello, <b>é!")
    upload = write(tmp_path, {"up.txt": "abc"}) / "up.txt"
    submit("/upload.psp", {"files": str(upload)}, hashlib.sha256(b"abc").hexdigest())
    submit("/errors.psp", {"divisor": "0"}, "cannot be divided by 0.0")
    submit("/errors.psp", {"divisor": "x"}, "“x” is not a number")
    submit("/cart.psp", {}, "× 1")
    submit("/members/", {"name": "me", "password": "open sesame"}, "Items in your cart: 1")
    submit("/members/", {}, "HTML, with Python in it")
    assert site.get("/members/").headers["Location"] == "/login.psp"
    assert "nothing at <code>/&lt;i&gt;" in site.get("/%3Ci%3E").text
