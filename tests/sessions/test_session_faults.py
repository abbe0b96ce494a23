"""No acknowledged update is lost."""

import contextlib
import http.client
import itertools
import os
import signal
import sqlite3
from concurrent.futures import ThreadPoolExecutor

import pytest
from harness import eventually, in_parallel
from session_pages import COUNT, PAUSE, paused

pytestmark = pytest.mark.usefixtures("isolation")

FILES = {
    "index.psp": COUNT,
    "p.psp": COUNT + PAUSE,
    "plain.psp": "ok",
    "psp.toml": "sessions.lease = 1",
}


def test_two_servers_on_one_redis(serve, start_redis):
    url = start_redis().url
    sites = [serve(COUNT, "--sessions", url, "--workers", "2") for _ in range(2)]
    cookie, turns = sites[0].get().cookie, itertools.cycle(sites)
    seen = in_parallel(lambda: int(next(turns).get(headers=cookie).text), 2000, threads=16)
    assert sorted(seen) == list(range(2, 2002))


@pytest.mark.parametrize("store", ["sqlite", "redis"])
def test_workers_killed_under_load(serve, start_redis, store):
    site = serve(
        FILES, "--workers", "2", *(["--sessions", start_redis().url] if store == "redis" else [])
    )
    cookie, numbers = site.get().cookie, itertools.count(1)

    def increment():
        with contextlib.suppress(
            ConnectionError, http.client.HTTPException, ProcessLookupError, ValueError
        ):
            if next(numbers) % 150 == 0:
                os.kill(min(site.workers()), signal.SIGKILL)
            return int(site.get(headers=cookie).text)

    acknowledged = [count for count in in_parallel(increment, 700) if count]
    assert "starting another" in site.log and len(acknowledged) > 600
    assert len(set(acknowledged)) == len(acknowledged)
    assert int(site.get(headers=cookie).text) > max(acknowledged)


def test_the_whole_server_killed(serve):
    site = serve(COUNT, "--workers", "2")
    cookie = site.get().cookie
    in_parallel(lambda: site.get(headers=cookie), 100)
    site.kill()
    assert serve(root=site.root).get(headers=cookie).text == "102"


def test_a_server_stopped_past_its_lease_cannot_overwrite(serve, start_redis):
    url = start_redis().url
    stopped, other = (serve(FILES, "--sessions", url) for _ in range(2))
    cookie = other.get().cookie
    with ThreadPoolExecutor() as pool:
        late = paused(pool, stopped, cookie)
        stopped.signal_all(signal.SIGSTOP)
        assert [other.get(headers=cookie).text for _ in range(2)] == ["2", "3"]
        (stopped.root / "go").touch()
        stopped.signal_all(signal.SIGCONT)
    assert (late.result().status, other.get(headers=cookie).text) == (503, "4")


def test_a_lease_is_renewed_while_the_page_runs(serve, start_redis):
    url = start_redis().url
    site = serve(FILES, "--sessions", url)
    other = serve({"index.psp": COUNT, "psp.toml": "sessions.lock_wait = 2.5"}, "--sessions", url)
    cookie = site.get().cookie
    with ThreadPoolExecutor() as pool:
        long = paused(pool, site, cookie)
        assert other.get(headers=cookie).status == 503
        (site.root / "go").touch()
    assert long.result().text == "2"


def test_redis_restarted(serve, start_redis):
    redis = start_redis()
    site = serve(FILES, "--sessions", redis.url)
    cookie = site.get().cookie
    in_parallel(lambda: site.get(headers=cookie), 20)
    redis.kill()
    assert [site.get(headers=cookie).status, site.get("/plain.psp", cookie).text] == [503, "ok"]
    start_redis()
    assert (
        eventually(lambda: (reply := site.get(headers=cookie)).status == 200 and reply.text) == "22"
    )


def test_a_store_that_cannot_be_written(serve, tmp_path):
    (tmp_path / "state").write_text("a file, where a folder is needed")
    site = serve(FILES)
    assert [site.get().status, site.get("/plain.psp").text] == [503, "ok"]
    (tmp_path / "state").unlink()
    cookie = site.get().cookie
    with contextlib.closing(sqlite3.connect(next(tmp_path.rglob("sessions.db")))) as database:
        database.execute("BEGIN IMMEDIATE")
        assert site.get(headers=cookie).status == 503
    assert site.get(headers=cookie).text == "2"
