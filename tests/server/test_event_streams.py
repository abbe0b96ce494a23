"""An event stream keeps nobody waiting: not a visitor, a stop, or a worker that must leave."""

import contextlib
import http.client
import os
import re
import signal
import zlib

import pytest
from harness import eventually
from session_pages import COUNT

EVENTS = """<%
import pathlib, time
def ticks():
    try:
        for n in range({}):
            yield n
            time.sleep({})
    finally:
        pathlib.Path("closed").touch()
psp.events(ticks())
%>""".format
BUSY, QUIET = EVENTS(2000, 0.03), EVENTS(1, 100)


@contextlib.contextmanager
def stream(site, headers=None):
    with contextlib.closing(http.client.HTTPConnection("127.0.0.1", site.port, timeout=30)) as link:
        link.request("GET", "/events.psp", headers=headers or {})
        with link.getresponse() as reply:
            yield reply


@pytest.mark.parametrize("page", [BUSY, QUIET], ids=["busy", "quiet"])
@pytest.mark.parametrize("number", [signal.SIGTERM, signal.SIGHUP])
def test_a_leaving_worker_ends_them_cleanly(serve, isolation, page, number):
    site = serve({"events.psp": page, "psp.toml": "server.grace = 100"})
    with stream(site) as reply:
        assert reply.readline() == b"data: 0\n"
        workers = site.workers()
        site.process.send_signal(number)
        assert re.fullmatch(rb"\n(data: \d+\n\n)*", reply.read())
    eventually(lambda: not any(os.path.exists(f"/proc/{pid}") for pid in workers))
    assert " error " not in site.log


def test_a_worker_past_max_memory_leaves_beside_one(serve):
    grow = "<% import keep; keep.data = b'x' * 210_000_000 %><%= os.getpid() %>"
    settings = "server.max_memory = '200 MiB'"
    site = serve({"events.psp": QUIET, "keep.py": "", "index.psp": grow, "psp.toml": settings})
    with stream(site) as reply:
        pid = int(site.get().text)
        assert reply.read() == b"data: 0\n\n"
    eventually(lambda: not os.path.exists(f"/proc/{pid}"))


@pytest.mark.parametrize("compress", ["true", "false"])
def test_a_quiet_one_gets_comments(serve, isolation, compress):
    settings = f"limits.keep_alive = 0.05\nserver.compress = {compress}"
    site = serve({"events.psp": QUIET, "psp.toml": settings})
    with stream(site, {"Accept-Encoding": "gzip"}) as reply:
        unpack = zlib.decompressobj(31).decompress if compress == "true" else bytes
        text = b"".join(unpack(reply.read1()) for _ in range(4))
        assert text.startswith(b"data: 0\n\n:\n\n:\n\n")


def test_a_visitor_who_leaves_frees_the_connection_and_the_generator(serve, isolation):
    settings = "server.access_log = 'combined'"
    site = serve({"events.psp": QUIET, "psp.toml": settings})
    with stream(site) as reply:
        assert reply.readline() == b"data: 0\n"
    site.wait_for_log("GET /events.psp")
    site = serve({"events.psp": BUSY})
    with stream(site) as reply:
        assert reply.readline() == b"data: 0\n"
    eventually((site.root / "closed").exists)
    assert " error " not in site.log


def test_sessions_work_beside_as_many_as_processes_allow(serve):
    files = {"events.psp": BUSY, "index.psp": COUNT, "psp.toml": "server.max_workers = 4"}
    site = serve(files, "--isolation", "process")
    cookie = site.get().cookie
    with contextlib.ExitStack() as stack:
        statuses = [stack.enter_context(stream(site, cookie)).status for _ in range(4)]
        assert statuses == [200, 200, 200, 503]
        assert site.get(headers=cookie).text == "2"
