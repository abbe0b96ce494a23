"""Replacements in a text, and arithmetic on its lines."""

import re
from collections.abc import Iterable
from dataclasses import dataclass
from itertools import pairwise

LINE_END = re.compile(r"\r\n|\r|\n")


@dataclass(frozen=True)
class Edit:
    start: int
    end: int
    text: str
    # New statements may share a position, and go ahead of any other edit there.
    is_statement: bool = False


def _in_order(edits: Iterable[Edit]) -> list[Edit]:
    return sorted(edits, key=lambda edit: (edit.start, edit.end, not edit.is_statement, edit.text))


def apply(text: str, edits: Iterable[Edit]) -> str:
    parts, position = [], 0
    for edit in _in_order(edits):
        parts += [text[position : edit.start], edit.text]
        position = edit.end
    return "".join(parts) + text[position:]


def first_clash(edits: set[Edit]) -> Edit | None:
    for before, after in pairwise(_in_order(edits)):
        rivals = before.start == after.end and not before.is_statement
        if after.start < before.end or rivals:
            return after
    return None


def line_number(text: str, offset: int) -> int:
    return len(LINE_END.findall(text, 0, offset)) + 1


def line_before(text: str, offset: int) -> str:
    """What stands between the start of the line and `offset`."""
    return text[max(text.rfind("\n", 0, offset), text.rfind("\r", 0, offset)) + 1 : offset]


def line_end_of(text: str) -> str:
    found = LINE_END.search(text)
    return found[0] if found else "\n"
