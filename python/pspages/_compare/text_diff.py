"""Where two texts differ, leaving out what changes by itself."""

import itertools
import re
from collections.abc import Iterator
from difflib import SequenceMatcher
from typing import NamedTuple

# The first kind is a token in base64, whose slashes part nothing.
_WORD = re.compile(
    r"""(?=[\w+/]{0,24}[A-Z])(?=[\w+/]{0,24}\d)[\w+/]{20,}|[^\s<>"'=&,;|/?]+|\s+|.""", re.DOTALL
)
# Matching is quadratic, so a larger stretch counts as one change.
_MAX_PIECES = 4000


class Change(NamedTuple):
    old: range
    new: range


def unexplained(first: str, second: str, new: str) -> list[Change]:
    """The changes from `first` to `new`, but for those in places where `second` differs too."""
    if new in (first, second):
        return []
    restless = list(_changes(first, second))

    def explains(own: Change, change: Change) -> bool:
        if change.old.start < own.old.start or own.old.stop < change.old.stop:
            return False
        words = (first, own.old), (second, own.new), (new, change.new)
        if [text[place.start : place.stop].isdigit() for text, place in words] == [
            True,
            True,
            False,
        ]:
            return False
        # Where one word gives way to another, more words are news.
        size = _words_in(first, own.old)
        return size != _words_in(second, own.new) or _words_in(new, change.new) <= size

    changes = _changes(first, new)
    return [change for change in changes if not any(explains(own, change) for own in restless)]


def _words_in(text: str, place: range) -> int:
    return len(_WORD.findall(text, place.start, place.stop))


def _changes(old: str, new: str) -> Iterator[Change]:
    for lines in _compare(old.splitlines(keepends=True), new.splitlines(keepends=True), 0, 0):
        old_words = _WORD.findall(old, lines.old.start, lines.old.stop)
        new_words = _WORD.findall(new, lines.new.start, lines.new.stop)
        yield from _compare(old_words, new_words, lines.old.start, lines.new.start)


def _compare(old: list[str], new: list[str], old_start: int, new_start: int) -> Iterator[Change]:
    old_at = [*itertools.accumulate(map(len, old), initial=old_start)]
    new_at = [*itertools.accumulate(map(len, new), initial=new_start)]
    for i, j, k, m in _differing(old, new):
        yield Change(range(old_at[i], old_at[j]), range(new_at[k], new_at[m]))


def _differing(old: list[str], new: list[str]) -> Iterator[tuple[int, int, int, int]]:
    if len(old) == len(new):
        yield from ((at, at + 1, at, at + 1) for at, piece in enumerate(old) if piece != new[at])
        return
    head = _shared_start(old, new)
    tail = _shared_start(old[head:][::-1], new[head:][::-1])
    old, new = old[head : len(old) - tail], new[head : len(new) - tail]
    if max(len(old), len(new)) > _MAX_PIECES:
        yield head, head + len(old), head, head + len(new)
        return
    for kind, i, j, k, m in SequenceMatcher(None, old, new).get_opcodes():
        if kind != "equal":
            yield head + i, head + j, head + k, head + m


def _shared_start(old: list[str], new: list[str]) -> int:
    pairs = zip(old, new, strict=False)
    return sum(1 for _ in itertools.takewhile(lambda pair: pair[0] == pair[1], pairs))
