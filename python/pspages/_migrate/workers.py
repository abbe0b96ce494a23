"""Spreads work over the cores, and shows how far it is."""

import contextlib
from collections.abc import Callable, Generator, Iterable, Sequence
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from typing import Any, TypeVar

from pspages._tools.parallel import cores
from pspages._tools.terminal import show_progress

from .report import SourceError

Item = TypeVar("Item")
Result = TypeVar("Result")

_WORTH_FORKING = 16
# Forked workers find the work here, so neither it nor its items need pickling.
_work: list[Callable[[int], Any]] = []


def _do(index: int) -> Any:
    try:
        return _work[-1](index)
    except SourceError as error:
        return error


def each(
    doing: str, work: Callable[[Item], Result], items: Sequence[Item]
) -> Generator[tuple[Item, Result | SourceError], None, None]:
    """Each item with its result or its failure, in order."""
    _work.append(lambda index: work(items[index]))
    with contextlib.ExitStack() as stack:
        stack.callback(_work.pop)
        stack.callback(show_progress, "")
        results: Iterable[Any] = map(_do, range(len(items)))
        if len(items) >= _WORTH_FORKING and cores() > 1:
            pool = ProcessPoolExecutor(min(cores(), len(items)), get_context("fork"))
            stack.callback(pool.shutdown, cancel_futures=True)
            results = pool.map(_do, range(len(items)))
        for done, pair in enumerate(zip(items, results, strict=True), 1):
            show_progress(f"{doing} {done} of {len(items)}")
            yield pair
