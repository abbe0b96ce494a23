"""Changes to Python source that keep its lines, with the way back for columns."""

import ast
from collections import defaultdict
from typing import NamedTuple

# A line from 1, and a column from 0.
Position = tuple[int, int]


class _Edit(NamedTuple):
    start: int
    end: int
    text: bytes
    stands_for: Position


class EditedSource:
    """Columns count bytes of UTF-8, as in `ast` and mypy. Only `origin` gives characters."""

    def __init__(self, text: str) -> None:
        self._lines = text.encode(errors="replace").split(b"\n")
        self._edits: defaultdict[int, list[_Edit]] = defaultdict(list)
        self.header: list[str] = []

    def line(self, number: int) -> bytes:
        return self._lines[number - 1]

    def replace_part(self, line: int, start: int, end: int, text: str) -> None:
        self._edits[line].append(_Edit(start, end, text.encode(), (line, start)))

    def replace(self, node: ast.stmt | ast.expr | ast.alias, text: str) -> None:
        """A node that goes over several lines stays as it is."""
        if node.lineno == node.end_lineno:
            self.replace_part(node.lineno, node.col_offset, node.end_col_offset or 0, text)

    def append(self, node: ast.stmt, text: str) -> None:
        end, start = node.end_col_offset or 0, (node.lineno, node.col_offset)
        self._edits[node.end_lineno or 0].append(_Edit(end, end, text.encode(), start))

    def result(self) -> bytes:
        lines = self._lines.copy()
        for number, edits in self._edits.items():
            for start, end, text, _ in sorted(edits, reverse=True):
                lines[number - 1] = lines[number - 1][:start] + text + lines[number - 1][end:]
        return b"\n".join([*map(str.encode, self.header), *lines])

    def origin(self, line: int, column: int) -> Position | None:
        """Where a place in the result was before. None for one in the header."""
        line, column = line - len(self.header), max(column, 0)
        if not 1 <= line <= len(self._lines):
            return None
        growth = 0
        for start, end, text, stands_for in sorted(self._edits.get(line, ())):
            if column - growth < start:
                break
            if column - growth < start + len(text):
                (line, column), growth = stands_for, 0
                break
            growth += len(text) - (end - start)
        return line, len(self.line(line)[: column - growth].decode(errors="ignore"))
