"""The issue tracker in pages/, as a visitor meets it."""

import json

from harness import ROOT, eventually, multipart, write
from selenium.common.exceptions import WebDriverException


def test_it_has_no_warnings(psp):
    assert psp("check", ROOT / "pages", "--deny-warnings").returncode == 0


def test_the_tour(serve, browser, tmp_path):
    site = serve(root=ROOT / "pages")

    def text_of(selector):
        try:
            return browser.find_element("css selector", selector).text
        except WebDriverException:
            return ""

    def submit(path, fields, expected):
        browser.get(f"http://127.0.0.1:{site.port}{path}")
        for name, value in fields.items():
            browser.find_element("name", name).send_keys(value)
        browser.find_element("css selector", "main button").click()
        eventually(lambda: expected in text_of("main"))

    assert site.get("/issues/export").headers["Location"] == "/login"
    submit("/issues/", {"name": "ada", "password": "tea"}, "New issue")
    assert site.post("/login", b"name=ada&password=jam").status == 403
    upload = write(tmp_path, {"é.txt": "abc"}) / "é.txt"
    submit("/issues/", {"title": "<b>Kettle", "file": str(upload)}, "Issue 1 is filed.")
    assert text_of("h1") == "<b>Kettle"

    other = site.post("/login", b"name=bo&password=jam").cookie
    download = site.get(browser.find_element("link text", "é.txt").get_dom_attribute("href"), other)
    assert download.text == "abc" and "%C3%A9.txt" in download.headers["Content-Disposition"]

    browser.get(f"http://127.0.0.1:{site.port}/issues/")
    eventually(lambda: text_of("#count") == "1")
    site.post("/issues/", **multipart(("title", None, b"Teapot"), ("file", "", b"")), headers=other)
    eventually(lambda: text_of("#count") == "2")
    browser.find_element("name", "q").send_keys("p")
    eventually(lambda: text_of("#rows") == "Teapot bo open")

    submit("/issues/2", {}, "Reopen")
    assert [issue["is_open"] for issue in json.loads(site.get("/issues/export", other).text)] == [
        0,
        1,
    ]
    assert "nothing at <code>/issues/&lt;i&gt;" in site.get("/issues/%3Ci%3E", other).text
    # The missing file's field fails it after the insert, which is rolled back.
    assert site.post("/issues/", b"title=Lost", headers=other).status == 400
    assert "Lost" not in site.get("/issues/export", other).text
    assert "That did not work" in site.post("/issues/", b"title=a&title=b", headers=other).text
    assert [site.get(path).status for path in ("/logout", "/static/style.css")] == [405, 200]

    write(tmp_path, {"state/pspages-tracker/tracker.sqlite": "damaged" * 1000})
    browser.get(f"http://127.0.0.1:{site.port}/issues/1")
    assert text_of("h1") == "The tracker is out of order"
    browser.find_element("css selector", "nav button").click()
    eventually(lambda: text_of("h1") == "A small issue tracker" and "Log out" not in text_of("nav"))
