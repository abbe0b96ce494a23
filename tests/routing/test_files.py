"""Routing, static files, and what is never served."""

import gzip

import pytest
from harness import eventually, write

SECRET = "hunter2"


def test_static_conditions_and_ranges(serve):
    data = bytes(range(256)) * 2000
    site = serve({"a.bin": data, "é.txt": "é"})
    reply = site.get("/a.bin")
    tag = reply.headers["ETag"]
    assert reply.body == data
    assert site.get("/%C3%A9.txt").headers["Content-Type"] == "text/plain; charset=utf-8"
    assert site.request("HEAD", "/a.bin").headers["Content-Length"] == str(len(data))
    cases = [
        ({"If-None-Match": f"W/{tag}"}, 304, b""),
        ({"If-Match": '"other"'}, 412, b""),
        ({"Range": "bytes=100-"}, 206, data[100:]),
        ({"Range": "bytes=-3"}, 206, data[-3:]),
        ({"Range": "bytes=5-99999999999"}, 206, data[5:]),
        ({"Range": "bytes=0-0", "If-Range": tag}, 206, data[:1]),
        ({"Range": "bytes=0-0", "If-Range": '"old"'}, 200, data),
        ({"Range": "bytes=9-2"}, 200, data),
    ]
    for headers, status, body in cases:
        reply = site.get("/a.bin", headers)
        assert (reply.status, reply.body == body) == (status, True), headers
    assert site.get("/a.bin", {"Range": "bytes=999999-"}).status == 416
    assert site.request("DELETE", "/a.bin").status == 405


def test_folders(serve):
    site = serve({"a b/index.html": "i", "bare/x.txt": "", "p.psp": "<%= req.path_info %>"})
    assert site.get("//a%20b?q=1").headers["Location"] == "/a%20b/?q=1"
    assert site.get("/a%20b/").text == "i"
    assert site.get("/p.psp/x/../y/").text == "/y/"
    assert [site.get(path).status for path in ("/bare/", "/bare/x.txt/y", "/" + "x" * 300)] == [
        403,
        404,
        404,
    ]


def test_never_served(serve, tmp_path):
    names = [
        "a.py", "a.PY", "a.pyc", "a.inc", "a.tmpl", "psp.toml", "psp.toml.1", ".env", "d/.git/x", "_a.psp",
        "a.psp~", "a.psp.orig", "a.psp.txt", "#a.html#", "a.html.bak", "a.psp_", "s.pspz", "__pycache__/a.txt",
        "env/lib/a.txt", "part.html", "rendered.txt",
    ]  # fmt: skip
    files = dict.fromkeys(names, f"# {SECRET} <% %>")
    site = serve({
        **files,
        "index.psp": '<%@ include file="part.html" %><%@ include file="shared.css" %>',
        "app.py": "psp.PSP(req, 'rendered.txt')",
        "env/pyvenv.cfg": "", "shared.css": "ok", "client.html": "<%= ok %>", ".well-known/a": "ok",
        "../out/a.txt": SECRET, "../out/a.psp": SECRET,
    })  # fmt: skip
    links = {
        "out": "../out",
        "l.txt": "a.py",
        "l.psp": "a.py",
        "e.txt": ".env",
        "ok.css": "shared.css",
    }
    for name, target in links.items():
        (site.root / name).symlink_to(target)
    paths = [f"/{name.replace('#', '%23')}" for name in names]
    paths += [
        "/out/a.txt",
        "/out/a.psp",
        "/l.txt",
        "/l.psp",
        "/e.txt",
        "/a.py/",
        "/a.p%79",
        "/d/../a.py",
    ]
    paths += [
        "/../out/a.txt",
        "/..%2fout/a.txt",
        "/%2e%2e/out/a.txt",
        "/a.py%00.txt",
        "/index.psp_",
    ]
    for path in paths:
        reply = site.get(path)
        assert reply.status in (400, 404) and SECRET not in reply.text, path
    for path in ("/shared.css", "/client.html", "/.well-known/a", "/ok.css"):
        assert "ok" in site.get(path).text


@pytest.mark.parametrize(
    "rules",
    [
        b"Require valid-user",
        b"<Limit GET>\r\n  DENY from all\r\n</Limit>",
        b"Order allow,deny\nAllow from 10.1",
        b"RewriteRule .* - \\\n  [L,F]",
        b"Order allow,deny\n<Files pub.txt>\nAllow from all\n</Files>",
        b"RewriteCond %{HTTP_COOKIE} !login\nRewriteRule .* /login [R]",
        "require all denied".encode("utf-16"),
        b"\xef\xbb\xbfRequire all denied # \xe9",
    ],
)
def test_htaccess_keeps_a_folder_closed(serve, rules):
    site = serve({"p/.htaccess": rules, "p/d/a.txt": SECRET, "p/a.psp": SECRET})
    (site.root / "link").symlink_to("p/d")
    assert {
        site.get(path).status for path in ("/p/d/a.txt", "/p/a.psp/x", "/link/a.txt", "/p")
    } == {403}
    assert "p/.htaccess restricts access (line" in site.log


def test_htaccess_that_is_harmless_or_has_a_location(serve):
    site = serve({
        "a/.htaccess": "# Deny from all\nRequire all granted\nOrder allow,deny\nAllow from all",
        "b/.htaccess": "Require all denied", "b/c/.htaccess": "Require all denied",
        "a/x.txt": "", "b/x.txt": "", "b/c/x.txt": "", "psp.toml": '[[location]]\npath = "/b/"',
    })  # fmt: skip
    assert [site.get(f"/{folder}/x.txt").status for folder in ("a", "b", "b/c")] == [200, 200, 403]


def test_rules_aliases_and_index(serve):
    site = serve({
        "psp.toml": r"""
            index = "home.page"
            page_extensions = [".page"]
            aliases = { "/media" = "../media" }
            redirect = [{ pattern = '^/old(.*)', to = "/$1", status = 301 }, { pattern = '^/gone', status = 410 }]
            rewrite = [
                { pattern = '^/item/(.+)', to = "/home.page?id=$1", append_query = true },
                { pattern = '^/(.+)', to = "/home.page/$1", unless_exists = true },
            ]
            location = [{ path = "/media", files = "^no", deny = true }]
        """,
        "home.page": "<%= req.uri %> <%= req.args %>", "../media/a.txt": "m", "../media/no.txt": "",
    })  # fmt: skip
    assert site.get("/").text == "/home.page None"
    assert site.get("/item/a%26b=c?x=1").text == "/home.page id=a%26b%3Dc&x=1"
    assert site.get("/any/thing?q").text == "/home.page/any/thing q"
    assert site.get("/media/a.txt").text == "m"
    assert [site.get(path).status for path in ("/media/no.txt", "/gone")] == [403, 410]
    assert site.get("/old/example.org/%5C%0D?q").headers["Location"] == "/example.org/%5C%0D?q"


def test_error_documents(serve):
    site = serve({
        "psp.toml": '[error_documents]\n404 = "/_404.psp"\n500 = "/500.html"\n403 = "/fail.psp"',
        "_404.psp": "no <%= req.prev.uri %>", "500.html": "sorry", "fail.psp": "<%= 1 / 0 %>", "d/a": "",
    })  # fmt: skip
    replies = [site.get(path, {"Range": "bytes=0-0"}) for path in ("/x.css", "/fail.psp", "/d/")]
    assert [reply.status for reply in replies] == [404, 500, 403]
    assert [reply.text for reply in replies[:2]] == ["no /x.css", "sorry"]


def test_compression(serve):
    text = "word " * 100_000
    files = {
        "a.css": text,
        "a.png": text,
        "index.psp": f"{text}<% req.flush() %>.",
        "whole.psp": text,
    }
    site = serve({**files, "psp.toml": "server.compress = true"})
    for path, expected in [("/a.css", text), ("/", text + "."), ("/whole.psp", text)]:
        reply = site.get(path, {"Accept-Encoding": "br, gzip"})
        assert (gzip.decompress(reply.body).decode(), reply.headers["Vary"]) == (
            expected,
            "Accept-Encoding",
        )
    assert site.get("/a.png", {"Accept-Encoding": "gzip"}).text == text
    assert site.get("/a.css", {"Accept-Encoding": "gzip;q=0"}).text == text


def test_a_folder_is_served_fresh_without_dev(serve):
    site = serve({"index.psp": '<%@ include file="a.inc" %>', "a.inc": "1"})
    assert site.get().text == "1"
    write(site.root, {"a.inc": "2"})
    eventually(lambda: site.get().text == "2")
    (site.root / "index.psp").unlink()
    eventually(lambda: site.get().status == 404)


def test_templates_of_any_name_stay_private(serve):
    settings = """
        aliases = { "/al" = "run", "/out" = "../out" }
        location = [{ path = "/run", extensions = ".html", handler = "mod_python.psp" }]
    """
    hidden = ["a.html", "b.txt", "bare", "run/_p.html", "run/p.html.1", "../out/f.html"]
    site = serve({
        **dict.fromkeys([*hidden, "run/p.html"], f"<% '{SECRET}' %>ran"), "psp.toml": settings,
        "app.py": "PSP(req, vars={'x': str('a.b')}, filename=join(here(), 'a.html')); name = 'd/b.txt'",
        "index.psp": '<%@ include file="bare" %>', "../out/p.psp": '<%@ include file="f.html" %>',
    })  # fmt: skip
    assert site.get("/run/p.html").text == "ran"
    assert {site.get("/" + path.removeprefix("../")).status for path in [*hidden, "al/p.html"]} == {
        404
    }
