"""Children, leaving, the session file and deploying: nothing is lost at a process's edges."""

import contextlib
import gzip
import os
import pickle
import shutil
import signal
import socket
import sqlite3
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import pytest
from harness import eventually, in_parallel, write
from session_pages import COUNT, PAUSE, paused

pytestmark = pytest.mark.usefixtures("isolation")

FORK = "<%\npid = os.fork()\nif pid == 0:\n    {}\nelse:\n%><%= os.waitstatus_to_exitcode(os.waitpid(pid, 0)[1]) %>"
LINGER = "<%\nimport time\nif os.fork() == 0:\n    time.sleep(20)\n    os._exit(0)\n\n%>"


def test_a_child_ends_as_in_plain_python(serve):
    endings = {
        "sys.exit(7)": 7,
        "pass": 0,
        "sys.exit('why')": 1,
        "psp.set_error_page('_e.psp'); 1 / 0": 1,
        "session['n'] = 50; session.save()": 1,
        "req.flush()": 1,
        "import signal; signal.raise_signal(signal.SIGTERM)": -signal.SIGTERM,
        "import signal; signal.raise_signal(signal.SIGHUP)": -signal.SIGHUP,
        "log = open('log', 'w'); log.write('kept')": 0,
    }
    pages = {f"{n}.psp": COUNT + ":" + FORK.format(code) for n, code in enumerate(endings)}
    site = serve({**pages, "index.psp": COUNT, "_e.psp": "<% sys.exit(9) %>"})
    cookie = site.get().cookie
    for n, status in enumerate(endings.values()):
        assert site.get(f"/{n}.psp", cookie).text == f"{n + 2}:{status:d}"
    assert (site.root / "log").read_text() == "kept"
    assert "cannot use its parent's" in site.log and "ZeroDivisionError" in site.log


def test_a_child_of_a_handler_runs_no_page(serve):
    handler = "import os\ndef fixuphandler(req):\n    if pid := os.fork():\n        os.waitpid(pid, 0)\n    return 0"
    settings = "location = [{ path = '/', fixup_handler = '_h' }]"
    site = serve({"index.psp": "<% print('ran') %>ok", "_h.py": handler, "psp.toml": settings})
    assert site.get().text == "ok" and site.log.count("] ran") == 1


@pytest.mark.parametrize("store", ["sqlite", "redis"])
def test_a_child_has_no_socket_and_no_lock_of_ours(serve, start_redis, store):
    count = "sys.exit(sum('socket:' in os.readlink(it) for it in glob.glob('/proc/self/fd/*') if os.path.exists(it)))"
    die = COUNT + LINGER + "<% os.kill(os.getpid(), 9) %>"
    count = "<% import glob; session.id() %>" + FORK.format(count)
    files = {"index.psp": COUNT, "die.psp": die, "count.psp": count}
    flags = ["--sessions", start_redis().url] if store == "redis" else []
    site = serve({**files, "psp.toml": "sessions.lease = 1"}, *flags)
    cookie = site.get().cookie
    with site.connect():
        assert site.get("/count.psp").text == "0"
    with contextlib.suppress(ConnectionError):
        site.get("/die.psp", cookie)
    assert site.get(headers=cookie).text == "2"
    site.process.terminate()
    assert site.process.wait(10) == 0
    socket.create_server(("127.0.0.1", site.port)).close()


@pytest.mark.parametrize(("method", "rounds"), [("fork", 25), ("spawn", 1), ("forkserver", 1)])
def test_a_pool_runs_a_site_modules_function(serve, tmp_path, method, rounds):
    write(tmp_path, {"lib/square.py": "def of(n): return n * n"})
    page = (
        f"<%\nimport multiprocessing, sums\nwith multiprocessing.get_context('{method}').Pool(2) as pool:\n"
        "    squares = pool.map(sums.work, range(4))\n\n%><%= squares %>"
    )
    module = "import square\nfrom mod_python import apache\ndef work(n): return square.of(n)"
    site = serve({"d/p.psp": page, "d/sums.py": module, "psp.toml": "python_path = ['../lib']"})
    assert [site.get("/d/p.psp").text for _ in range(rounds)] == ["[0, 1, 4, 9]"] * rounds


JOBS = """
import concurrent.futures, gzip, pathlib, threading, time
log, packed = open('log.txt', 'a'), gzip.open('packed.gz', 'wb')
pool = concurrent.futures.ThreadPoolExecutor(1)
def mail(name):
    time.sleep(0.5)
    pathlib.Path(name + '.txt').write_text('done')
def start():
    log.write('done')
    packed.write(b'done')
    pool.submit(mail, 'executor')
    threading.Thread(target=mail, args=('thread',)).start()
"""


@pytest.mark.parametrize("cause", ["SIGTERM", "SIGHUP", "recycling"])
def test_a_worker_ends_as_python_does(serve, cause):
    settings = "server.max_requests = 1" * (cause == "recycling")
    site = serve(
        {
            "index.psp": "<% import jobs; jobs.start() %><%= os.getpid() %>",
            "jobs.py": JOBS,
            "psp.toml": settings,
        }
    )
    pid = site.get().text
    if cause != "recycling":
        site.process.send_signal(signal.Signals[cause])
    eventually(lambda: not os.path.exists(f"/proc/{pid}/fd/0"))
    assert [path.read_text() for path in site.root.glob("*.txt")] == ["done"] * 3
    assert gzip.decompress((site.root / "packed.gz").read_bytes()) == b"done"


@pytest.mark.parametrize(
    "endless", ["<% threading.Thread(target=time.sleep, args=(99,)).start() %>", PAUSE]
)
def test_files_are_flushed_when_the_grace_period_runs_out(serve, endless):
    page = "<% import logs, threading, time; logs.log.write('done'); open('held', 'w') %>" + endless
    site = serve(
        {"p.psp": page, "logs.py": "log = open('log.txt', 'a')", "psp.toml": "server.grace = 0.3"}
    )
    with ThreadPoolExecutor() as pool:
        paused(pool, site, None)
        site.process.terminate()
        assert site.process.wait(15) == 0
    assert (site.root / "log.txt").read_text() == "done" and "grace period is over" in site.log


def test_argv_and_the_main_thread(serve, isolation):
    page = "<% import threading %><%= sys.argv %> <%= threading.current_thread() is threading.main_thread() %>"
    assert serve(page).get().text == f"['mod_python'] {isolation == 'process'}"


READ = "import sqlite3\ndb = sqlite3.connect(path)\ndb.execute('select count(*) from sessions').fetchall()\ndb.close()"
READERS = {
    "sqlite3": READ,
    "copy": "import shutil\nstore = os.path.dirname(path)\nshutil.copytree(store, store + '-copy', dirs_exist_ok=True)",
}


@pytest.mark.parametrize("reader", READERS)
def test_reading_the_session_file_loses_no_update(serve, tmp_path, reader):
    path = str(tmp_path / "store" / "sessions.db")
    # With the lock in hand, so that losing it would show.
    page = f"<% n = session['n'] %><%\npath = {path!r}\n{READERS[reader]}\nsession['n'] = n + 1\n%><%= n + 1 %>"
    site = serve({"index.psp": COUNT, "read.psp": page}, "--workers", "2", "--sessions", path)
    cookie = site.get().cookie
    seen = in_parallel(lambda: int(site.get("/read.psp", cookie).text), 40, threads=4)
    subprocess.run([sys.executable, "-c", f"path = {path!r}\n{READ}"], check=True)
    seen += in_parallel(lambda: int(site.get(headers=cookie).text), 40, threads=4)
    assert sorted(seen) == list(range(2, 82))
    with contextlib.closing(sqlite3.connect(path)) as database:
        database.execute("VACUUM INTO ?", [str(tmp_path / "backup.db")])
    site.kill()
    for store in (path, tmp_path / "backup.db"):
        assert serve(None, "--sessions", store, root=site.root).get(headers=cookie).text == "82"


def test_a_hung_redis_leaves_room_for_pages_without_a_session(serve, start_redis):
    redis = start_redis()
    files = {"index.psp": "<% print('asking') %>" + COUNT, "plain.psp": "ok"}
    site = serve(
        {**files, "psp.toml": "server = { threads = 2, max_workers = 4 }"}, "--sessions", redis.url
    )
    cookie = site.get().cookie
    redis.signal_all(signal.SIGSTOP)
    with ThreadPoolExecutor(12) as pool:
        waiting = [pool.submit(site.get) for _ in range(12)]
        eventually(lambda: site.log.count("asking") == 13)
        assert site.get("/plain.psp", cookie).text == "ok"
        assert sum(not reply.done() for reply in waiting) >= 3
        redis.signal_all(signal.SIGCONT)
    assert site.get(headers=cookie).text == "2"


CART = (
    "<% import cart; c = session.setdefault('c', cart.Cart()); c.n += 1 %>"
    "<%= c.n %> <%= c.release() %> <%= isinstance(c, cart.Cart) %>"
)


@pytest.fixture
def deploy(tmp_path):
    """Makes a release and points `current` at it."""

    def to(number, settings=""):
        files = {
            "www/psp.toml": f"python_path = ['../lib']\nserver.health = '/up'\n{settings}",
            "www/index.psp": CART,
            "www/a.css": "",
            "lib/cart.py": f"class Cart:\n    n = 0\n    def release(self): return {number}",
        }
        write(tmp_path / f"releases/{number}", files)
        (tmp_path / "next").symlink_to(f"releases/{number}")
        (tmp_path / "next").replace(tmp_path / "current")
        return tmp_path / "current/www"

    return to


def test_a_switched_symlink_is_followed_with_its_sessions(serve, deploy, tmp_path):
    site = serve(root=deploy(1))
    cookie = site.get().cookie
    deploy(2)
    shutil.rmtree(tmp_path / "releases/1")
    statuses = set()
    eventually(lambda: statuses.add(site.get("/a.css").status) or "reloaded" in site.log)
    assert statuses <= {200, 503}
    eventually(lambda: site.get("/up").status == 200)
    assert [site.get(headers=cookie).text, site.get("/none").status] == ["2 2 True", 404]


def test_a_broken_release_leaves_the_old_one_until_that_is_gone(serve, deploy, tmp_path):
    site = serve(root=deploy(1))
    deploy(2, "wrong = 1")
    site.wait_for_log("the old workers stay")
    assert [site.get().text, site.get("/none").status, site.get("/up").status] == [
        "1 1 True",
        404,
        200,
    ]
    shutil.rmtree(tmp_path / "releases/1")
    assert [site.get(path).status for path in ("/a.css", "/none", "/up")] == [503] * 3
    for pid in site.workers():
        os.kill(pid, signal.SIGKILL)
    site.wait_for_log("releases/1/www: error: cannot open the site")
    deploy(3)
    eventually(lambda: site.get().text == "1 3 True")


@pytest.mark.parametrize("release", [1, 2])
def test_a_class_stored_by_its_absolute_path_opens_in_any_release(serve, deploy, tmp_path, release):
    store = tmp_path / "sessions.db"
    site = serve(None, "--sessions", store, root=deploy(2))
    cookie = site.get().cookie
    folder = str(tmp_path.resolve() / f"releases/{release}/lib").replace(".", "%2E")
    data = (
        pickle.PROTO + b"\5" + f"(dVc\nc_psp_site0.~{folder}.cart\nCart\n)R(dVn\nI41\nsbs.".encode()
    )
    with contextlib.closing(sqlite3.connect(store)) as database, database:
        assert (
            b"_psp_site0.~%2E%2E/lib.cart"
            in database.execute("SELECT data FROM sessions").fetchone()[0]
        )
        database.execute("UPDATE sessions SET data = ?", [data])
    assert site.get(headers=cookie).text == "42 2 True"


def test_saves_of_a_process_that_has_left_are_in_the_main_file(serve, tmp_path):
    store = tmp_path / "sessions.db"
    site = serve({"index.psp": COUNT, "psp.toml": "server.max_requests = 3"}, "--sessions", store)
    assert [site.get().status for _ in range(3)] == [200] * 3

    def are_there():
        with (
            contextlib.closing(sqlite3.connect(shutil.copy(store, tmp_path / "copy.db"))) as copy,
            contextlib.suppress(sqlite3.DatabaseError),
        ):
            return copy.execute("select count(*) from sessions").fetchone() == (3,)

    eventually(are_there)
