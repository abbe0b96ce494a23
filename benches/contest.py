"""Holds servers against each other on one page."""

import contextlib
import statistics
from collections.abc import Callable, Iterator, Mapping
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import NamedTuple

from load import CONNECTIONS, Load, in_turn, with_cookie, wrk
from measure import check_same
from servers import Server, running

TURNS, WARM_UPS, VISITORS = 5, 60, 200


class Entrant(NamedTuple):
    server: Server
    path: str
    script: Path | None
    # What the server has answered before any load.
    text: str

    def load(self) -> Load:
        return wrk(self.server, self.path, 1, self.script)

    def cost(self) -> float:
        """Seconds of processor time for a request."""
        before, load = self.server.processor_seconds(), self.load()
        after = self.server.processor_seconds()
        if load.failures:
            raise SystemExit(f"{load.failures} requests for {self.path} have failed")
        return sum(after[thread] - before.get(thread, 0) for thread in after) / load.requests


# Gives the cookie of a new visitor, who will then ask for a path.
Visit = Callable[[Server, str], str]


@contextlib.contextmanager
def _warmed_up(kind: str, site: Path, path: str, visit: Visit | None) -> Iterator[Entrant]:
    with running(kind, site) as server:
        script, cookie = None, visit(server, path) if visit else ""
        if visit:
            script = site.parent / f"visitors-{server.port}.lua"
            cookies = [visit(server, path) for _ in range(VISITORS)]
            script.write_text(in_turn([with_cookie(path, one) for one in cookies]))
        entrant = Entrant(server, path, script, server.get(path, cookie)[0])
        # Each of Apache's processes takes a while to start its Python.
        if not any(entrant.load().busy_connections > CONNECTIONS / 2 for _ in range(WARM_UPS)):
            raise SystemExit(f"{kind} leaves most connections without an answer")
        yield entrant


def _costs_together(*entrants: Entrant) -> list[float]:
    """They share a core at the same time, so the machine's drifting speed is the same for each."""
    with ThreadPoolExecutor(len(entrants)) as threads:
        return list(threads.map(Entrant.cost, entrants))


def compare(site: Path, title: str, paths: Mapping[str, str], visit: Visit | None = None) -> None:
    """Prints each server's processor time beside the first's, and its rate and latency alone."""
    with contextlib.ExitStack() as stack:
        entrants = {
            kind: stack.enter_context(_warmed_up(kind, site, path, visit))
            for kind, path in paths.items()
        }
        check_same(title, {kind: entrant.text for kind, entrant in entrants.items()})
        print(f"\nServe {title} (medians of {TURNS} turns)")
        alone = [{kind: one.load() for kind, one in entrants.items()} for _ in range(TURNS)]
        first, *_ = entrants.values()
        for kind, entrant in entrants.items():
            line = f"  {kind:<20}{_describe_loads([turn[kind] for turn in alone])}"
            if entrant is not first:
                line += _describe_costs([_costs_together(first, entrant) for _ in range(TURNS)])
            print(line, flush=True)


def _describe_loads(loads: list[Load]) -> str:
    rate = statistics.median(load.per_second for load in loads)
    p99 = statistics.median(load.p99_ms for load in loads)
    busy = statistics.median(load.busy_connections for load in loads)
    failures = sum(load.failures for load in loads)
    return (
        f"{rate:>9,.0f} /s  p99 {p99:>6.2f} ms  {busy:>3.0f} of {CONNECTIONS} busy"
        f"  {failures} failed"
    )


def _describe_costs(turns: list[list[float]]) -> str:
    first, other = (statistics.median(costs) * 1e6 for costs in zip(*turns, strict=True))
    ratios = [other / first for first, other in turns]
    return (
        f"  {other:>7.1f} µs against {first:>6.1f}: {statistics.median(ratios):>5.2f}x"
        f" ({min(ratios):.2f} to {max(ratios):.2f})"
    )
