"""isolation = "process": one request to a process."""

import contextlib
import http.client
import os
import signal
import time
from concurrent.futures import ThreadPoolExecutor

import pytest
from harness import eventually, in_parallel, multipart, write
from session_pages import COUNT, PAUSE, paused

PID = "<%= os.getpid() %>"
HOLD = "<% import tempfile; tempfile.mkstemp(dir='.', prefix='in') %>" + PAUSE
STORE = "import time\nwho = None\ndef work(name):\n    global who\n    who = name\n    time.sleep(0.2)\n    return who"
DATABASE = {
    "db.py": "import sqlite3\nconnection = sqlite3.connect(':memory:')",
    "index.psp": "<% import db, time; time.sleep(0.1) %><%= db.connection.execute('select 1').fetchone() %>",
}


@pytest.fixture
def isolated(serve):
    def start(files, settings="", *flags):
        settings = f"server.isolation = 'process'\n{settings}"
        return serve({**files, "psp.toml": settings}, *flags)

    return start


def inside(site):
    return len(list(site.root.glob("in*"))) - (site.root / "index.psp").exists()


def test_module_globals_and_connections_are_each_visitors_own(isolated):
    site = isolated(
        {**DATABASE, "store.py": STORE, "who.psp": "<% import store %><%= store.work(req.args) %>"}
    )
    with ThreadPoolExecutor(6) as pool:
        assert "".join(pool.map(lambda who: site.get(f"/who.psp?{who}").text, "abcdef")) == "abcdef"
    assert in_parallel(lambda: site.get().text, 12, threads=4) == ["(1,)"] * 12


def test_a_page_has_the_main_thread_and_starts_in_the_sites_folder(isolated):
    page = (
        "<%\nimport signal, time\nsignal.signal(signal.SIGALRM, signal.default_int_handler)\n"
        "signal.setitimer(signal.ITIMER_REAL, 0.05)\ntry:\n    time.sleep(20)\n"
        "except KeyboardInterrupt:\n    word = open('a.txt').read(); os.chdir('/')\n%><%= word %>"
    )
    site = isolated({"index.psp": page, "a.txt": "rang"})
    assert [site.get().text for _ in range(2)] == ["rang"] * 2


def test_processes_start_on_demand_queue_at_the_limit_and_end_when_idle(isolated):
    site = isolated({"p.psp": HOLD + PID}, "server.max_workers = 3\nserver.queue = 2")
    with ThreadPoolExecutor(7) as pool:
        replies = [pool.submit(site.get, "/p.psp") for _ in range(7)]
        eventually(lambda: inside(site) == 3 and sum(reply.done() for reply in replies) == 2)
        assert len(site.workers()) == 3
        (site.root / "go").touch()
    assert sorted(reply.result().status for reply in replies) == [200] * 5 + [503] * 2
    eventually(lambda: len(site.workers()) == 1)


def test_a_slow_page_holds_up_nobody(isolated):
    fetch = "<% import urllib.request as r %><%= r.build_opener(r.ProxyHandler({})).open(req.construct_url('/')).read() %>"
    site = isolated({"index.psp": "ok", "p.psp": PAUSE, "fetch.psp": fetch})
    link = http.client.HTTPConnection("127.0.0.1", site.port, timeout=20)
    with contextlib.closing(link), ThreadPoolExecutor() as pool:
        link.request("GET", "/")
        link.getresponse().read()
        slow = paused(pool, site, None)
        link.request("GET", "/fetch.psp")
        assert link.getresponse().read() == b"b'ok'" and not slow.done()
        (site.root / "go").touch()


def test_slow_senders_and_readers_of_finished_responses_take_no_process(isolated):
    files = {
        "index.psp": "<%= len(req.read()) %>",
        "whole.psp": "<%= 'x' * 1_000_000 %>",
        "guarded/big.bin": bytes(40_000_000),
        "_ok.py": "def accesshandler(req):\n    print('admitted')\n    return 0",
    }
    settings = "server.max_workers = 1\nlocation = [{ path = '/guarded', access_handler = '_ok' }]"
    site = isolated(files, settings)
    post = b"POST / HTTP/1.1\r\nHost: h\r\nContent-Length: 9\r\n"
    with contextlib.ExitStack() as stack:
        for opening in [
            b"",
            post + b"\r\na",
            post + b"Expect: 100-continue\r\n\r\n",
            b"GET /whole.psp HTTP/1.0\r\n\r\n",
            b"GET /guarded/big.bin HTTP/1.0\r\n\r\n",
        ] * 2:
            stack.enter_context(site.connect()).sendall(opening)
        eventually(lambda: site.log.count("admitted") == 2)
        assert site.get().text == "0"
    assert site.get("/guarded/big.bin", {"Range": "bytes=5-300004"}).body == bytes(300_000)


def test_large_bodies_arrive_whole(isolated):
    site = isolated({"index.psp": "<% req.write(form['f'].value) %>"})
    for size in (10, 200_000, 5_000_000):
        content = os.urandom(size)
        assert site.post(**multipart(("f", "f", content))).body == content


def test_a_page_that_kills_its_process_fails_alone(isolated):
    site = isolated({"index.psp": "ok", "die.psp": "<% req.args and req.flush(); os._exit(3) %>"})
    assert [site.get("/die.psp").status, site.get().text] == [500, "ok"]
    with pytest.raises(http.client.IncompleteRead):
        site.get("/die.psp?streaming")
    site.wait_for_log("(exit status: 3); starting another")


def test_page_processes_end_with_the_front(isolated):
    site = isolated({"index.psp": PID, "p.psp": PAUSE}, "", "--workers", "2")
    with ThreadPoolExecutor() as pool:
        paused(pool, site, None)
        before = site.workers()
        os.kill(*site.children(), signal.SIGKILL)
        eventually(lambda: not any(os.path.exists(f"/proc/{pid}/fd/0") for pid in before))
    assert int(site.get().text) not in before


def test_a_crowd_that_names_its_session_in_the_query_leaves_processes_free(isolated):
    crowd = "<% Session.Session(req, req.args)['n'] += 1 %>"
    site = isolated(
        {"index.psp": COUNT, "p.psp": COUNT + PAUSE, "c.psp": crowd, "ok.psp": "ok"},
        "server.max_workers = 8",
    )
    cookie = site.get().cookie
    with ThreadPoolExecutor(21) as pool:
        paused(pool, site, cookie)
        replies = [pool.submit(site.get, f"/c.psp?{cookie['Cookie'][6:]}") for _ in range(20)]
        eventually(lambda: sum(reply.done() for reply in replies) == 14)
        assert site.get("/ok.psp").text == "ok"
        (site.root / "go").touch()
    assert sorted(reply.result().status for reply in replies) == [200] * 6 + [503] * 14
    assert site.get(headers=cookie).text == "9"


def test_a_crowd_that_is_held_back_waits_no_longer_than_for_the_lock(isolated):
    site = isolated(
        {"index.psp": COUNT, "p.psp": COUNT + PAUSE},
        "server.max_workers = 2\nsessions.lock_wait = 0.3",
    )
    cookie = site.get().cookie
    with ThreadPoolExecutor() as pool:
        paused(pool, site, cookie)
        assert in_parallel(lambda: site.get(headers=cookie).status, 8) == [503] * 8
        assert site.get().text == "1"
        (site.root / "go").touch()


def test_dev_reloads_the_browser_for_an_include_of_any_name(isolated):
    site = isolated({"index.psp": '<%@ include file="a.txt" %>', "a.txt": "1"}, "", "--dev")
    script = site.get().text.partition("reload.js?")[2].partition('"')[0]
    time.sleep(0.1)
    write(site.root, {"a.txt": "2"})
    assert "data: reload" in site.get(f"/__psp__/events?{script}").text


SHARED = {
    "p.psp": ("<% os.chdir('a') %>", "`chdir` changes"),
    "q.psp": ("<% import lib %><% lib.user = 1 %>", "`user` is shared"),
    "a.py": (STORE, "a.py:5:5: warning: the module global `who`"),
    "b.py": ("from os import chdir as cd\ncd('/')", "`chdir` changes"),
    "c.py": ("import lib\ndef f():\n    lib.count += 1", "`count` is shared"),
}


@pytest.mark.parametrize("name", SHARED)
def test_check_warns_of_shared_state_under_threads_only(psp, tmp_path, name):
    code, warning = SHARED[name]
    write(tmp_path, {name: code})
    report = psp("check").stdout
    assert warning in report and 'isolation = "process"' in report and "1 warning" in report
    write(tmp_path, {"psp.toml": "server.isolation = 'process'"})
    assert psp("check", "--deny-warnings").returncode == 0


def test_check_is_quiet_about_what_requests_do_not_share(psp, tmp_path):
    module = "import os, lib\nlib.ready = N = 1\ndef f(self):\n    global N\n    self.n = n = N\nif __name__ == '__main__':\n    os.chdir('/')"
    write(
        tmp_path, {"m.py": module, "p.psp": "<% def f(): %><% global n; n = req.n = 1 %><% end %>"}
    )
    assert psp("check", "--deny-warnings").returncode == 0


def test_under_threads_an_error_from_the_wrong_thread_names_the_setting(serve):
    site = serve(DATABASE)
    assert 500 in in_parallel(lambda: site.get().status, 8, threads=4)
    assert 'isolation = "process"' in site.log


def rush(site, queries):
    """Sends all while the server is stopped, so that they queue behind a process that has been quick."""
    links = [http.client.HTTPConnection("127.0.0.1", site.port, timeout=20) for _ in queries]
    for link in links:
        link.request("GET", "/quick.psp")
        link.getresponse().read()
    site.signal_all(signal.SIGSTOP)
    for link, query in zip(links, queries, strict=True):
        link.request("POST", f"/?{query}", query.encode())
    site.signal_all(signal.SIGCONT)
    return links


def answer(link):
    with contextlib.closing(link):
        reply = link.getresponse()
        return reply.read().decode() if reply.status == 200 else reply.status


@pytest.mark.parametrize("trouble", ["stick", "die"])
def test_in_a_rush_each_request_runs_once_and_none_shares_anothers_trouble(isolated, trouble):
    page = (
        "<% with open('ran', 'a') as ran: print(req.args, file=ran) %>"
        "<% if req.args == 'die': os._exit(1) %>"
        f"<% if req.args == 'stick': %>{PAUSE}<% end %><%= req.read().decode() %>"
    )
    site = isolated({"index.psp": page, "quick.psp": ""}, "server.workers = 1")
    others = [str(n) for n in range(20)]
    troubled, *links = rush(site, [trouble, *others])
    assert [answer(link) for link in links] == others
    (site.root / "go").touch()
    assert answer(troubled) == {"stick": "stick", "die": 500}[trouble]
    assert sorted((site.root / "ran").read_text().split()) == sorted([trouble, *others])
