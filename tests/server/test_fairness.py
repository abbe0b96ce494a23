"""One request, reader or process holds up no other."""

import contextlib
import http.client
import os
import resource
import signal
import socket
import time
from concurrent.futures import ThreadPoolExecutor

from harness import eventually

PROCESSES = ("--isolation", "process")
PID = "<%= os.getpid() %>"
HOLD_THE_GIL = """<%
import ctypes, threading, time
def hold():
    while not os.path.exists("go"):
        time.sleep(0.01)
    ctypes.PyDLL(None).system(b"touch held; sleep 60")
threading.Thread(target=hold, daemon=True).start()
%>"""


def test_a_thread_that_holds_the_gil_costs_its_worker(serve, isolation):
    site = serve(
        {"hold.psp": HOLD_THE_GIL, "index.psp": PID, "psp.toml": "limits.page_timeout = 1"}
    )
    first = site.get().text
    assert site.get("/hold.psp").status == 200
    (site.root / "go").touch()
    eventually((site.root / "held").exists)
    assert site.get().status in ({504} if isolation == "thread" else {200})
    site.wait_for_log("holds the GIL")
    eventually(lambda: (reply := site.get()).status == 200 and reply.text != first)


def test_the_health_check_fails_while_requests_wait_for_the_gil(serve):
    site = serve({"hold.psp": HOLD_THE_GIL, "index.psp": "", "psp.toml": "server.health = '/up'"})
    assert site.get("/hold.psp").status == site.get("/up").status == 200
    (site.root / "go").touch()
    eventually((site.root / "held").exists)
    with site.connect() as waiting:
        waiting.sendall(b"GET / HTTP/1.1\r\nHost: x\r\n\r\n")
        eventually(lambda: site.get("/up").status == 503)


def test_a_request_that_its_process_never_started_goes_to_another(serve):
    site = serve(PID, *PROCESSES)
    pid = int(site.get().text)
    os.kill(pid, signal.SIGSTOP)
    with ThreadPoolExecutor(1) as pool:
        reply = pool.submit(site.get)
        time.sleep(0.3)
        with contextlib.suppress(ProcessLookupError):
            os.kill(pid, signal.SIGKILL)
        assert int(reply.result().text) != pid


def test_a_download_that_the_front_has_no_descriptor_for_fails_alone(serve):
    files = {"index.psp": PID, "get.psp": "<% psp.download('a.bin') %>", "a.bin": bytes(300_000)}
    site = serve({**files, "psp.toml": "server.max_workers = 1"}, *PROCESSES)
    with contextlib.closing(http.client.HTTPConnection("127.0.0.1", site.port, timeout=30)) as link:
        link.request("GET", "/")
        pid = link.getresponse().read()
        [front] = site.children()
        limits = resource.prlimit(front, resource.RLIMIT_NOFILE)
        resource.prlimit(front, resource.RLIMIT_NOFILE, (3, limits[1]))
        link.request("GET", "/get.psp")
        assert link.getresponse().status == 503
        resource.prlimit(front, resource.RLIMIT_NOFILE, limits)
    assert site.get().body == pid


def test_a_slow_but_steady_reader_is_not_idle(serve):
    size = 12_000_000
    site = serve({"big.bin": bytes(size), "psp.toml": "limits.idle_timeout = 2"})
    with socket.socket() as client:
        client.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 65536)
        client.settimeout(30)
        client.connect(("127.0.0.1", site.port))
        client.sendall(b"GET /big.bin HTTP/1.1\r\nHost: x\r\nConnection: close\r\n\r\n")
        received, began = 0, time.monotonic()
        while piece := client.recv(16384):
            received += len(piece)
            if (elapsed := time.monotonic() - began) < 4:
                time.sleep(max(0, received / 250_000 - elapsed))
    assert received > size


def test_routes_that_take_a_search_follow_the_site(serve, isolation):
    site = serve({"psp.toml": "clean_urls = true", "a/x.txt": "", "view.html": "<%= 1 %>"})
    assert (site.get("/a/7").status, site.get("/view.html").status) == (404, 200)
    (site.root / "a/[id].psp").write_text(
        '<%= req.params["id"] %><%@ include file="../view.html" %>'
    )
    eventually(lambda: site.get("/a/7").text == "71")
    eventually(lambda: site.get("/view.html").status == 404)
