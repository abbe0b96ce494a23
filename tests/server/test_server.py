"""Workers, signals and limits."""

import contextlib
import http.client
import json
import os
import platform
import re
import signal
import socket
import threading
from concurrent.futures import ThreadPoolExecutor

import pytest
from harness import eventually, in_parallel, is_listening, write
from session_pages import COUNT, PAUSE, paused

pytestmark = pytest.mark.usefixtures("isolation")

# test_isolation.py has what holds for processes instead.
THREADS_ONLY = pytest.mark.parametrize("isolation", ["thread"], indirect=True)
PID = "<%= os.getpid() %>"


def until_closed(link):
    received = b""
    with contextlib.suppress(ConnectionResetError):
        for _ in range(10_000):
            if not (piece := link.recv(1 << 16)):
                break
            received += piece
    return received


@THREADS_ONLY
def test_pages_that_block_run_side_by_side(serve):
    site = serve(
        {
            "index.psp": "<% import meet; meet.all.wait(20) %>ok",
            "meet.py": "import threading\nall = threading.Barrier(40)",
        }
    )
    assert in_parallel(lambda: site.get().text, 40, threads=40) == ["ok"] * 40


def test_a_full_queue_answers_503_and_static_files_go_on(serve):
    site = serve(
        {
            "p.psp": PAUSE + "ok",
            "a.txt": "t",
            "psp.toml": "server = { threads = 1, max_workers = 1, queue = 1 }",
        }
    )
    with ThreadPoolExecutor() as pool:
        paused(pool, site, None)
        more = [pool.submit(site.get, "/p.psp") for _ in range(2)]
        refused = eventually(lambda: next((one.result() for one in more if one.done()), None))
        assert (refused.status, refused.headers["Retry-After"], site.get("/a.txt").text) == (
            503,
            "1",
            "t",
        )
        (site.root / "go").touch()
    assert sorted(one.result().status for one in more) == [200, 503]


def test_a_dead_worker_is_replaced_and_workers_end_with_the_supervisor(serve):
    site = serve(PID)
    first = int(site.get().text)
    os.kill(first, signal.SIGKILL)
    eventually(lambda: first not in site.workers())
    assert int(site.get().text) != first
    site.process.kill()
    eventually(lambda: not is_listening(site.port))


@pytest.mark.parametrize("number", [signal.SIGTERM, signal.SIGINT])
def test_stopping_finishes_running_requests(serve, number):
    site = serve({"p.psp": "<% apache.register_cleanup(print, 'bye') %>" + PAUSE + "done"})
    with ThreadPoolExecutor() as pool, site.connect():
        reply = paused(pool, site, None)
        site.signal_all(number)
        eventually(lambda: not is_listening(site.port))
        (site.root / "go").touch()
        assert (reply.result().text, site.process.wait(20)) == ("done", 0)
    assert "bye" in site.log and "Traceback" not in site.log


def test_the_grace_period_is_bounded(serve):
    site = serve({"p.psp": PAUSE, "psp.toml": "server.grace = 0.2"})
    with ThreadPoolExecutor() as pool:
        reply = paused(pool, site, None)
        site.process.terminate()
        assert site.process.wait(20) == 0
        assert isinstance(reply.exception(), ConnectionError) or reply.result().status == 500


def test_reloads_fail_no_request(serve):
    site = serve({"index.psp": "<% import lib %><%= lib.X %>", "lib.py": "X = 0"}, "--workers", "2")
    done = threading.Event()

    def keep_asking():
        with contextlib.closing(
            http.client.HTTPConnection("127.0.0.1", site.port, timeout=30)
        ) as link:
            for count in range(500_000):
                link.request("POST", "/", b"a=1")
                assert link.getresponse().read().isdigit()
                if done.is_set():
                    return count
        return 0

    with ThreadPoolExecutor() as pool:
        clients = [pool.submit(keep_asking) for _ in range(4)]
        try:
            for number in range(1, 5):
                write(site.root, {"new.py": f"X = {number}"})
                (site.root / "new.py").replace(site.root / "lib.py")
                site.process.send_signal(signal.SIGHUP)
                eventually(
                    lambda number=number: (
                        site.log.count("reloaded") == number and site.get().text == str(number)
                    )
                )
        finally:
            done.set()
    assert all(client.result() > 0 for client in clients)


@pytest.mark.parametrize(
    "settings",
    [
        "autoescap = true",
        'location = [{ path = "/x", handler = "missing" }]',
        'location = [{ path = "/x", output_filters = { A = "os::missing" } }]',
    ],
)
def test_a_bad_reload_keeps_the_old_workers(serve, settings):
    site = serve(PID)
    pid = site.get().text
    write(site.root, {"psp.toml": settings})
    site.process.send_signal(signal.SIGHUP)
    site.wait_for_log("the old workers stay")
    assert site.get().text == pid
    os.kill(int(pid), signal.SIGKILL)
    eventually(lambda: int(pid) not in site.workers())
    assert site.get().status == 200


@pytest.mark.parametrize("setting", ["max_requests = 5", "max_memory = '1 MiB'"])
def test_recycling(serve, setting):
    site = serve({"index.psp": PID, "psp.toml": f"server.{setting}"})
    seen = set()
    eventually(lambda: seen.add(int(site.get().text)) or len(seen) == 3)


@pytest.mark.parametrize(
    ("code", "is_replaced"),
    [
        ("while True: pass", False),
        ("import time; time.sleep(100)", True),
        ("sum(range(10**12))", True),
    ],
)
def test_a_page_that_runs_too_long(serve, code, is_replaced):
    files = {"index.psp": COUNT, "slow.psp": f"{COUNT}<%\n{code}\n%>", "pid.psp": PID}
    site = serve({**files, "psp.toml": "limits.page_timeout = 0.5"})
    cookie, pid = site.get().cookie, int(site.get("/pid.psp").text)
    assert site.get("/slow.psp", cookie).status == 504
    site.wait_for_log('slow.psp", line 2')
    if is_replaced:
        eventually(lambda: pid not in site.workers())
    assert site.get(headers=cookie).text == "2"
    assert (int(site.get("/pid.psp").text) != pid) == is_replaced


def test_timeouts_and_header_limit(serve):
    limits = (
        "limits = { header_timeout = 0.3, body_timeout = 0.3, idle_timeout = 0.5, headers = 2000 }"
    )
    site = serve({"index.psp": "ok", "psp.toml": limits})
    openings = {
        b"": b"",
        b"GET / HTTP/1.1\r\nHo": b"",
        b"GET / HTTP/1.1\r\nHost: h\r\n\r\n": b"HTTP/1.1 200",
        b"POST / HTTP/1.1\r\nHost: h\r\nContent-Length: 9\r\n\r\na": b"HTTP/1.1 408",
        b"POST / HTTP/1.1\r\nHost: h\r\nTransfer-Encoding: chunked\r\n\r\nzz\r\n": b"HTTP/1.1 400",
        b"\x16\x03\x01 junk\r\n\r\n": b"HTTP/1.1 400",
    }
    for opening, answer in openings.items():
        with site.connect() as link:
            link.sendall(opening)
            assert until_closed(link)[:12] == answer, opening
    assert [site.get(headers={"X": "x" * size}).status for size in (1000, 3000, 20_000)] == [
        200,
        431,
        431,
    ]


@THREADS_ONLY
def test_slow_clients_take_no_python_thread(serve):
    files = {
        "index.psp": "<%= len(req.read()) %>",
        "big.psp": "<% print('big') %><%= 'x' * 30_000_000 %>.",
    }
    site = serve({**files, "psp.toml": "server.threads = 1"})
    post = b"POST / HTTP/1.1\r\nHost: h\r\nContent-Length: 9\r\n"
    with contextlib.ExitStack() as stack:
        for opening in [
            post + b"\r\na",
            post + b"Expect: 100-continue\r\n\r\n",
            b"GET /big.psp HTTP/1.0\r\n\r\n",
        ] * 3:
            stack.enter_context(site.connect()).sendall(opening)
        eventually(lambda: site.log.count("] big") == 3)
        assert site.get().text == "0"


@THREADS_ONLY
def test_continue_is_sent_only_when_the_body_is_wanted(serve):
    site = serve({"yes.psp": "<%= req.read() %>", "no.psp": "no"})
    head = "POST {} HTTP/1.1\r\nHost: h\r\nContent-Length: {}\r\nExpect: 100-continue\r\nConnection: close\r\n\r\n"
    for path, length, status in [
        ("/no.psp", 2, b"200"),
        ("/none", 2, b"404"),
        ("/yes.psp", 2**31, b"413"),
    ]:
        with site.connect() as link:
            link.sendall(head.format(path, length).encode())
            assert link.recv(12)[9:] == status
    with site.connect() as link:
        link.sendall(head.format("/yes.psp", 2).encode())
        assert link.recv(100) == b"HTTP/1.1 100 Continue\r\n\r\n"
        link.sendall(b"hi")
        assert until_closed(link).endswith(b"b'hi'")


def test_unix_socket(serve, tmp_path_factory):
    path = tmp_path_factory.mktemp("s") / "s"
    for _ in range(2):
        site = serve("ok", "--socket", path)
        with socket.socket(socket.AF_UNIX) as link:
            link.connect(str(path))
            link.sendall(b"GET / HTTP/1.0\r\n\r\n")
            assert until_closed(link).endswith(b"\r\n\r\nok")
        workers = site.workers()
        site.kill()
        eventually(lambda: not any(os.path.exists(f"/proc/{pid}/fd/0") for pid in workers))  # noqa: B023


def test_access_logs(serve):
    agent = {"User-Agent": 'a" "b\\'}
    combined, as_json = serve("abc", "--access-log"), serve("abc", env={"PSP_ACCESS_LOG": "json"})
    for site in (combined, as_json):
        site.get("/?q=1", agent)
        site.wait_for_log("q=1")
    line = combined.log.splitlines()[-1]
    assert re.fullmatch(
        r'127\.0\.0\.1 - - \[\d\d/\w{3}/[\d:]+ \+0000\] "GET /\?q=1 HTTP/1\.1" 200 3 "-" (.*)', line
    )
    assert line.endswith(r'"a\" \"b\\"')
    entry = json.loads(as_json.log.splitlines()[-1])
    assert (entry["target"], entry["status"], entry["bytes"], entry["user_agent"]) == (
        "/?q=1",
        200,
        3,
        'a" "b\\',
    )


def test_health_and_metrics_are_opt_in_and_cover_all_workers(serve):
    assert serve("ok").get("/metrics").status == 404
    site = serve("ok", "--workers", "2", env={"PSP_HEALTH": "/up", "PSP_METRICS": "/metrics"})
    assert site.get("/up").text == "ok\n"
    in_parallel(lambda: site.get("/none"), 50)
    wanted = [
        'psp_requests_total{status="404"} 50\n',
        "psp_workers 2\n",
        'seconds_bucket{le="+Inf"}',
    ]
    eventually(lambda: all(line in site.get("/metrics").text for line in wanted))


def test_flags_beat_the_environment_which_beats_the_file(serve):
    files = {"home.psp": "<%= '<' %>", "psp.toml": "autoescape = false\nserver.port = 1"}
    site = serve(
        files,
        env={
            "PSP_PORT": "2",
            "PSP_AUTOESCAPE": "1",
            "PSP_INDEX": "a.psp, home.psp",
            "PSP_LIMITS_BODY": "1k",
        },
    )
    assert [site.get("/").text, site.post("/", b"x" * 2000).status] == ["&lt;", 413]


@pytest.mark.parametrize(
    ("settings", "environment", "message"),
    [
        (
            "\nautoescap = true",
            {},
            "psp.toml:2:1: unknown key `autoescap`; did you mean `autoescape`?",
        ),
        ("port = 80", {}, "it belongs under [server]"),
        ("[limits]\nbody = 'big'", {}, "psp.toml:2:8: expected a number of bytes"),
        ('location = [{ path = "/my%20docs" }]', {}, "no wildcard, query or percent-encoding"),
        ("version = 2", {}, "reads version 1"),
        ("rewrite = [{ pattern = '(', to = '/' }]", {}, "invalid regular expression"),
        ("", {"PSP_WORKERS": "many"}, "PSP_WORKERS: invalid type"),
        ("server = { cert = 'c.pem', key = 'k.pem' }", {}, "c.pem: cannot read a PEM certificate"),
        ("sessions.store = 'mysql://x'", {}, "invalid Redis URL"),
    ],
)
def test_a_bad_setting_is_one_line(psp, tmp_path, settings, environment, message):
    write(tmp_path, {"site/psp.toml": settings})
    done = psp("serve", "site", "--port", "0", env={**os.environ, **environment})
    assert (done.returncode, done.stderr.count("\n")) == (1, 1) and message in done.stderr


def test_a_taken_port_is_one_line(psp, serve):
    port = serve("").port
    done = psp("serve", "--port", str(port))
    assert (done.returncode, done.stderr) == (
        1,
        f"psp: cannot listen on 127.0.0.1:{port}: the address is already in use\n",
    )


def test_a_reload_waits_for_a_long_request_past_the_grace_period(serve):
    site = serve({"p.psp": PAUSE + "<% time.sleep(2.5) %>done", "psp.toml": "server.grace = 0.1"})
    with ThreadPoolExecutor() as pool:
        reply = paused(pool, site, None)
        site.process.send_signal(signal.SIGHUP)
        site.wait_for_log("reloaded")
        (site.root / "go").touch()
        assert reply.result().text == "done"


@THREADS_ONLY
def test_an_oversized_form_is_refused_unread(serve):
    with serve("<%= len(form) %>").connect() as link:
        link.sendall(b"POST / HTTP/1.1\r\nHost: h\r\nContent-Length: 100000000\r\n\r\na=")
        assert link.recv(12) == b"HTTP/1.1 413"


@THREADS_ONLY
def test_only_so_many_senders_that_expect_continue_get_a_thread(serve):
    site = serve("<% print('started') %><%= req.read() %>")
    with contextlib.ExitStack() as stack:
        for _ in range(100):
            link = stack.enter_context(site.connect())
            link.sendall(
                b"POST / HTTP/1.1\r\nHost: h\r\nContent-Length: 1\r\nExpect: 100-continue\r\n\r\n"
            )
            assert link.recv(12) == b"HTTP/1.1 100"
        assert site.log.count("started") == 64


def test_a_panic_still_closes_the_request(serve):
    panic = (
        "<% import kept; kept.req = req; session['n'] = 9\n"
        "raise next(kind for kind in BaseException.__subclasses__() if kind.__name__ == 'PanicException') %>"
    )
    count = "<% session['n'] = session.get('n', 0) + 1 %><%= session['n'] %>"
    probe = "<% import kept %><% try: %><%= kept.req.method %><% except RuntimeError as error: %><%= error %><% end %>"
    site = serve(
        {
            "index.psp": count,
            "panic.psp": panic,
            "probe.psp": probe,
            "fail.psp": "<% 1 / 0 %>",
            "kept.py": "",
        }
    )
    cookie = site.get().cookie
    # The class is made with the first exception that the runtime sees.
    assert [site.get(path, cookie).status for path in ("/fail.psp", "/panic.psp")] == [500, 500]
    assert "PanicException" in site.log
    assert "has finished" in site.get("/probe.psp").text
    assert site.get(headers=cookie).text == "2"


@pytest.mark.skipif(platform.libc_ver()[0] != "glibc", reason="it is glibc's allocator")
def test_threads_do_not_each_keep_a_heap(serve):
    heaps = (
        "<%\nimport ctypes\nlibc = ctypes.CDLL(None)\nlibc.malloc_stats()\n"
        "os.write(2, b'counted')\n%>"
    )
    meeting = "import threading\nbarrier = threading.Barrier(8)"
    page = "<% from _meeting import barrier; barrier.wait(20) %>met"
    files = {"index.psp": page, "_meeting.py": meeting, "heaps.psp": heaps}
    site = serve(files, "--isolation", "thread", "--workers", "1")
    assert {reply.text for reply in in_parallel(site.get, 8)} == {"met"}
    site.get("/heaps.psp")
    site.wait_for_log("counted")
    assert site.log.count("Arena ") == 2
