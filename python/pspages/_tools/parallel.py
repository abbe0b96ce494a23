"""Spreads compilation over processes, since Python's compiler holds the GIL."""

import itertools
import os
from collections.abc import Iterator, Sequence
from typing import Any

from pspages import _native


def cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def examine(batches: Sequence[tuple[Any, ...]]) -> Iterator[object]:
    """The findings for each batch of files, in order."""
    processes = min(cores(), len(batches))
    if processes < 2:
        yield from itertools.starmap(_native.examine, batches)
        return

    from concurrent.futures import ProcessPoolExecutor
    from multiprocessing import get_context

    # The command has started no thread, so forking is safe, and much quicker than starting anew.
    with ProcessPoolExecutor(processes, get_context("fork")) as pool:
        yield from pool.map(_native.examine, *zip(*batches, strict=True))
