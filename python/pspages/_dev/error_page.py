"""The pages of ``psp serve --dev``: an error, and a page's source beside its Python."""

from __future__ import annotations

import contextlib
import functools
import itertools
import os
from collections.abc import Iterator
from pathlib import Path
from types import TracebackType
from typing import Any, NamedTuple

from pspages import _errors, _native
from pspages._dev.values import Values, suggestion, variables_of
from pspages._errors import PageSyntaxError
from pspages._http.request import Request
from pspages._imports.live_lines import frame_behind
from pspages._template import Template

CONTEXT_LINES = 4
MAX_FRAMES = 60
TEMPLATES = Path(__file__).with_name("templates")
PACKAGE = os.path.dirname(os.path.dirname(__file__))


class Frame(NamedTuple):
    file: str
    line: int
    name: str
    source: list[tuple[int, str]]
    included_from: list[str]
    # The part of its line that has failed, in characters from 0.
    columns: tuple[int, int] | None
    variables: list[tuple[str, str]]


class Failure(NamedTuple):
    kind: str
    message: str
    suggestion: str | None
    notes: list[str]
    frames: list[Frame]


@functools.cache
def _template(name: str) -> Template:
    source = (TEMPLATES / name).read_text("utf-8")
    return Template(source, autoescape=True, literal_backslashes=True)


def _render(req: Request, name: str, **vars: object) -> str:
    style = (TEMPLATES / "style.css").read_text("utf-8")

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
    def __init__(
        self, req: Request, inclusions: list[tuple[str, str, int]], values: Values
    ) -> None:
        self._req, self._values = req, values
        self._includers = {file: (by, line) for file, by, line in inclusions}

    def _include_chain(self, file: str) -> Iterator[str]:
        seen = set()
        while file in self._includers and file not in seen:
            seen.add(file)
            file, line = self._includers[file]
            yield f"{file}:{line}"

    def _frame(
        self, file: str, line: int, name: str, columns: tuple[int, int] | None = None
    ) -> Frame:
        numbered = list(enumerate(_lines(self._req, file), 1))
        source = numbered[max(0, line - 1 - CONTEXT_LINES) : line + CONTEXT_LINES]
        return Frame(file, line, name, source, list(self._include_chain(file)), columns, [])

    def _running_frame(self, entry: TracebackType) -> Frame:
        code = entry.tb_frame.f_code
        shown = self._frame(code.co_filename, entry.tb_lineno or 0, code.co_name)
        variables = variables_of(frame_behind(entry)[0]) if _errors.shows_values else []
        columns = _columns(entry, dict(shown.source).get(shown.line, ""))
        return shown._replace(columns=columns, variables=self._values.rows(variables))

    def failure(self, error: BaseException) -> Failure:
        entries = _entries(error)
        frames = [self._running_frame(entry) for entry in entries]
        message, line = self._values.masked(_printable(error)), ""
        if isinstance(error, SyntaxError) and error.filename:
            columns = (error.offset - 1, error.offset) if error.offset else None
            frames.insert(0, self._frame(error.filename, error.lineno or 1, "", columns))
            message, line = error.msg, error.text or ""
        notes = [_printable(note) for note in getattr(error, "__notes__", ())]
        if not isinstance(error, PageSyntaxError) and (hint := _native.python2_hint(message, line)):
            notes.append(hint)
        meant = suggestion(error, frame_behind(entries[0])[0] if entries else None)
        return Failure(type(error).__name__, message, meant, notes, frames)


def _entries(error: BaseException) -> list[TracebackType]:
    """Those of a traceback that are not pspages's own, the innermost first."""
    entries, entry = [], error.__traceback__
    while entry:
        if not entry.tb_frame.f_code.co_filename.startswith((PACKAGE, "<frozen ")):
            entries.append(entry)
        entry = entry.tb_next
    return entries[::-1][:MAX_FRAMES]


def _columns(entry: TracebackType, text: str) -> tuple[int, int] | None:
    frame, instruction = frame_behind(entry)
    positions = itertools.islice(frame.f_code.co_positions(), max(0, instruction) // 2, None)
    line, last_line, start, end = next(positions, (None,) * 4)
    if start is None or end is None:
        return None
    before, through = (len(text.encode()[:at].decode(errors="ignore")) for at in (start, end))
    return before, through if line == last_line else len(text)


def _causes(error: BaseException) -> Iterator[BaseException]:
    seen: list[BaseException] = [error]
    while cause := error.__cause__ or (None if error.__suppress_context__ else error.__context__):
        if any(cause is other for other in seen):
            return
        seen.append(error := cause)
        yield cause


def _tables(req: Request, session: dict[Any, Any] | None) -> dict[str, list[tuple[Any, Any]]]:
    fields = []
    # The form may be what has failed.
    with contextlib.suppress(Exception):
        fields = [(field.name, field.filename or field) for field in req._shared_form.list]
    return {
        "Form": fields,
        "Session": list(dict.items(session or {})),
        "Headers": [*req.headers_in.items()],
    }


def show_error(
    req: Request,
    error: BaseException,
    inclusions: list[tuple[str, str, int]],
    handled: list[tuple[str, BaseException]],
    session: dict[Any, Any] | None,
) -> None:
    values, tables = Values(), _tables(req, session) if _errors.shows_values else {}
    for pairs in [*tables.values(), *(variables_of(frame_behind(it)[0]) for it in _entries(error))]:
        values.learn(pairs)
    reporter = Reporter(req, inclusions, values)
    causes = [cause for cause in _causes(error) if all(cause is not it for _, it in handled)]
    page = _render(
        req,
        "error.psp",
        failure=reporter.failure(error),
        causes=[reporter.failure(cause) for cause in causes],
        handled=[(file, reporter.failure(earlier)) for file, earlier in handled],
        request_line=values.masked(req.the_request),
        tables={title: values.rows(pairs) for title, pairs in tables.items()},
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
