"""Two whole Python 2 sites: migrated, served and used over HTTP."""

import base64
import re

from harness import FIXTURES
from migration import contents

SITES = FIXTURES / "python2"


def test_direct_pages_with_includes_and_a_login(psp, serve, tmp_path):
    done = psp("migrate", str(SITES / "club"), "-o", "club")
    assert done.returncode == 0, done.stdout + done.stderr

    site = serve(root=tmp_path / "club")
    home = site.get("/").text
    assert "<title>Chess &amp; Tea</title>" in home and "23 letters" in home
    assert re.findall(r">([A-Z-]+)</a>", home) == ["CARO-KANN", "SICILIAN", "FRENCH"]
    assert re.findall(r">([A-Z-]+)</a>", site.get("/games/lost").text) == ["FRENCH"]
    moved, missing = site.get("/index.html"), site.get("/nowhere")
    assert moved.status == 301 and moved.headers["Location"].endswith("/home.psp")
    assert (missing.status, missing.text) == (404, "<p>No such page.</p>\n")
    assert site.get("/data/members.ini").status == 403

    assert site.get("/lounge.psp").headers["Location"].endswith("/login.psp")
    assert "Sorry: wrong password" in site.post("/login.psp", b"name=white&password=rook").text
    login = site.post("/login.psp", b"name=white&password=knight")
    assert login.status == 302
    assert "Welcome, 'white'" in site.get("/lounge.psp", login.cookie).text


def test_publisher_with_templates(psp, serve, tmp_path):
    done = psp("migrate", str(SITES / "shop"), "-o", "shop", "--apache", str(SITES / "shop.conf"))
    assert done.returncode == 0, done.stdout + done.stderr
    assert psp("migrate", "shop", "-o", "again").returncode == 0
    assert contents(tmp_path / "again") == contents(tmp_path / "shop")

    site = serve(root=tmp_path / "shop")
    assert site.get("/").text == (
        '<main id="list"><li>jam &amp; bread: 450</li>\n<li>tea: 300</li>\n</main>\n'
    )
    assert "Total: 750" in site.post("/index.py/order", b"items=tea,tea,jam+%26+bread").text
    assert site.get("/index.py/order?items=cake").status == 404
    assert site.get("/templates/list.html").status == 403

    def as_user(credentials):
        header = {"Authorization": "Basic " + base64.b64encode(credentials).decode()}
        return site.get("/admin/stock.py", header)

    assert site.get("/admin/stock.py").status == as_user(b"clerk:kettle").status == 401
    assert as_user(b"clerk:teapot").text == "jam & bread, tea"
