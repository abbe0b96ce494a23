"""Serving, beside other servers; memory; start-up. Arguments choose among the pages."""

import contextlib
import json
import os
import runpy
import shutil
import statistics
import subprocess
import sys
import tempfile
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path

from measure import WORKLOADS, check_same, median_times, report
from servers import (
    FASTPYSGI,
    GRANIAN,
    ISOLATED,
    Load,
    in_turn,
    mebibytes,
    running,
    with_cookie,
    wrk,
)

TURNS, VISITORS = 9, 200
OURS = ("pspages", ISOLATED)


def on_python_servers(path: str) -> dict[str, str]:
    return dict.fromkeys((*OURS, FASTPYSGI, *GRANIAN), path)


PAGES = {
    "line": (
        "a one-line page",
        on_python_servers("/line.psp") | {"PHP": "/line.php", "mod_python": "/line.psp"},
    ),
    "health": ("a health check", dict.fromkeys(("pspages", FASTPYSGI), "/healthz")),
    "query": ("three query fields", on_python_servers("/query.psp?q=green+tea&page=2&sort=price")),
    "books": ("12 rows from SQLite, sorted", on_python_servers("/books.psp")),
    "guarded": ("20 rows behind an access handler", on_python_servers("/guarded/members.psp")),
    "published": (
        "a published function that runs a template of 20 rows",
        on_python_servers("/published/club.py/members"),
    ),
    "table": (
        "a 100 x 10 escaped table",
        on_python_servers("/table.psp") | {"PHP": "/table.php", "mod_python": "/table-classic.psp"},
    ),
    "static": ("a 10 KB static file", dict.fromkeys((*OURS, GRANIAN[0]), "/static/style.css")),
    "counter": (
        "a session counter, 200 visitors",
        dict.fromkeys((*OURS, "mod_python"), "/counter.psp") | {"PHP": "/counter.php"},
    ),
}


def make_site(home: Path) -> Path:
    site = Path(shutil.copytree(WORKLOADS / "served", home / "site"))
    rows = runpy.run_path(str(site / "cells.py"))["ROWS"]
    (site / "cells.php").write_text(f"<?php return {json.dumps(rows)};")
    # PHP does not cache a file that is only seconds old.
    os.utime(site / "cells.php", (1e9, 1e9))
    (site / "static").mkdir()
    (site / "static/style.css").write_text("p { margin: 1em 0 }\n" * 500)
    (home / "sessions").mkdir()
    for folder in (home, home / "sessions"):
        folder.chmod(0o777)
    return site


@contextlib.contextmanager
def warmed_up(kind: str, site: Path, path: str) -> Iterator[tuple[str, Callable[[], Load]]]:
    """Gives the page's text, and a function that loads the server for a second."""
    with running(kind, site) as server:
        body, cookie = server.get(path)
        script = None
        if cookie:
            body += server.get(path, cookie)[0]
            script = site.parent / f"visitors-{server.port}.lua"
            cookies = [server.get(path)[1] for _ in range(VISITORS)]
            script.write_text(in_turn([with_cookie(path, one) for one in cookies]))
        wrk(server, path, 1, script)
        yield body, partial(wrk, server, path, 1, script)


def compare(site: Path, title: str, paths: dict[str, str]) -> None:
    """The machine's speed drifts, so the servers take short turns, and each turn gives a ratio."""
    with contextlib.ExitStack() as stack:
        servers = {kind: stack.enter_context(warmed_up(kind, site, paths[kind])) for kind in paths}
        check_same(title, {kind: body for kind, (body, _) in servers.items()})
        turns = [{kind: load() for kind, (_, load) in servers.items()} for _ in range(TURNS)]
    print(f"\nServe {title} (median of {TURNS} turns)")
    for kind in paths:
        rate = statistics.median(turn[kind].per_second for turn in turns)
        ratios = [turn["pspages"].per_second / turn[kind].per_second for turn in turns]
        p99 = statistics.median(turn[kind].p99_ms for turn in turns)
        print(
            f"  {kind:<20}{rate:>9,.0f} /s {statistics.median(ratios):>7.2f}x"
            f" ({min(ratios):.2f} to {max(ratios):.2f})   p99 {p99:>7.2f} ms"
            f"   {sum(turn[kind].failures for turn in turns)} failed",
            flush=True,
        )


def footprint(site: Path) -> None:
    (site / "psp.toml").unlink()  # Its handlers would be imported at the start.
    with running("pspages", site) as server:
        server.get("/line.psp")
        print(f"\nAn idle worker, after one page: {server.worker_mebibytes():.1f} MiB resident")
    with running(ISOLATED, site) as server:
        server.get("/line.psp")
        for name, pid in zip(("The front", "A page process"), server.workers(), strict=False):
            own = mebibytes(pid, "Private_Dirty")
            print(f"{name}: {mebibytes(pid):.1f} MiB resident, {own:.1f} of them its own")
    run = partial(subprocess.run, check=True, stdout=subprocess.DEVNULL)
    commands = {
        "python -c pass": partial(run, [sys.executable, "-c", "pass"]),
        "psp render": partial(
            run, [Path(sys.executable).with_name("psp"), "render", site / "line.psp"]
        ),
    }
    report("Start-up", median_times(commands, turns=31))


def main() -> None:
    with tempfile.TemporaryDirectory() as home:
        site = make_site(Path(home))
        for name in sys.argv[1:] or PAGES:
            compare(site, *PAGES[name])
        footprint(site)


if __name__ == "__main__":
    main()
