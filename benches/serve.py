"""Serving, beside Granian with Mako, mod_python and PHP; memory; start-up."""

import json
import os
import runpy
import shutil
import statistics
import subprocess
import sys
import tempfile
from functools import partial
from pathlib import Path

from measure import WORKLOADS, best_times, check_same, report
from servers import ISOLATED, Load, in_turn, mebibytes, running, with_cookie, wrk

SECONDS, ROUNDS, VISITORS = 3, 3, 200
GRANIAN = ("Granian with Mako, RSGI", "Granian with Mako, WSGI")
PAGES = {
    "Serve a one-line page": {
        **dict.fromkeys(("pspages", ISOLATED), "/line.psp"),
        **dict.fromkeys(GRANIAN, "/line.mako"),
        "PHP": "/line.php",
        "mod_python": "/line.psp",
    },
    "Serve a 100 x 10 escaped table": {
        **dict.fromkeys(("pspages", ISOLATED), "/table.psp"),
        **dict.fromkeys(GRANIAN, "/table.mako"),
        "PHP": "/table.php",
        "mod_python": "/table-classic.psp",
    },
    "Serve a session counter, 200 visitors": {
        **dict.fromkeys(("pspages", ISOLATED), "/counter.psp"),
        "PHP": "/counter.php",
        "mod_python": "/counter.psp",
    },
}


def make_site(home: Path) -> Path:
    site = Path(shutil.copytree(WORKLOADS / "served", home / "site"))
    rows = runpy.run_path(str(site / "cells.py"))["ROWS"]
    (site / "cells.php").write_text(f"<?php return {json.dumps(rows)};")
    # PHP does not cache a file that is only seconds old.
    os.utime(site / "cells.php", (1e9, 1e9))
    (home / "sessions").mkdir()
    for folder in (home, home / "sessions"):
        folder.chmod(0o777)
    return site


def load(kind: str, site: Path, path: str) -> tuple[str, Load]:
    with running(kind, site) as server:
        body, cookie = server.get(path)
        script = None
        if cookie:
            body += server.get(path, cookie)[0]
            script = site.parent / "visitors.lua"
            cookies = [server.get(path)[1] for _ in range(VISITORS)]
            script.write_text(in_turn([with_cookie(path, one) for one in cookies]))
        wrk(server, path, 1, script)
        return body, wrk(server, path, SECONDS, script)


def compare(site: Path, title: str, paths: dict[str, str]) -> None:
    rounds = [{kind: load(kind, site, path) for kind, path in paths.items()} for _ in range(ROUNDS)]
    check_same(title, {kind: body for kind, (body, _) in rounds[0].items()})
    print(f"\n{title} (median of {ROUNDS} runs)")
    loads = {kind: [one[kind][1] for one in rounds] for kind in paths}
    rates = {
        kind: statistics.median(one.per_second for one in runs) for kind, runs in loads.items()
    }
    for kind, runs in loads.items():
        p99 = statistics.median(one.p99_ms for one in runs)
        failures = sum(one.failures for one in runs)
        ratio = rates["pspages"] / rates[kind]
        print(
            f"  {kind:<28}{rates[kind]:>9,.0f} /s {ratio:>7.2f}x"
            f"   p99 {p99:>8.2f} ms   {failures} failed",
            flush=True,
        )


def footprint(site: Path) -> None:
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
    report("Start-up", best_times(commands, rounds=30))


def main() -> None:
    with tempfile.TemporaryDirectory() as home:
        site = make_site(Path(home))
        for title, paths in PAGES.items():
            compare(site, title, paths)
        footprint(site)


if __name__ == "__main__":
    main()
