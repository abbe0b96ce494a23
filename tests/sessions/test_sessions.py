"""The session API, on both stores."""

import shutil
import sqlite3
import stat
from concurrent.futures import ThreadPoolExecutor

import pytest
from harness import FIXTURES, eventually, in_parallel, write
from session_pages import COUNT, PAUSE, paused

pytestmark = pytest.mark.usefixtures("isolation")

READ = '<%@ page session="read" %>'


@pytest.fixture(params=["sqlite", "redis"])
def visit(request, serve, start_redis):
    """Serves a counter and the given files, and returns the site and a cookie whose count is 1."""
    flags = ["--sessions", start_redis().url] if request.param == "redis" else []

    def start(files, *more):
        site = serve({"index.psp": COUNT, **files}, *flags, *more)
        return site, site.get().cookie

    return start


def test_one_object_everywhere(visit):
    page = (
        "<% import json %><%= json.dumps(session) %> <%= session is req.session is Session.Session(req) "
        "is Session.FileSession(req) is Session.DbmSession(req, None, session.id()) %> "
        "<%= PSP(req, string='<%= session.has_key(\"n\") %>') %> <%= session.is_new() %> <%= session.timeout() %>"
        "<%\nclass K:\n    n = session['n']\n%>"
    )
    site, cookie = visit({"p.psp": page})
    assert site.get("/p.psp", cookie).text == '{"n": 1} True True False 1800'


def test_a_second_session(visit):
    site, cookie = visit(
        {"p.psp": "<% other = Session.Session(req, form['id']); other['n'] += 10 %>" + COUNT}
    )
    other = site.get().cookie
    reply = site.get(f"/p.psp?id={other['Cookie'][6:]}", cookie)
    assert (reply.text, reply.headers["Set-Cookie"]) == ("2", None)
    assert site.get(headers=other).text == "12"


def test_regenerate_and_invalidate(visit):
    files = {
        "in.psp": "<% session.regenerate_id(); psp.redirect('/') %>",
        "again.psp": "<% session.invalidate(); Session.Session(req)['n'] = 50 %>",
        "out.psp": "<% session.invalidate() %>",
    }
    site, old = visit(files)
    new = site.get("/in.psp", old).cookie
    assert [site.get(headers=new).text, site.get(headers=old).text] == ["2", "1"]
    newer = site.get("/again.psp", new).cookie
    assert [site.get(headers=newer).text, site.get(headers=new).text] == ["51", "1"]
    assert "expires=Thu, 01-Jan-1970" in site.get("/out.psp", newer).headers["Set-Cookie"]


def test_what_is_saved(visit):
    files = {
        "lambda.psp": "<% session['n'] = 9; session['callback'] = lambda: 0 %>",
        "error.psp": "<% session['n'] = 9; session.regenerate_id(); 1 / 0 %>",
        "status.psp": "<% session['n'] = form['n']; raise apache.SERVER_RETURN(403) %>",
        "field.psp": "<%= session['n'].value %>",
    }
    site, cookie = visit(files)
    assert [site.get(path, cookie).status for path in ("/lambda.psp", "/error.psp")] == [500, 500]
    assert "session['callback'] cannot be saved" in site.log
    assert site.get(headers=cookie).text == "2"
    site.get("/status.psp?n=x", cookie)
    assert site.get("/field.psp", cookie).text == "x"


def test_expiry(visit):
    site, cookie = visit({"p.psp": "<% session.set_timeout(-1) %>"})
    site.get("/p.psp", cookie)
    reply = site.get(headers=cookie)
    assert reply.text == "1" and reply.cookie != cookie


def test_policies(visit):
    files = {
        "write.psp": READ + COUNT,
        "none.psp": '<%@ page session="none" %>' + COUNT,
        "r/p.psp": "<%= session.get('n') %> <%= session.last_accessed() %>",
        "r/up.psp": "<% session.reload(lock=True) %>" + COUNT,
        "psp.toml": '[[location]]\npath = "/r"\nsession = "read"',
        "p.psp": "<% session['n'] = 9 %>" + PAUSE,
    }
    site, cookie = visit(files)
    assert [site.get(path, cookie).status for path in ("/write.psp", "/none.psp")] == [500, 500]
    assert "Set-Cookie" not in site.get("/r/p.psp").headers
    assert site.get(headers=site.get("/r/up.psp").cookie).text == "2"
    with ThreadPoolExecutor() as pool:
        writer = paused(pool, site, cookie)
        assert site.get("/r/p.psp", cookie).text.startswith("1 ") and not writer.done()
        (site.root / "go").touch()


def test_letting_go_early_overwrites_nothing(visit):
    page = "<% session['n'] = 10; session.save(); session.unlock() %>" + PAUSE
    site, cookie = visit({"p.psp": page + "<% if req.args: session['n'] = 0 %>"})
    for path, status in [("/p.psp", 200), ("/p.psp?change", 500)]:
        with ThreadPoolExecutor() as pool:
            long = paused(pool, site, cookie, path)
            assert site.get(headers=cookie).text == "11"
            (site.root / "go").touch()
        assert (long.result().status, site.get(headers=cookie).text) == (status, "12")
        for name in ("held", "go"):
            (site.root / name).unlink()


def test_waiting_is_bounded(visit):
    site, cookie = visit({"p.psp": COUNT + PAUSE, "psp.toml": "sessions.lock_wait = 0.2"})
    with ThreadPoolExecutor() as pool:
        paused(pool, site, cookie)
        reply = site.get(headers=cookie)
        (site.root / "go").touch()
    assert (reply.status, reply.headers["Retry-After"]) == (503, "1")


def test_a_crowd_on_one_session_starves_nobody(visit, isolation):
    files = {
        "p.psp": COUNT + PAUSE,
        "c.psp": "<% print('arrived') %>" + COUNT,
        "psp.toml": "server = { threads = 2, max_workers = 4 }",
    }
    site, cookie = visit(files)
    with ThreadPoolExecutor(101) as pool:
        paused(pool, site, cookie)
        crowd = [pool.submit(site.get, "/c.psp", cookie) for _ in range(100)]
        eventually(lambda: site.log.count("arrived") == (100 if isolation == "thread" else 1))
        assert site.get().text == "1"
        (site.root / "go").touch()
    assert sorted(int(one.result().text) for one in crowd) == list(range(3, 103))


def test_saved_before_the_last_byte_of_a_stream(visit):
    page = "<% session['n'] += 1; req.set_content_length(2) %>ok<% req.flush(); import time; time.sleep(0.2) %>"
    site, cookie = visit({"p.psp": page, "r.psp": READ + "<%= session['n'] %>"})
    assert [site.get(path, cookie).text for path in ("/p.psp", "/r.psp")] == ["ok", "2"]


def test_no_cookie_header_fails_a_request(serve):
    site = serve(COUNT)
    good = site.get().cookie["Cookie"]
    for junk in [
        'a="',
        "\xff=\xfe",
        ";;=;",
        "pysid",
        "pysid=" + "f" * 32,
        "$x=1, b",
        "pysid=" + "é" * 32,
    ]:
        assert site.get(headers={"Cookie": junk}).text == "1"
        assert "Set-Cookie" not in site.get(headers={"Cookie": f"{junk}; {good}"}).headers


def test_cookie_settings_options_and_secret(serve):
    settings = """
        sessions = { cookie_secure = true, cookie_httponly = false, cookie_samesite = "strict" }
        [options]
        "mod_python.session.cookie_name" = "sid"
        "mod_python.session.application_path" = "/app"
        "mod_python.session.application_domain" = "example.org"
        "mod_python.session.database_directory" = "../store"
    """
    site = serve(
        {
            "index.psp": "<% Session.Session(req, secret='k', timeout=60) %>" + COUNT,
            "psp.toml": settings,
        }
    )
    reply = site.get()
    signed = reply.cookie["Cookie"]
    assert (
        reply.headers["Set-Cookie"]
        == f"{signed}; path=/app; domain=example.org; secure; samesite=Strict"
    )
    assert [site.get(headers={"Cookie": it}).text for it in (signed, f"sid={signed[-32:]}")] == [
        "2",
        "1",
    ]
    assert list((site.root.parent / "store").rglob("sessions.db"))


def test_a_sites_own_store(serve):
    store = """
import os, pickle
from mod_python import Session

class Files(Session.BaseSession):
    def __init__(self, req, folder, sid=0):
        self.folder = folder
        Session.BaseSession.__init__(self, req, sid=sid)
    def do_load(self):
        path = f"{self.folder}/{self._sid}.bin"
        return pickle.load(open(path, "rb")) if os.path.exists(path) else None
    def do_save(self, record):
        with open(f"{self.folder}/{self._sid}.bin", "wb") as file:
            pickle.dump(record, file)
    def do_delete(self): pass
    def do_cleanup(self): pass
"""
    page = (
        "<% from store import Files; assert Files(req, '.') is Files(req, '.') is session %>"
        + COUNT
    )
    site = serve({"index.psp": page, "store.py": store}, "--workers", "2")
    cookie = site.get().cookie
    assert sorted(in_parallel(lambda: int(site.get(headers=cookie).text), 60)) == list(range(2, 62))
    assert len(list(site.root.glob("*.bin"))) == 1
    write(
        site.root, {"late.psp": "<% from store import Files; Files(req, '.').unlock() %>" + COUNT}
    )
    assert [site.get("/late.psp", cookie).text for _ in range(2)] == ["62", "63"]


def test_the_default_store_is_private_per_site_and_swept(serve, tmp_path):
    site = serve(
        {
            "index.psp": COUNT,
            "old.psp": "<% session.set_timeout(-1) %>",
            "c.psp": "<% session.cleanup() %>",
        }
    )
    cookie = site.get().cookie
    (store,) = (tmp_path / "state").rglob("sessions.db")
    assert {stat.S_IMODE(file.stat().st_mode) for file in store.parent.iterdir()} == {0o600}
    assert serve(COUNT).get(headers=cookie).text == "1"
    in_parallel(lambda: site.get("/old.psp"), 450)
    site.get("/c.psp", cookie)
    database = sqlite3.connect(store)
    eventually(lambda: database.execute("SELECT count(*) FROM sessions").fetchone() == (1,))
    database.close()


def test_a_store_inside_the_site_is_refused(psp):
    done = psp("serve", ".", "--port", "0", "--sessions", "sessions.db")
    assert done.returncode == 1 and "inside the served folder" in done.stderr


FORMAT_1 = {"Cookie": "pysid=" + "0123456789abcdef" * 2}
SHOW_FORMAT_1 = {
    "index.psp": "<%= session['n'] %> <%= session['name'].value %> <%= session['cart'].items %> <%= session.created() %>",
    "shop/models.py": "class Cart: pass",
}


def test_sqlite_format_1_opens(serve, tmp_path):
    store = shutil.copy(FIXTURES / "formats" / "sessions-1.db", tmp_path)
    assert (
        serve(SHOW_FORMAT_1, "--sessions", store).get(headers=FORMAT_1).text
        == "7 é ['tea'] 1000000000.0"
    )


def test_redis_format_1_opens(serve, start_redis):
    redis = start_redis()
    with redis.connect() as link:
        link.sendall((FIXTURES / "formats" / "sessions-1.resp").read_bytes())
        assert link.recv(100) == b":4\r\n"
    assert (
        serve(SHOW_FORMAT_1, "--sessions", redis.url).get(headers=FORMAT_1).text
        == "7 é ['tea'] 1000000000.0"
    )


def test_a_subclass_opened_late_is_the_same_session(visit):
    code = "from mod_python import Session\nclass Mine(Session.FileSession):\n    def add(self): self['n'] += 10"
    site, cookie = visit(
        {"p.psp": "<% session['n'] += 1; import mine; mine.Mine(req).add() %>", "mine.py": code}
    )
    assert [site.get("/p.psp", cookie).status, site.get(headers=cookie).text] == [200, "13"]


def test_a_new_visitor_can_use_the_session_after_a_flush(visit):
    site, _ = visit({"p.psp": "a<% req.flush() %>" + COUNT})
    assert site.get("/p.psp", site.get("/p.psp").cookie).text == "a2"


def test_loading_after_a_pause_keeps_what_others_deleted(visit):
    page = (
        "<% session['s'] = {object.__name__, 1.5}; session.unlock() %>"
        + PAUSE
        + "<% session.lock(); session.load() %>"
    )
    site, cookie = visit(
        {"p.psp": page + "<%= list(session) %>", "pop.psp": "<% del session['n'] %>"}
    )
    with ThreadPoolExecutor() as pool:
        long = paused(pool, site, cookie)
        site.get("/pop.psp", cookie)
        (site.root / "go").touch()
    assert [long.result().text, site.get(headers=cookie).text] == ["['s']", "1"]


def test_unlocking_on_the_way_out_of_an_error_saves_nothing(visit):
    files = {
        "finally.psp": "<% try: %><% session['n'] = 9; 1 / 0 %><% finally: session.unlock() %>",
        "cleanup.psp": "<% session['n'] = 9; req.register_cleanup(lambda _: (session.unlock(), print('ran'))); 1 / 0 %>",
        "caught.psp": "<% try: %><% session['n'] += 10; 1 / 0 %><% except Exception: session.unlock() %>",
    }
    site, cookie = visit(files)
    assert [site.get(f"/{name}", cookie).status for name in files] == [500, 500, 200]
    site.wait_for_log("] ran")
    assert site.get(headers=cookie).text == "12"


def test_a_site_may_replace_the_factory_and_use_its_own_attributes(serve):
    code = """
import threading
from mod_python import Session

class Own(Session.BaseSession):
    def __init__(self, req):
        self._timeout, self._request = None, "mine"
        Session.BaseSession.__init__(self, req)
        self._lock = threading.RLock()
    def _open(self):
        with self._lock:
            return self._request

Session.Session = Own
"""
    site = serve({"index.psp": "<% import own %><%= session._open() %>" + COUNT, "own.py": code})
    assert site.get(headers=site.get().cookie).text == "mine2"
