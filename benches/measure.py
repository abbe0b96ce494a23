"""Timing and reporting that the benchmarks share."""

import statistics
import time
from collections.abc import Callable, Mapping
from pathlib import Path

WORKLOADS = Path(__file__).parent / "workloads"


def median_times(work: Mapping[str, Callable[[], object]], turns: int = 101) -> dict[str, float]:
    """Seconds for one call of each. They take short turns, so that noise hits all alike."""
    repeats = {name: max(1, round(0.005 / _warm_time(call))) for name, call in work.items()}
    times = [
        {name: _time(call, repeats[name]) for name, call in work.items()} for _ in range(turns)
    ]
    return {name: statistics.median(one[name] for one in times) for name in work}


def _warm_time(call: Callable[[], object]) -> float:
    first = _time(call, 1)
    return first if first > 0.1 else _time(call, 10)


def _time(call: Callable[[], object], repeats: int) -> float:
    start = time.perf_counter()
    for _ in range(repeats):
        call()
    return (time.perf_counter() - start) / repeats


def report(title: str, seconds: Mapping[str, float]) -> None:
    """Print times, each as a multiple of the first."""
    print(f"\n{title}")
    first = next(iter(seconds.values()))
    for name, taken in seconds.items():
        print(f"  {name:<28}{taken * 1e6:>13,.2f} µs {taken / first:>7.2f}x", flush=True)


def check_same(title: str, outputs: Mapping[str, object]) -> None:
    (first, expected), *others = outputs.items()
    for name, output in others:
        if output != expected:
            raise SystemExit(
                f"{title}: {name} differs from {first}:\n{output!r:.900}\n{expected!r:.900}"
            )
