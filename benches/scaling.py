"""How time grows with the page, its output, its form, the site and the session store."""

import contextlib
import http.client
import os
import sqlite3
import statistics
import subprocess
import sys
import tempfile
import time
from functools import partial
from pathlib import Path

import pspages
from load import in_turn, with_cookie, wrk
from measure import WORKLOADS, median_times, report
from render import PSP_SYNTAX, long_page
from servers import Server, running


def page_and_output() -> None:
    pages = {f"{kb} KB": long_page(*PSP_SYNTAX, kb * 1000) for kb in (10, 100, 1000)}
    report(
        "Compile",
        median_times({size: partial(pspages.Template, page) for size, page in pages.items()}, 5),
    )
    table = pspages.Environment(WORKLOADS / "psp").get_template("ints.psp")
    rows = {f"{count} rows": [list(range(1000, 1010))] * count for count in (1000, 10_000)}
    report(
        "Render",
        median_times({size: partial(table.render, rows=data) for size, data in rows.items()}),
    )


def post_fields(server: Server, body: bytes) -> None:
    with contextlib.closing(http.client.HTTPConnection("127.0.0.1", server.port)) as link:
        link.request("POST", "/", body, {"Content-Type": "application/x-www-form-urlencoded"})
        assert int(link.getresponse().read()) == body.count(b"=")


def fields(site: Path) -> None:
    (site / "index.psp").write_text("<%= len([form[name] for name in form]) %>")
    bodies = {
        f"{count} fields": "&".join(f"f{n}=v{n}" for n in range(count)).encode()
        for count in (1000, 10_000)
    }
    with running("pspages", site) as server:
        report(
            "Post a form",
            median_times(
                {size: partial(post_fields, server, body) for size, body in bodies.items()}
            ),
        )


def build(home: Path) -> None:
    builds = {}
    for count in (1000, 10_000):
        for n in range(count):
            path = home / f"build{count}" / str(n // 100) / f"{n}.psp"
            path.parent.mkdir(parents=True, exist_ok=True)
            path.write_text(f"<!-- {n} -->" + long_page(*PSP_SYNTAX, 3000))
        command = [sys.executable, "-m", "pspages", "build", f"build{count}"]
        builds[f"{count} pages of 3 KB"] = partial(
            subprocess.run, command, cwd=home, check=True, capture_output=True
        )
    report("psp build", median_times(builds, turns=3))


def fill_store(server: Server, store: Path, count: int) -> Path:
    """Return a wrk script of 1,000 visitors whose sessions are spread through the store."""
    server.get("/")
    ids = [os.urandom(16) for _ in range(count)]
    with contextlib.closing(sqlite3.connect(store, timeout=30)) as database:
        data, now = database.execute("SELECT data FROM sessions").fetchone()[0], time.time()
        rows = ((one, now, now, 3600, now + 3600, data) for one in ids)
        database.executemany("INSERT INTO sessions VALUES (?, ?, ?, ?, ?, ?)", rows)
        database.commit()
        database.execute("PRAGMA wal_checkpoint(TRUNCATE)")
    cookies = [f"pysid={one.hex()}" for one in ids[:: count // 1000]]
    assert server.get("/", cookies[0]) == ("2", "")
    script = store.with_suffix(".lua")
    script.write_text(in_turn([with_cookie("/", one) for one in cookies]))
    return script


def stored_sessions(site: Path) -> None:
    (site / "index.psp").write_bytes((WORKLOADS / "served/counter.psp").read_bytes())
    with contextlib.ExitStack() as stack:
        loads = {}
        for count in (1000, 1_000_000):
            store = site.parent / f"sessions{count}.db"
            server = stack.enter_context(running("pspages", site, "--sessions", str(store)))
            loads[f"{count:,} stored"] = partial(
                wrk, server, "/", 3, fill_store(server, store, count)
            )
        rounds = [{name: 1 / load().per_second for name, load in loads.items()} for _ in range(5)]
    times = {name: statistics.median(one[name] for one in rounds) for name in loads}
    report("A request with a session (median of 5 runs)", times)


def main() -> None:
    page_and_output()
    with tempfile.TemporaryDirectory() as name:
        site = Path(name, "site")
        site.mkdir()
        fields(site)
        build(site.parent)
        stored_sessions(site)


if __name__ == "__main__":
    main()
