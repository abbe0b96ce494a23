"""A bounded soak on loopback: memory, reloads under load, and slow neighbours."""

import contextlib
import http.client
import os
import resource
import signal
import socket
import tempfile
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

from load import in_turn, with_cookie, wrk
from servers import ISOLATED, Server, running

REQUESTS, RELOADS, LISTENERS, IDLE, SLOW = 1_000_000, 20, 2, 1000, 200
PAGES = {
    "index.psp": "<%= sum(range(20)) %>",
    "form.psp": "<%: form['a'] %><%= len(form['f'].value) if 'f' in form else 0 %>",
    "count.psp": "<% session['n'] = session.get('n', 0) + 1 %><%= session['n'] %>",
    "fail.psp": "<% psp.set_error_page('_sorry.psp') %><%= 1 / 0 %>",
    "_sorry.psp": "<% req.status = 200 %>sorry",
    "large.psp": "<% for _ in range(64): %><%= 'x' * 500_000 %><% end %>",
    "whole.psp": "<%= 'x' * 1_000_000 %>",
    "def.psp": "<% def row(n): %><%= n %><% end %><% data = bytes(100_000); row(1) %>",
    "class.psp": "<% class Row: %><% def show(self): return len(data) %><% end %>"
    "<% data = bytes(100_000) %><%= Row().show() %>",
    "events.psp": "<% psp.events(range(3)) %>",
    "ticks.psp": "<% import time; psp.events(time.sleep(0.1) or n for n in range(600)) %>",
    "style.css": "p {}",
}
PLAIN = ("/", "/fail.psp", "/style.css", "/def.psp", "/class.psp")
# So that growth means a leak, and not a pool that is still filling.
FIXED_SIZE = "[server]\nthreads = 4\nmax_workers = 2\n"
FORM = (
    'wrk.format("POST", "/form.psp", '
    '{["Content-Type"] = "application/x-www-form-urlencoded"}, "a=1")'
)
UPLOAD = (
    'wrk.format("POST", "/form.psp?a=1", {["Content-Type"] = "multipart/form-data; boundary=b"}, '
    r'"--b\r\nContent-Disposition: form-data; name=f; filename=f\r\n\r\n" .. '
    r'string.rep("x", SIZE) .. "\r\n--b--\r\n")'
)


def verdict(passed: bool, message: str) -> bool:
    print(f"{'ok    ' if passed else 'FAILED'} {message}", flush=True)
    return passed


def write_mix(server: Server, path: Path) -> Path:
    requests = [UPLOAD.replace("SIZE", "400000"), *['wrk.format("GET", "/events.psp")'] * 10]
    for _ in range(50):
        requests += [
            FORM,
            UPLOAD.replace("SIZE", "2000"),
            with_cookie("/count.psp", server.get("/count.psp")[1]),
        ]
        requests += [f'wrk.format("GET", "{page}")' for page in PLAIN]
    path.write_text(in_turn(requests))
    return path


def memory(server: Server, mix: Path) -> bool:
    # The connections of any one run may all go to the same worker, and leave the other cold.
    for _ in range(10):
        wrk(server, "/", 2, mix)
    workers, sizes, done, failures = server.workers(), [server.worker_mebibytes()], 0, 0
    for _ in range(120):
        load = wrk(server, "/", 5, mix)
        done, failures = done + load.requests, failures + load.failures
        sizes.append(server.worker_mebibytes())
        if done >= REQUESTS:
            break
    return verdict(
        done >= REQUESTS
        and not failures
        and max(sizes) <= sizes[0] * 1.1
        and server.workers() == workers,
        f"{done:,} mixed requests, {failures} failed; {sizes[0]:.1f} MiB after warm-up, "
        f"{max(sizes):.1f} at most, {sizes[-1]:.1f} at the end",
    )


def listen(server: Server, has_ended: threading.Event) -> int:
    """Keeps a stream open, as a browser does. Returns how many it took; a broken one raises."""
    streams = 0
    while not has_ended.is_set():
        streams += 1
        link = http.client.HTTPConnection("127.0.0.1", server.port, timeout=30)
        with contextlib.closing(link):
            link.request("GET", "/ticks.psp")
            reply = link.getresponse()
            if reply.status != 200:
                raise SystemExit(f"FAILED an event stream got {reply.status}")
            while reply.read1() and not has_ended.is_set():
                pass
    return streams


def reloads(server: Server, mix: Path, log: Path) -> bool:
    has_ended = threading.Event()
    with ThreadPoolExecutor(LISTENERS + 1) as pool:
        running_load = pool.submit(wrk, server, "/", RELOADS + 3, mix)
        running_load.add_done_callback(lambda _: has_ended.set())
        listeners = [pool.submit(listen, server, has_ended) for _ in range(LISTENERS)]
        for _ in range(RELOADS):
            time.sleep(1)
            os.kill(server.pid, signal.SIGHUP)
    load, streams = running_load.result(), sum(one.result() for one in listeners)
    with log.open() as lines:
        count = sum(line.endswith("] reloaded\n") for line in lines)
    return verdict(
        count == RELOADS and not load.failures and streams > LISTENERS,
        f"{count} reloads under {load.requests:,} requests and {streams} long event streams, "
        f"{load.failures} failed",
    )


def slow_neighbours(server: Server, streams: bool) -> bool:
    """A page that streams keeps its process, so those get slow readers of finished responses."""
    openings = [
        b"GET / HTTP/1.1\r\nHost: x\r\nX-Slow: ",
        b"POST /form.psp HTTP/1.1\r\nHost: x\r\nContent-Length: 9999\r\n\r\na=",
        b"POST /form.psp HTTP/1.1\r\nHost: x\r\nContent-Length: 99\r\nExpect: 100-continue\r\n\r\n",
        b"GET /%s HTTP/1.1\r\nHost: x\r\n\r\n" % (b"large.psp" if streams else b"whole.psp"),
    ]
    with contextlib.ExitStack() as stack:
        for n in range(IDLE + SLOW):
            link = stack.enter_context(socket.create_connection(("127.0.0.1", server.port)))
            link.sendall(b"GET / HTTP/1.1\r\nHost: x\r\n\r\n" if n < IDLE else openings[n % 4])
        time.sleep(2)
        load = wrk(server, "/", 8)
    return verdict(
        load.requests > 0 and not load.failures and load.p99_ms < 1000,
        f"beside {IDLE} idle and {SLOW} slow connections: {load.per_second:,.0f} /s, "
        f"p99 {load.p99_ms:.1f} ms, {load.failures} failed",
    )


def main() -> None:
    _, most = resource.getrlimit(resource.RLIMIT_NOFILE)
    resource.setrlimit(resource.RLIMIT_NOFILE, (min(most, 4096), most))
    with tempfile.TemporaryDirectory() as home:
        site = Path(home, "site")
        site.mkdir()
        for name, text in PAGES.items():
            (site / name).write_text(text)
        results = []
        for kind in ("pspages", ISOLATED):
            print(kind, flush=True)
            Path(home, "server.log").write_text("")
            (site / "psp.toml").write_text(FIXED_SIZE)
            with running(kind, site, "--workers", "2", pinned=False) as server:
                mix = write_mix(server, Path(home, "mix.lua"))
                results.append(memory(server, mix))
            (site / "psp.toml").unlink()
            with running(kind, site, "--workers", "2", pinned=False) as server:
                results.append(reloads(server, mix, Path(home, "server.log")))
                results.append(slow_neighbours(server, streams=kind != ISOLATED))
    raise SystemExit(0 if all(results) else 1)


if __name__ == "__main__":
    main()
