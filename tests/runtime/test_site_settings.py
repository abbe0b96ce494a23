"""`imports`, `globals`, `public` and `headers`, from a folder and from a bundle."""

import subprocess
import sys

import pytest
from harness import eventually, write

SITE = {
    "psp.toml": """syntax = "modern"
imports = "python"
globals = "names"
public = ["static", "robots.txt"]
aliases."/static/more" = "static/../data"
[[location]]
path = "/"
headers = { X-Frame-Options = "DENY", Cache-Control = "no-cache" }
[[location]]
path = "/static"
headers = { cache-control = "max-age=9" }
""",
    "names.py": "from shop import stock\nSHOP = 'Teas'\n_HIDDEN = req = 1",
    "shop/stock.py": "COUNT = 3",
    "_ui.psp": "<% def title(): %><%= SHOP %><% end %>",
    "index.psp": '<%@ import file="_ui.psp" as="ui" %><% ui.title() %> <%= stock.__name__ %> <%= stock.COUNT %> '
    "<%= '_HIDDEN' in globals() %> <%= req.method %> <%= type(__import__).__name__ %>",
    "own.psp": "<% req.headers_out['x-frame-options'] = 'SAMEORIGIN' %>",
    **dict.fromkeys(["static/a.css", "static/a.py", "statics/a.css", "robots.txt"], ""),
    **dict.fromkeys(["data/a.txt", ".well-known/a.txt"], ""),
}


@pytest.mark.usefixtures("isolation")
@pytest.mark.parametrize("root", ["site", "site.pspz"])
def test_a_site_with_all_four(serve, psp, tmp_path, root):
    write(tmp_path / "site", SITE)
    assert psp("build", "site", "-o", "site.pspz").returncode == 0
    site = serve(root=tmp_path / root)
    assert site.get().text == "Teas shop.stock 3 False GET builtin_function_or_method"
    closed = ["/static/a.py", "/statics/a.css", "/data/a.txt", "/.well-known/a.txt"]
    expected = dict.fromkeys(closed, (404, ["DENY"], None)) | {
        "/static/a.css": (200, ["DENY"], "max-age=9"),
        "/robots.txt": (200, ["DENY"], "no-cache"),
        "/own.psp": (200, ["SAMEORIGIN"], "no-cache"),
    }
    replies = {url: site.get(url) for url in expected}
    assert expected == {
        url: (it.status, it.headers.get_all("X-Frame-Options"), it.headers["Cache-Control"])
        for url, it in replies.items()
    }


def test_hot_reload_reaches_modules_and_globals(serve):
    site = serve(SITE, "--dev")
    assert site.get().text.startswith("Teas shop.stock 3")
    write(site.root, {"shop/stock.py": "COUNT = 40"})
    eventually(lambda: site.get().text.startswith("Teas shop.stock 40"))


def test_a_symlink_does_not_lead_round_public(serve, tmp_path):
    (write(tmp_path / "site", SITE) / "static/b.txt").symlink_to("../data/a.txt")
    assert serve(root=tmp_path / "site").get("/static/b.txt").status == 404


def test_an_error_in_globals_stops_the_start(psp, tmp_path):
    write(tmp_path / "site", SITE | {"names.py": "1 / 0"})
    done = psp("serve", "site", "--port", "0", "--workers", "1")
    assert done.returncode != 0 and "ZeroDivisionError" in done.stderr


def test_a_session_outlasts_the_change_of_imports(serve, tmp_path):
    page = "<% from shop.cart import Cart %><%= session.is_new() %> <%= type(session.setdefault('a', Cart())) is Cart %>"
    root = write(tmp_path / "site", {"shop/cart.py": "class Cart: pass", "index.psp": page})
    visitor = serve(root=root).get().cookie
    assert serve(root=root, env={"PSP_IMPORTS": "python"}).get("/", visitor).text == "False True"


@pytest.mark.parametrize("imports", ["import stock; import shop.stock", "import shop.stock, stock"])
def test_one_file_is_one_module(serve, imports):
    page = f"<% {imports} %><%= stock is shop.stock %>"
    assert serve({"shop/stock.py": "", "shop/a.psp": page}).get("/shop/a.psp").text == "True"


@pytest.mark.usefixtures("isolation")
def test_data_beside_a_bundle_is_kept(serve, psp, tmp_path):
    page = (
        "<% from pathlib import Path; (Path(__file__).parent.parent / 'a.db').write_text('row') %>"
    )
    write(tmp_path / "site", {"index.psp": page})
    assert "[outside-site]" in psp("build", "site", "-o", "site.pspz").stderr
    site = serve(root=tmp_path / "site.pspz")
    assert site.get().status == 200
    site.process.terminate()
    site.process.wait(30)
    [kept] = (tmp_path / "tmp").rglob("a.db")
    assert kept.read_text() == "row" and f"{kept.parent} is kept" in site.log


def test_endings_import_in_a_plain_script():
    script = "from pspages import Form, Request, Session, abort, redirect; redirect('/')"
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert "request" in done.stderr.splitlines()[-1]


def test_globals_do_not_pass_on_another_escape(serve):
    files = {"psp.toml": 'globals = "names"', "names.py": "from re import escape"}
    assert serve(files | {"index.psp": "<%= escape('<') %>"}).get().text == "&lt;"


@pytest.mark.parametrize(("own", "status"), [("USER = 'site'", 1), ("USER = 'host'", 0)])
def test_a_host_cannot_lend_its_module_to_the_site(tmp_path, own, status):
    write(
        tmp_path,
        {"auth.py": "USER = 'host'", "site/auth.py": own, "site/psp.toml": 'imports = "python"'},
    )
    host = [sys.executable, "-c", "import auth, pspages; pspages.wsgi('site')"]
    done = subprocess.run(host, cwd=tmp_path, capture_output=True, text=True)
    assert (done.returncode, "imported already" in done.stderr) == (status, bool(status))
