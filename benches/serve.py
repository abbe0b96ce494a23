"""Serving, beside other servers; memory; start-up. Arguments choose among the pages."""

import json
import os
import runpy
import shutil
import subprocess
import sys
import tempfile
from contextlib import closing
from functools import partial
from pathlib import Path
from unittest import mock

from contest import compare
from measure import WORKLOADS, median_times, report
from servers import FASTPYSGI, FLASK, GRANIAN, ISOLATED, NO_PROFILE, Server, mebibytes, running

ISSUES = 20
OURS = ("pspages", NO_PROFILE, ISOLATED)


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
    "static": (
        "a 10 KB static file",
        dict.fromkeys((*OURS, GRANIAN[0], "nginx"), "/static/style.css"),
    ),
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


def make_tracker(home: Path) -> Path:
    """The example site with some issues, and the Flask application beside its modules."""
    site = Path(shutil.copytree(Path(__file__).parents[1] / "pages", home / "tracker"))
    shutil.copytree(WORKLOADS / "tracker", site, dirs_exist_ok=True)
    with mock.patch.dict(os.environ, XDG_STATE_HOME=str(home / "state")):
        tracker = runpy.run_path(str(site / "tracker.py"))
    with closing(tracker["connect"]()) as db, db:
        for number in range(ISSUES):
            tracker["add_issue"](db, f"Step {number} fails when a < b & c", f"user{number % 3}")
    return site


def first_visit(server: Server, path: str) -> str:
    return server.get(path)[1]


def log_in(server: Server, path: str) -> str:
    return server.post("/login", "name=ada&password=secret")[1]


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
        for name in sys.argv[1:] or [*PAGES, "tracker", "footprint"]:
            if name == "tracker":
                title = f"the example site's list of {ISSUES} issues, logged in"
                paths = dict.fromkeys((*OURS, FLASK), "/issues/")
                compare(make_tracker(Path(home)), title, paths, log_in)
            elif name == "footprint":
                footprint(site)
            else:
                compare(site, *PAGES[name], first_visit if name == "counter" else None)


if __name__ == "__main__":
    main()
