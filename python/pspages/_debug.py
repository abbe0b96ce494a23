"""The pages of ``psp serve --dev``: an error, and a page's source beside its Python."""

from __future__ import annotations

import functools
import os
import traceback
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

from pspages import _native
from pspages._errors import PageSyntaxError
from pspages._request import Request
from pspages._template import Template

CONTEXT_LINES = 4
MAX_FRAMES = 60
PACKAGE = os.path.dirname(__file__)


class Frame(NamedTuple):
    file: str
    line: int
    name: str
    source: list[tuple[int, str]]
    included_from: list[str]
    column: int | None = None


class Failure(NamedTuple):
    kind: str
    message: str
    notes: list[str]
    frames: list[Frame]


@functools.cache
def _template(name: str) -> Template:
    source = Path(PACKAGE, "_debug_pages", name).read_text("utf-8")
    return Template(source, autoescape=True, literal_backslashes=True)


def _render(req: Request, name: str, **vars: object) -> str:
    style = Path(PACKAGE, "_debug_pages", "style.css").read_text("utf-8")

    def short(path: str) -> str:
        return path.removeprefix(req.document_root() + "/")

    return _template(name).render(style=style, short=short, **vars)


def _lines(req: Request, file: str) -> list[str]:
    try:
        text = req._app.source(file)
    except OSError:
        return []
    return text.replace("\r\n", "\n").replace("\r", "\n").removesuffix("\n").split("\n")


def _printable(value: object) -> str:
    try:
        return str(value).encode(errors="backslashreplace").decode()
    except Exception:
        return f"<a {type(value).__name__} that cannot be printed>"


class Reporter:
    def __init__(self, req: Request, inclusions: list[tuple[str, str, int]]) -> None:
        self._req = req
        self._includers = {file: (by, line) for file, by, line in inclusions}

    def _include_chain(self, file: str) -> Iterator[str]:
        seen = set()
        while file in self._includers and file not in seen:
            seen.add(file)
            file, line = self._includers[file]
            yield f"{file}:{line}"

    def _frame(self, file: str, line: int, name: str, column: int | None = None) -> Frame:
        numbered = list(enumerate(_lines(self._req, file), 1))
        source = numbered[max(0, line - 1 - CONTEXT_LINES) : line + CONTEXT_LINES]
        return Frame(file, line, name, source, list(self._include_chain(file)), column)

    def failure(self, error: BaseException) -> Failure:
        entries = traceback.extract_tb(error.__traceback__)
        frames = [
            self._frame(entry.filename, entry.lineno or 0, entry.name)
            for entry in reversed(entries[-MAX_FRAMES:])
            if not entry.filename.startswith((PACKAGE, "<frozen "))
        ]
        message, line = _printable(error), ""
        if isinstance(error, SyntaxError) and error.filename:
            frames.insert(0, self._frame(error.filename, error.lineno or 1, "", error.offset))
            message, line = error.msg, error.text or ""
        notes = [_printable(note) for note in getattr(error, "__notes__", ())]
        if not isinstance(error, PageSyntaxError) and (hint := _native.python2_hint(message, line)):
            notes.append(hint)
        return Failure(type(error).__name__, message, notes, frames)


def _causes(error: BaseException) -> Iterator[BaseException]:
    seen: list[BaseException] = [error]
    while cause := error.__cause__ or (None if error.__suppress_context__ else error.__context__):
        if any(cause is other for other in seen):
            return
        seen.append(error := cause)
        yield cause


def show_error(
    req: Request,
    error: BaseException,
    inclusions: list[tuple[str, str, int]],
    handled: list[tuple[str, BaseException]],
    form: object,
) -> None:
    reporter = Reporter(req, inclusions)
    causes = [cause for cause in _causes(error) if all(cause is not it for _, it in handled)]
    fields = [(field.name, field.filename or field) for field in getattr(form, "_list", None) or ()]
    page = _render(
        req,
        "error.psp",
        failure=reporter.failure(error),
        causes=[reporter.failure(cause) for cause in causes],
        handled=[(file, reporter.failure(earlier)) for file, earlier in handled],
        request_line=req.the_request,
        tables={"Headers": req.headers_in.items(), "Form": fields},
    )
    req.content_type = "text/html; charset=utf-8"
    req.write(page)


def listing(req: Request, file: str, text: str | None = None) -> str:
    """A page's source beside the Python that it becomes, as HTML."""
    source = _lines(req, file) if text is None else text.splitlines()
    python = req._app.translate(file, text).splitlines()
    return _render(req, "source.psp", file=file, source=source, python=python)


def show_source(req: Request) -> None:
    req.content_type = "text/html; charset=utf-8"
    req.write(listing(req, req.filename))
