"""Server-side includes: ``#python``, ``#include``, ``#set`` and ``#echo``."""

from __future__ import annotations

import os
import posixpath
import re
import time
from collections.abc import Iterator
from dataclasses import dataclass
from types import CodeType
from typing import Any
from urllib.parse import quote, unquote

from pspages import _native
from pspages._http.request import Request
from pspages._imports import importer, loaders

MAX_SIZE = 16 << 20
_ATTRIBUTES = {
    "python": ("exec", "eval"),
    "include": ("file", "virtual"),
    "set": ("var", "value"),
    "echo": ("var", "encoding"),
}
_START = re.compile(r"<!--#([^\s-]*)")
# A quoted value ends at the first such quote that no backslash stands before. Python 3.11.2
# gets a possessive repeat around a lookahead wrong.
_ATTRIBUTE = re.compile(
    r"""\s+(\w+)\s*=\s*(?:(["'`])(.*?)(?<!\\)\2|((?:(?!-->)[^\s"'`])+))""", re.DOTALL
)
_END = re.compile(r"\s*-->")
_VARIABLE = re.compile(r"\\(\$)|\$\{([^{}]*)\}|\$(\w+)", re.ASCII)
_DATE = "%A, %d-%b-%Y %H:%M:%S"


class IncludeError(Exception):
    """A page's element cannot be read or carried out."""


@dataclass
class Attribute:
    name: str
    value: str
    line: int


@dataclass
class Element:
    name: str
    attributes: list[Attribute]


def _parse(text: str, file: str) -> Iterator[str | Element]:
    at, line = 0, 1
    while start := _START.search(text, at):
        yield text[at : start.start()]
        line += text.count("\n", at, start.start())
        element, at = Element(start[1].lower(), []), start.end()
        where = f"{file}:{line}: #{element.name}"
        if element.name not in _ATTRIBUTES:
            raise IncludeError(f"{where} is not one of #{', #'.join(_ATTRIBUTES)}")
        while found := _ATTRIBUTE.match(text, at):
            name, mark = found[1].lower(), found[2]
            if name not in _ATTRIBUTES[element.name]:
                raise IncludeError(f"{where} has no attribute `{name}`")
            value = found[3].replace("\\" + mark, mark) if mark else found[4]
            value_line = line + text.count("\n", at, found.start(3 if mark else 4))
            element.attributes.append(Attribute(name, value, value_line))
            line += found[0].count("\n")
            at = found.end()
        end = _END.match(text, at)
        if not end or not element.attributes:
            raise IncludeError(f'{where} needs attributes such as name="value", and then -->')
        line += end[0].count("\n")
        at = end.end()
        yield element
    yield text[at:]


def _read(file: str, site_encoding: str | None) -> tuple[str, bool]:
    """The text, and whether it only stands for bytes in a charset that nothing names."""
    with open(file, "rb") as opened:
        data = opened.read(MAX_SIZE + 1)
    if len(data) > MAX_SIZE:
        raise IncludeError(f"{file} is over {MAX_SIZE >> 20} MiB")
    text = _native.decode_document(data, site_encoding)
    return (data.decode("latin-1"), True) if text is None else (text, False)


def _compile_at(line: int, source: str, file: str, mode: str) -> CodeType:
    """Code whose line numbers are those of the file."""
    try:
        return _moved(compile(source, file, mode, dont_inherit=True), line - 1)
    except SyntaxError:
        pass
    # Empty lines put the error right too, but would make a document's time quadratic.
    code: CodeType = compile("\n" * (line - 1) + source, file, mode, dont_inherit=True)
    return code


def _moved(code: CodeType, lines: int) -> CodeType:
    inner = (_moved(each, lines) if isinstance(each, CodeType) else each for each in code.co_consts)
    return code.replace(co_firstlineno=code.co_firstlineno + lines, co_consts=tuple(inner))


class IncludeFilter:
    """``filter``, in a ``#python`` element."""

    name = "INCLUDES"
    is_input = closed = 0

    def __init__(self, req: Request) -> None:
        self.req = req

    def write(self, string: str | bytes) -> None:
        self.req.write(string)

    def flush(self) -> None:
        """Does nothing, so that a later error can still answer 500."""


class Document:
    def __init__(self, req: Request, file: str) -> None:
        self._req, self._file = req, file
        self._variables = req.subprocess_env
        self._names: dict[str, Any] = vars(req).setdefault("ssi_globals", {})
        text, self._is_bytes = _read(file, req._app.settings["encoding"])
        # Whole, so that a wrong element is found before any code has run.
        self._parts = list(_parse(text, file))

    def run(self) -> None:
        self._add_variables()
        for part in self._parts:
            if isinstance(part, str):
                self._req.write(part.encode("latin-1") if self._is_bytes else part)
            else:
                getattr(self, f"_{part.name}")(part.attributes)

    def _add_variables(self) -> None:
        req = self._req
        if "DOCUMENT_URI" in self._variables:
            return
        req.add_common_vars()
        modified = time.localtime(os.path.getmtime(self._file))
        self._variables.update({
            "DATE_GMT": time.strftime(f"{_DATE} GMT", time.gmtime()),
            "DATE_LOCAL": time.strftime(f"{_DATE} %Z"),
            "DOCUMENT_ARGS": req.args or "",
            "DOCUMENT_NAME": os.path.basename(self._file),
            "DOCUMENT_URI": req.uri,
            "LAST_MODIFIED": time.strftime(f"{_DATE} %Z", modified),
        })  # fmt: skip
        if req.args:
            self._variables["QUERY_STRING_UNESCAPED"] = unquote(req.args)

    def _expand(self, text: str) -> str:
        return _VARIABLE.sub(
            lambda use: use[1] or self._variables.get(use[2] or use[3] or "", ""), text
        )

    def _error(self, attribute: Attribute, message: object) -> IncludeError:
        return IncludeError(f"{self._file}:{attribute.line}: {message}")

    def _python(self, attributes: list[Attribute]) -> None:
        scope = importer.scope_for(self._req._app, os.path.dirname(self._file))
        own = {"filter": IncludeFilter(self._req), "__file__": self._file}
        self._names.update(own | {loaders.IMPORTER: scope})
        for attribute in attributes:
            source = attribute.value.replace("\r\n", "\n").rstrip()
            source = source.lstrip(" \t") if attribute.name == "eval" else source
            code = _compile_at(attribute.line, source, self._file, attribute.name)
            if (result := eval(code, self._names)) is not None:
                self._req.write(str(result))

    def _include(self, attributes: list[Attribute]) -> None:
        folder = quote(posixpath.dirname(self._req.uri.removesuffix(self._req.path_info or "")))
        for attribute in attributes:
            name = self._expand(attribute.value.replace("&amp;", "&"))
            if attribute.name == "file" and (name.startswith("/") or ".." in name.split("/")):
                raise self._error(attribute, f"#include file cannot leave its folder: {name!r}")
            url = posixpath.join(folder, quote(name) if attribute.name == "file" else name)
            try:
                self._req._include(url)
            except RuntimeError as error:
                raise self._error(attribute, f"#include failed: {error}") from error

    def _set(self, attributes: list[Attribute]) -> None:
        names, values = attributes[::2], attributes[1::2]
        if [each.name for each in attributes] != ["var", "value"] * len(names):
            raise self._error(attributes[0], "#set needs `var` and then `value`")
        for name, value in zip(names, values, strict=True):
            self._variables[self._expand(name.value)] = self._expand(value.value)

    def _echo(self, attributes: list[Attribute]) -> None:
        encoding = "entity"
        for attribute in attributes:
            if attribute.name == "encoding":
                encoding = attribute.value.lower()
                if encoding not in ("entity", "url", "none"):
                    raise self._error(attribute, f"#echo has no encoding `{encoding}`")
                continue
            text = self._variables.get(self._expand(attribute.value), "(none)")
            if encoding == "entity":
                text = _native.escape(text, False).replace('"', "&quot;")
            elif encoding == "url":
                text = quote(text, "/$+!*'(),:;@&=")
            self._req.write(text.encode("latin-1", "xmlcharrefreplace") if self._is_bytes else text)


def run(req: Request, file: str) -> None:
    if not req._is_included:
        req.content_type = req.content_type or "text/html"
    Document(req, file).run()
