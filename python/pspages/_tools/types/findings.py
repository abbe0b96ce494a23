"""What mypy says of the mirror, as findings about the site."""

import ast
import os
import re
from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

from pspages import _mod_python
from pspages._tools.types import given
from pspages._tools.types.edits import Position
from pspages._tools.types.mirror import PAGE, Copy
from pspages._tools.types.modules import MARK

_MISSING_ON_REQUEST = re.compile(r'"Request(?: \| None)?" has no attribute "(\w+)"')


class Finding(NamedTuple):
    path: str
    start: Position
    end: Position
    message: str
    notes: list[str]


class Translator:
    def __init__(self, page_names: Mapping[str, str], request_attributes: set[str]) -> None:
        self._pages = {name: os.path.basename(path) for path, name in page_names.items()}
        self._request_attributes = request_attributes

    def finding(self, copy: Copy, error: Mapping[str, Any]) -> Finding | None:
        """None for an error that only the mirror has, or that is none in a page."""
        start = copy.source.origin(error["line"], error["column"])
        end = copy.source.origin(error.get("end_line") or 0, error.get("end_column") or 0)
        missing = _MISSING_ON_REQUEST.search(error["message"])
        if start is None or (missing and missing[1] in self._request_attributes):
            return None
        if copy.is_page and _is_allowed_in_page(copy.tree, error["code"], start[0]):
            return None
        message, *notes = map(self._plain, [error["message"], *(error["hint"] or "").splitlines()])
        if "_psp_" in message:
            return None
        notes = [note for note in notes if "_psp_" not in note]
        code = f" ({error['code']})" if error["code"] else ""
        return Finding(copy.original, start, end or start, message + code, notes)

    def _plain(self, text: str) -> str:
        """Without the names that the mirror has made up."""
        text = re.sub(rf"{PAGE}\d+", lambda found: self._pages.get(found[0], found[0]), text)
        text = text.replace(f"{given.MODULE}.", "").replace(_mod_python.__name__, "mod_python")
        return MARK.sub("", text)


def _is_allowed_in_page(tree: ast.Module, code: str | None, line: int) -> bool:
    if code == "name-defined":
        # Any name may come from the caller, except a type in a declaration.
        nodes = given.top_level(tree)
        return not _covers((it.annotation for it in nodes if isinstance(it, ast.AnnAssign)), line)
    if code == "func-returns-value":
        calls = (node for node in ast.walk(tree) if isinstance(node, ast.Call))
        return _covers((it for it in calls if getattr(it.func, "id", "") == given.SHOW), line)
    return False


def _covers(nodes: Iterable[ast.expr], line: int) -> bool:
    return any(node.lineno <= line <= (node.end_lineno or 0) for node in nodes)
