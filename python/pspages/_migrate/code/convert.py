"""Runs the fixes on one unit, and reads the edits off the changed tree."""

from bisect import bisect_left
from collections.abc import Iterator
from enum import Enum, auto

from ..edits import Edit
from ..report import SourceError
from ..unit import Unit
from .advice import advise_on_data, advise_on_python2
from .fixers.fix_bytes import fix_bytes
from .fixers.fix_classes import fix_classes, fix_next_calls
from .fixers.fix_gone import fix_gone
from .fixers.fix_idioms import fix_idioms
from .fixers.fix_imports import fix_imports
from .fixers.fix_lists import fix_dict_iterators, fix_lists
from .fixers.fix_literals import fix_literals
from .fixers.fix_names import fix_names
from .fixers.fix_numbers import fix_division, fix_ordering
from .fixers.fix_sorting import fix_sorting
from .fixers.fix_stock import fix_stock
from .fixers.fix_streams import fix_streams
from .fixers.fix_syntax import fix_except, fix_strings, fix_tuple_lambdas, fix_tuple_parameters
from .fixers.fix_text import fix_codecs, fix_text_functions
from .fixers.fix_urllib import fix_urllib
from .job import Changes, Job
from .missing_imports import advise_on_imports
from .survey import Survey
from .tree import Node

# Those that read the code around a name go before those that move names.
_FIRST_FIXES = (
    fix_strings,
    fix_except,
    fix_tuple_parameters,
    fix_tuple_lambdas,
    fix_lists,
    fix_dict_iterators,
    fix_sorting,
    fix_next_calls,
)
# Those that find where data is used go before those that change where it comes from.
_FIXES_OF_MEANING = (
    fix_ordering,
    fix_text_functions,
    fix_bytes,
    fix_urllib,
    fix_streams,
    fix_codecs,
    fix_literals,
    fix_division,
)
_LAST_FIXES = (fix_names, fix_imports, fix_classes, fix_stock)


class Mode(Enum):
    # Changes only code that is surely Python 2, to find out whether there is any.
    PROBE = auto()
    # Changes only code that cannot work here.
    EITHER = auto()
    # Code that is valid in both versions keeps its Python 2 meaning.
    PYTHON2 = auto()


def convert(unit: Unit, survey: Survey, mode: Mode) -> Changes:
    job = Job(unit, survey, mode is Mode.PYTHON2)
    try:
        advise_on_imports(job)
        if mode is not Mode.PROBE:
            (advise_on_python2 if mode is Mode.PYTHON2 else advise_on_data)(job)
            fix_gone(job)
            fix_idioms(job)
        of_meaning = _FIXES_OF_MEANING if mode is Mode.PYTHON2 else ()
        for fix in (*_FIRST_FIXES, *of_meaning, *_LAST_FIXES):
            fix(job)
        job.changes.edits += _edits(unit.python, job.tree)
    except Exception as error:
        # Code odd enough to trip a fixer costs its own file, and not the whole site.
        raise SourceError(unit.path, 0, f"could not be converted: {error!r}") from error
    job.changes.notes = [note for note in job.changes.notes if note.offset not in job.settled]
    return job.changes


def _edits(old: str, tree: Node) -> Iterator[Edit]:
    """Leaves that are where they were pin the two texts together; the rest is edits."""
    new = str(tree)
    pins, position = [], 0
    for leaf in tree.leaves():
        position += len(leaf.prefix)
        if leaf.lineno and leaf.value and old.startswith(leaf.value, leaf.column):
            pins.append((leaf.column, position, len(leaf.value)))
        position += len(leaf.value)
    old_end = new_end = 0
    for old_start, new_start, size in [*_longest_rising(pins), (len(old), len(new), 0)]:
        before, after = old[old_end:old_start], new[new_end:new_start]
        if before != after:
            head = _shared_length(before, after)
            tail = _shared_length(before[head:][::-1], after[head:][::-1])
            yield Edit(old_end + head, old_start - tail, after[head : len(after) - tail])
        old_end, new_end = old_start + size, new_start + size


def _shared_length(one: str, other: str) -> int:
    pairs = enumerate(zip(one, other, strict=False))
    return next((at for at, (a, b) in pairs if a != b), min(len(one), len(other)))


def _longest_rising(pins: list[tuple[int, int, int]]) -> list[tuple[int, int, int]]:
    """Leaves out the pins that a fix has moved past others."""
    ends: list[int] = []
    lengths = []
    for old_start, _, _ in pins:
        length = bisect_left(ends, old_start)
        ends[length : length + 1] = [old_start]
        lengths.append(length)
    chosen, wanted = [], len(ends) - 1
    for pin, length in zip(reversed(pins), reversed(lengths), strict=True):
        if length == wanted:
            chosen.append(pin)
            wanted -= 1
    return chosen[::-1]
