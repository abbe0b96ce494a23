"""Where two texts differ, leaving out what changes by itself."""

import itertools
import re
import string
from collections.abc import Iterator, Sequence
from difflib import SequenceMatcher
from typing import NamedTuple

# The first kind is a token in base64, whose slashes part nothing.
_WORD = re.compile(
    r"""(?=[\w+/]{0,24}[A-Z])(?=[\w+/]{0,24}\d)[\w+/]{20,}|[^\s<>"'=&,;|/?]+|\s+|.""", re.DOTALL
)
# Matching is quadratic, so a larger stretch counts as one change.
_MAX_PIECES = 4000
_TAG = re.compile(r"<[^<>]*>")
_TO_LAST_TAG_OR_LABEL = re.compile(r"(?:.*(?:>|: ))?")
_FROM_FIRST_TAG = re.compile(r"<.*|\r?\n", re.DOTALL)


class Change(NamedTuple):
    old: range
    new: range


class _Frame(NamedTuple):
    """What stays of a line whose wording changes."""

    start: str
    end: str
    figures: frozenset[str]

    def words_in(self, line: str) -> list[str]:
        inside = _TAG.sub(" ", line.removeprefix(self.start).removesuffix(self.end))
        return [word for piece in inside.split() if (word := piece.strip(string.punctuation))]

    def fits(self, line: str) -> bool:
        if not (line.startswith(self.start) and line.endswith(self.end)):
            return False
        words = self.words_in(line)
        return bool(words) and self.figures.issubset(words)


def unexplained(first: str, second: str, new: str) -> list[Change]:
    """The changes from `first` to `new`, but for those in places where `second` differs too."""
    if new in (first, second):
        return []
    restless = list(_changes(first, second, {}))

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

    changes = _changes(first, new, dict(_restless_lines(first, second)))
    return [change for change in changes if not any(explains(own, change) for own in restless)]


def _restless_lines(first: str, second: str) -> Iterator[tuple[int, _Frame]]:
    """By number, the lines of `first` whose wording changes all along, as a motto's does."""
    ones, others = first.splitlines(keepends=True), second.splitlines(keepends=True)
    for i, j, k, m in _differing(ones, others):
        for number, other in zip(range(i, j), others[k:m], strict=False):
            if frame := _frame_of_rewording(ones[number], other):
                yield number, frame


def _frame_of_rewording(one: str, other: str) -> _Frame | None:
    head = _shared_start(one, other)
    tail = _shared_start(one[head:][::-1], other[head:][::-1])
    start = _TO_LAST_TAG_OR_LABEL.match(one, 0, head)
    end = _FROM_FIRST_TAG.search(one, len(one) - tail)
    frame = _Frame(start[0] if start else "", end[0] if end else "", frozenset())
    words, other_words = frame.words_in(one), set(frame.words_in(other))
    # Times, counts and tokens change in place, and say nothing of the words beside them.
    changed = sum(word.isalpha() and word not in other_words for word in words)
    if changed < 2 or 2 * changed <= len(words):
        return None
    figures = (word for word in words if word in other_words and any(map(str.isdigit, word)))
    return frame._replace(figures=frozenset(figures))


def _words_in(text: str, place: range) -> int:
    return len(_WORD.findall(text, place.start, place.stop))


def _changes(old: str, new: str, frames: dict[int, _Frame]) -> Iterator[Change]:
    for lines in _changed_lines(old, new, frames):
        old_words = _WORD.findall(old, lines.old.start, lines.old.stop)
        new_words = _WORD.findall(new, lines.new.start, lines.new.stop)
        yield from _compare(old_words, new_words, lines.old.start, lines.new.start)


def _changed_lines(old: str, new: str, frames: dict[int, _Frame]) -> Iterator[Change]:
    """A new line that fits the frame of the old one in its place is no change."""
    old_lines, new_lines = old.splitlines(keepends=True), new.splitlines(keepends=True)
    old_at, new_at = _offsets(old_lines, 0), _offsets(new_lines, 0)
    for i, j, k, m in _differing(old_lines, new_lines):
        for number, place in zip(range(i, j), range(k, m), strict=False):
            if number in frames and frames[number].fits(new_lines[place]):
                yield Change(range(old_at[i], old_at[number]), range(new_at[k], new_at[place]))
                i, k = number + 1, place + 1
        yield Change(range(old_at[i], old_at[j]), range(new_at[k], new_at[m]))


def _offsets(pieces: list[str], start: int) -> list[int]:
    return [*itertools.accumulate(map(len, pieces), initial=start)]


def _compare(old: list[str], new: list[str], old_start: int, new_start: int) -> Iterator[Change]:
    old_at, new_at = _offsets(old, old_start), _offsets(new, new_start)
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


def _shared_start(old: Sequence[str], new: Sequence[str]) -> int:
    pairs = zip(old, new, strict=False)
    return sum(1 for _ in itertools.takewhile(lambda pair: pair[0] == pair[1], pairs))
