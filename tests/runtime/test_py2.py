"""`legacy_bytes`, and the parts of `pspages.py2` that need a server."""

import json

import pytest

PAGE = r"""<% from pspages import py2 %><%= b'<\xff' %>|<%: bytearray(b'<\xfe') %>|<%: '<é\udcfd' %>|<%= escape('<\udcfc') %>|<% req.write('\udcfb') %>"""
SENT = b"<\xff|&lt;\xfe|&lt;\xc3\xa9\xfd|&lt;\xfc|\xfb"


@pytest.mark.parametrize("isolation", ["thread", "process"])
@pytest.mark.parametrize("start", ["", "<% req.flush() %>"])
def test_bytes_and_surrogates_are_sent_as_they_are(serve, isolation, start):
    settings = f'legacy_bytes = true\nserver.isolation = "{isolation}"'
    assert serve({"psp.toml": settings, "index.psp": start + PAGE}).get().body == SENT


def test_without_the_setting_a_surrogate_is_an_error(serve):
    site = serve({"a.psp": r"<%= '\udcfd' %>", "b.psp": "<%= b'a' %>"})
    assert (site.get("/a.psp").status, site.get("/b.psp").text) == (500, "b'a'")


def test_a_surrogate_that_is_no_byte_is_an_error(serve):
    assert (
        serve({"psp.toml": "legacy_bytes = true", "index.psp": r"<%= '\ud800' %>"}).get().status
        == 500
    )


def test_a_site_with_an_encoding_answers_in_it(serve):
    image = bytes(range(256))
    site = serve({
        "psp.toml": 'legacy_bytes = true\nencoding = "iso-8859-1"', "a.png": image,
        "index.psp": b"\xe9<%= b'\\xe9' %>", "json.psp": r"<% psp.json('\xe9\u20ac\u3042') %>",
        "image.psp": "<% from pspages import py2; req.content_type = 'image/png'; req.write(py2.open('a.png').read()) %>",
        "away.psp": r"<% from pspages import py2; util.redirect(req, '/a?' + py2.Bytes(b'\xe9')) %>",
    })  # fmt: skip
    page = site.get()
    assert (page.body, page.headers.get_content_charset()) == (b"\xe9\xe9", "windows-1252")
    assert site.get("/image.psp").body == image
    assert json.loads(site.get("/json.psp").body) == "é€あ"
    assert site.get("/away.psp").headers["Location"] == "/a?%E9"


def test_redis(serve, start_redis):
    page = f"""<%
import redis
from pspages import py2
client = py2.redis(redis.from_url({start_redis().url!r}))
client.mset({{"a": "é", "b": py2.Bytes(b"\\xff")}})
%><%= client.get("a") + client.get("b") %> <%= client.pipeline().get("a").execute() %>"""
    site = serve({"psp.toml": "legacy_bytes = true", "index.psp": page})
    assert site.get().body == "é".encode() + b"\xff " + "['é']".encode()


def test_data_in_a_session_and_in_a_file_that_is_left_open(serve):
    page = """<% from pspages import py2; py2.open('log', 'a').write('é') %><% kept = py2.open('log', 'a'); kept.write('!') %>\
<%= session.setdefault('a', py2.encode('é', 'utf-8')) + '?' %>"""
    site = serve({"psp.toml": "legacy_bytes = true", "index.psp": page})
    assert site.get("/", site.get().cookie).text == "é?"
    assert (site.root / "log").read_text() == "é!é!"


@pytest.mark.parametrize(
    ("settings", "charset"),
    [("", "utf-8"), ('legacy_bytes = true\nencoding = "latin1"', "windows-1252")],
)
def test_a_label_replaces_the_content_type(serve, settings, charset):
    page = r"<% req.content_type = 'text/plain' %><%= '\xe9' %>"
    headers = serve({"psp.toml": settings, "index.psp": page}).get().headers
    assert headers.get_all("Content-Type") == [f"text/plain; charset={charset}"]


def test_an_uploads_value_mixes_with_text(serve):
    site = serve(
        {
            "psp.toml": "legacy_bytes = true",
            "index.psp": "<%= 'got %s' % form['a'].value.split(',')[0] %>",
        }
    )
    body = b'--Q\r\nContent-Disposition: form-data; name="a"; filename="a"\r\n\r\n\xc3\xa9,1\r\n--Q--\r\n'
    assert site.post("/", body, "multipart/form-data; boundary=Q").text == "got é"
