"""JSON, downloads, parameters in URLs, cross-site posts and event streams."""

import contextlib
import http.client

import pytest
from harness import eventually, write

pytestmark = pytest.mark.usefixtures("isolation")
FOREIGN = {"Sec-Fetch-Site": "cross-site", "Origin": "https://other.test"}


def test_json_in_and_out(serve):
    page = "dropped<% import datetime; req.read(); psp.json([req.json, datetime.date(2020, 1, 2)], 201) %>"
    site = serve({"index.psp": page, "psp.toml": "limits.form_data = 5000"})
    reply = site.post(body='{"a": "é"}'.encode(), type="application/ld+json")
    assert (reply.status, reply.text) == (201, '[{"a": "\\u00e9"}, "2020-01-02"]')
    bodies = [b"{", b"1e999", b"\xff", b"[" * 4000, b" " * 5001]
    assert [site.post(body=body, type="application/json").status for body in bodies] == [
        400
    ] * 4 + [413]
    assert site.post(body=b"{}", type="text/plain").status == 415


def test_fields(serve):
    site = serve(
        {"index.psp": "<%= form.get('n', 7, type=int) %>", "need.psp": "<%= form['<b>'] %>"}
    )
    assert [site.get(f"/?{query}").text for query in ("n=1&n=2", "n=x", "")] == ["1", "7", "7"]
    missing = site.get("/need.psp")
    assert missing.status == 400 and "&lt;b&gt;" in missing.text


def test_downloads(serve, tmp_path):
    write(tmp_path, {"outside.txt": "secret"})
    site = serve(
        {
            "index.psp": "x<% psp.download(form['f'], form.get('name')) %>",
            "a.txt": "0123",
            "b.py": "",
            ".env": "",
        }
    )
    (site.root / "link.txt").symlink_to("../outside.txt")
    reply = site.get("/?f=a.txt&name=%C3%A9%22%0D%0A.csv", {"Range": "bytes=1-2"})
    assert (reply.status, reply.text, reply.headers["Content-Type"]) == (206, "12", "text/csv")
    assert (
        reply.headers["Content-Disposition"]
        == "attachment; filename=\"____.csv\"; filename*=UTF-8''%C3%A9%22%0D%0A.csv"
    )
    for name in ("../outside.txt", "link.txt", "b.py", ".env", "index.psp", "none", "%00"):
        assert site.get(f"/?f={name}").status == 404, name


def test_flashes_give_no_session_to_those_who_have_none(serve):
    site = serve(
        {
            "index.psp": "<%= psp.flashes() %>",
            "go.psp": "<% psp.flash('a'); psp.redirect('/', status=303) %>",
        }
    )
    assert "Set-Cookie" not in site.get().headers
    moved = site.get("/go.psp")
    assert [moved.status] + [site.get(headers=moved.cookie).text for _ in range(2)] == [
        303,
        "['a']",
        "[]",
    ]


def test_parameters(serve, psp):
    show = "<%= req.params %> <%= req.uri %>"
    site = serve({
        "psp.toml": """clean_urls = true
            location = [{ path = "/u/root", require = "valid-user" }, { path = "/u/[user]/own.psp", deny = true }]""",
        "i/[id].psp": show, "i/[id]/edit.psp": show, "i/new.psp": "new", "i/_part.psp": "",
        "u/[user]/index.psp": show, "u/[user]/own.psp": show, "two/[a].psp": "", "two/[b].psp": "",
    })  # fmt: skip
    assert [site.get(path).text for path in ("/i/a%20b", "/i/7/edit", "/i/new", "/u/ada/", "/i/[id].psp")] == [
        "{'id': 'a b'} /i/a b", "{'id': '7'} /i/7/edit", "new", "{'user': 'ada'} /u/ada/", "{'id': '[id].psp'} /i/[id].psp",
    ]  # fmt: skip
    assert site.get("/u/ada").headers["Location"] == "/u/ada/"
    refused = {"/i/a%2Fb": 404, "/i/%2E%2E/7": 404, "/i/7/x": 404, "/i/_part": 404, "/u/root/": 403, "/u/ada/own": 403, "/two/1": 500}  # fmt: skip
    assert {path: site.get(path).status for path in refused} == refused
    assert "would answer the same URLs" in psp("check", site.root).stdout


def test_cross_site_posts(serve):
    site = serve({
        "psp.toml": """csrf = true
            trusted_origins = ["https://pay.test"]
            error_documents = { 403 = "/_no.psp" }
            location = [{ path = "/hook.psp", csrf = false }]""",
        "index.psp": "ok", "hook.psp": "ok", "_no.psp": "no",
    })  # fmt: skip
    own = f"http://127.0.0.1:{site.port}"
    allowed = [
        {},
        {"Origin": own},
        {"Sec-Fetch-Site": "same-origin"},
        FOREIGN | {"Origin": "https://pay.test"},
    ]
    refused = [FOREIGN, {"Origin": "null"}, {"Origin": own + "0"}, {"Sec-Fetch-Site": "same-site"}]
    assert [site.post(headers=each).text for each in allowed + refused] == ["ok"] * 4 + ["no"] * 4
    assert site.post("/hook.psp", headers=FOREIGN).text == site.get(headers=FOREIGN).text == "ok"


TICKS = """<%
import pathlib, time
session["n"] = 1
def ticks():
    try:
        req.write("stray")
        yield "a\\nb"
        for n in range(600):
            yield {"n": n}
            time.sleep(0.05)
    finally:
        pathlib.Path("ended").touch()
psp.events(ticks())
%>"""


def test_events(serve):
    settings = "server.threads = 1\nlimits.page_timeout = 1"
    site = serve(
        {
            "psp.toml": settings,
            "ticks.psp": TICKS,
            "index.psp": "<% session['n'] += 1 %><%= session['n'] %>",
        }
    )
    with contextlib.closing(http.client.HTTPConnection("127.0.0.1", site.port, timeout=30)) as link:
        link.request("GET", "/ticks.psp")
        with link.getresponse() as stream:
            cookie = {"Cookie": stream.headers["Set-Cookie"].partition(";")[0]}
            assert stream.read(17) == b"data: a\ndata: b\n\n"
            assert site.get(headers=cookie).text == "2"
            assert b'data: {"n": 30}\n' in stream
    eventually((site.root / "ended").exists)
    assert site.get(headers=cookie).text == "3" and " error " not in site.log
    assert site.request("HEAD", "/ticks.psp").status == 200


def test_a_pages_own_timeout(serve):
    slow = "<% import time; time.sleep(1.5) %>"
    site = serve(
        {
            "psp.toml": "limits.page_timeout = 0.5",
            "index.psp": '<%@ page timeout="60" %>' + slow,
            "usual.psp": slow,
        }
    )
    assert [site.get().status, site.get("/usual.psp").status] == [200, 504]
