"""Carries changes from a unit's Python back to the files it was written in."""

from collections import defaultdict
from collections.abc import Iterator
from itertools import pairwise
from pathlib import Path

from .code.job import Changes, NewImport, Prelude
from .edits import LINE_END, Edit, line_before, line_end_of
from .report import SourceError
from .unit import Piece, Unit


def place(unit: Unit, changes: Changes) -> dict[Path, set[Edit]]:
    placed = [_replacement(unit, edit) for edit in changes.edits]
    placed += [_prelude(unit, prelude) for prelude in changes.preludes]
    placed += _imports(unit, changes.imports)
    edits = defaultdict(set)
    for path, edit in placed:
        edits[path].add(edit)
    return edits


def _piece(unit: Unit, offset: int) -> Piece:
    if piece := unit.piece_at(offset):
        return piece
    raise _out_of_reach(unit, offset)


def _out_of_reach(unit: Unit, offset: int) -> SourceError:
    return SourceError(*unit.place(offset), "the change needed here spans tags; make it by hand")


def _replacement(unit: Unit, edit: Edit) -> tuple[Path, Edit]:
    first, last = unit.index_at(edit.start), unit.index_at(max(edit.start, edit.end - 1))
    if first >= 0 and edit.end > unit.pieces[last].end:
        last += 1
    if first < 0 or last == len(unit.pieces):
        raise _out_of_reach(unit, edit.start)
    pieces = unit.pieces[first : last + 1]
    # An end that falls between two lines of one statement moves out to the nearest code.
    start, end = min(edit.start, pieces[0].end), max(edit.end, pieces[-1].start)
    text = unit.python[start : edit.start] + edit.text + unit.python[edit.end : end]
    source = unit.sources[pieces[0].path].text
    for before, after in pairwise(pieces):
        skipped = source[before.in_file(before.end) : after.file_start]
        if before.path != after.path or "%>" in skipped:
            raise _out_of_reach(unit, edit.start)
    text = LINE_END.sub(line_end_of(source), text) if "\n" in text else text
    return pieces[0].path, Edit(pieces[0].in_file(start), pieces[-1].in_file(end), text)


def _line_ahead_of(source: str, position: int, statement: str) -> Edit:
    indent = line_before(source, position)
    separator = "; " if indent.strip() else line_end_of(source) + indent
    return Edit(position, position, statement + separator, is_statement=True)


def _tag(position: int, statement: str) -> Edit:
    """A tag on one line stays in the current block and adds no output."""
    return Edit(position, position, f"<% {statement} %>", is_statement=True)


def _prelude(unit: Unit, prelude: Prelude) -> tuple[Path, Edit]:
    header, body = _piece(unit, prelude.colon), unit.piece_at(prelude.before)
    source = unit.sources[header.path].text
    tag_end = source.find("%>", header.in_file(prelude.colon)) if unit.is_page else -1
    if body and body.path == header.path and not 0 <= tag_end < body.in_file(prelude.before):
        return body.path, _line_ahead_of(source, body.in_file(prelude.before), prelude.statement)
    if tag_end < 0:
        raise _out_of_reach(unit, prelude.colon)
    return header.path, _tag(tag_end + len("%>"), prelude.statement)


def _imports(unit: Unit, imports: list[NewImport]) -> Iterator[tuple[Path, Edit]]:
    in_scope_until: dict[tuple[Path, str], int] = {}
    for new in sorted(imports):
        user = _piece(unit, new.user)
        if new.before < in_scope_until.get((user.path, new.statement), 0):
            continue
        in_scope_until[user.path, new.statement] = new.until
        source = unit.sources[user.path].text
        # An echo starts with generated code.
        start = unit.piece_at(new.before)
        first = start or unit.pieces[unit.index_at(new.before) + 1]
        position = first.in_file(max(new.before, first.start))
        if unit.is_page and (start is None or line_before(source, position).strip()):
            yield user.path, _tag(source.rindex("<%", 0, position), new.statement)
        else:
            yield user.path, _line_ahead_of(source, position, new.statement)
