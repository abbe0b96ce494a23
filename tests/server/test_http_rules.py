"""What HTTP's specifications ask for, and readers that are slow."""

import contextlib
import json
import os
import signal
import struct
import time

import pytest
from harness import eventually

pytestmark = pytest.mark.usefixtures("isolation")
DATA, HEADERS, SETTINGS, PING, WINDOW_UPDATE = 0, 1, 4, 6, 8


def exchange(site, head):
    with site.connect() as link:
        link.sendall(head + b"\r\nConnection: close\r\n\r\n")
        return link.makefile("rb").read()


def test_the_host(serve):
    site = serve("[<%= req.hostname %>]")
    assert exchange(site, b"GET http://u@b.test/ HTTP/1.1\r\nHost: a.test").endswith(b"[b.test]")
    heads = [b"GET / HTTP/1.1", b"GET / HTTP/1.1\r\nHost: a\r\nHost: b", b"GET / HTTP/1.0"]
    assert [exchange(site, head).split()[1] for head in heads] == [b"400", b"400", b"200"]


def test_if_range_must_match_exactly(serve):
    site = serve({"a.txt": "0123456789"})
    os.utime(site.root / "a.txt", (10**9, 10**9))
    known = site.get("/a.txt").headers
    conditions = [known["Last-Modified"], known["ETag"], "Wed, 01 Jan 2020 00:00:00 GMT", "junk"]
    replies = [site.get("/a.txt", {"Range": "bytes=8-", "If-Range": each}) for each in conditions]
    assert [reply.status for reply in replies] == [206, 206, 200, 200]


def test_a_304_has_the_validators_of_its_200(serve):
    files = {"a.txt": "text " * 400, "small.txt": "text", "a.png": "text " * 400}
    site = serve(files | {"psp.toml": "server.compress = true"})
    for name in files:
        asked = {"Accept-Encoding": "gzip"}
        full = site.get(f"/{name}", asked).headers
        again = site.get(f"/{name}", asked | {"If-Modified-Since": full["Last-Modified"]})
        kept = [again.headers[each] for each in ("ETag", "Vary", "Content-Length")]
        assert (again.status, kept) == (304, [full["ETag"], full["Vary"], None])


def test_a_kept_query_goes_before_the_fragment(serve):
    site = serve({"psp.toml": "redirect = [{ pattern = '^/faq$', to = '/help#faq?' }]"})
    assert site.get("/faq?x=1").headers["Location"] == "/help?x=1#faq?"


def test_a_chunked_body_has_a_length(serve):
    site = serve(
        "<% req.add_common_vars() %><%= (req.subprocess_env['CONTENT_LENGTH'], req.remaining) %>"
    )
    assert site.post(body=iter([b"abc", b"de"]), type="text/plain").text == "('5', 5)"


def test_the_json_log_has_no_controls(serve):
    site, agent = serve("ok", "--access-log", "json"), "a\x9b31m\u2028"
    site.get(headers={"User-Agent": agent.encode()})
    site.wait_for_log("user_agent")
    line = site.log.split("\n")[-2]
    assert line.isascii() and json.loads(line)["user_agent"] == agent


def frame(kind, flags, stream, payload=b""):
    return struct.pack(">xHBBI", len(payload), kind, flags, stream) + payload


def ask_over_http2(site, window):
    link = site.connect()
    link.sendall(
        b"PRI * HTTP/2.0\r\n\r\nSM\r\n\r\n"
        + frame(SETTINGS, 0, 0, struct.pack(">HI", 4, window))
        + frame(WINDOW_UPDATE, 0, 0, struct.pack(">I", 1 << 30))
        + frame(HEADERS, 5, 1, b"\x82\x86\x84\x01\x01a")
    )
    return link


def read_slowly(link):
    """Yields the size of each piece, at 100 kB/s."""
    with link, link.makefile("rb") as reader:
        while head := reader.read(9):
            size, kind, flags, _ = struct.unpack(">xHBBI", head)
            payload = reader.read(size)
            if kind in (SETTINGS, PING) and not flags:
                link.sendall(frame(kind, 1, 0, payload if kind == PING else b""))
            elif kind == DATA:
                yield size
                if flags & 1:
                    return
                time.sleep(size / 100_000)
                link.sendall(frame(WINDOW_UPDATE, 0, 1, struct.pack(">I", size or 1)))


@pytest.mark.parametrize("window", [8192, 1 << 30])
def test_a_slow_http2_reader_outlasts_the_timeouts_and_a_reload(serve, window):
    limits = "[limits]\nheader_timeout = 1\nidle_timeout = 2"
    site = serve({"psp.toml": limits, "index.psp": "<%= 'x' * 400_000 %>"})
    pieces = read_slowly(ask_over_http2(site, window))
    first = next(pieces)
    site.process.send_signal(signal.SIGHUP)
    assert first + sum(pieces) == 400_000


@pytest.mark.parametrize("window", [0, 8192])
def test_an_http2_reader_that_has_stopped_is_closed(serve, window):
    site = serve({"psp.toml": "limits.idle_timeout = 1", "index.html": bytes(5_000_000)})
    with ask_over_http2(site, window) as link, contextlib.suppress(ConnectionError):
        assert eventually(lambda: not link.recv(1 << 16))
