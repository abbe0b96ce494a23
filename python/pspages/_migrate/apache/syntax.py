"""Reads Apache's configuration syntax."""

import glob
import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field, replace
from pathlib import Path

from pspages import _native

from ..encoding import read_bytes
from ..report import Level, Report, SourceError
from .idle import is_idle

_MAX_DEPTH = 64
_SECRET = re.compile(r"(?i)^[^/]*(passw|secret|token|[_.]key|[_.]pass|^pass|dbdparams)[^/]*$")
# Without these, some URL answers differently.
_FOR_URLS = ("alias", "proxypass", "python", "redirect", "rewrite", "script", "unsetenv", "wsgi")


@dataclass(eq=False)
class Directive:
    """A line, or a section with its contents."""

    spelling: str
    args: list[str]
    path: Path
    line: int
    children: list["Directive"] = field(default_factory=list)
    text: str = ""
    # The arguments of a RewriteRule's conditions.
    conditions: list[list[str]] = field(default_factory=list)

    @property
    def name(self) -> str:
        """In lower case. That of a section starts with `<`."""
        return self.spelling.lower()

    @property
    def words(self) -> list[str]:
        return [arg.lower() for arg in self.args]

    def tell(self, report: Report, level: Level, message: str) -> None:
        report.add(level, self.path, self.line, message, self._shown())

    def _shown(self) -> str:
        """As it is written, unless its name says that it holds a secret."""
        for count in (0, 1):
            head = " ".join([self.spelling, *self.args[:count]])
            if (
                _SECRET.search(head.rpartition(" ")[2])
                and len(self.args) > count
                and self.name[0] != "<"
            ):
                return f"{head} ..."
        return self.text or self.spelling

    def skip(self, report: Report, reason: str) -> None:
        for directive in walk([self]):
            if not is_idle(directive.name) and not directive.children:
                is_for_urls = directive.name.startswith(_FOR_URLS)
                directive.tell(report, "breaks" if is_for_urls else "review", f"left out: {reason}")


def denial(like: Directive) -> Directive:
    """Takes the place of rules that cannot be followed. No deeper rule lifts it."""
    return Directive("<closed", [], like.path, like.line)


def walk(directives: Iterable[Directive]) -> Iterator[Directive]:
    for directive in directives:
        yield directive
        yield from walk(directive.children)


class Reader:
    """Reads one file, with whatever it includes."""

    def __init__(self, path: Path, report: Report) -> None:
        self._path = path
        self._report = report
        self._server_root: Path | None = None
        self._variables: dict[str, str] = {}
        self._open_files: list[Path] = []
        self._conditions: list[list[str]] = []

    def read(self) -> list[Directive]:
        return self._read(self._path)

    def _read(self, path: Path) -> list[Directive]:
        self._open_files.append(path.resolve())
        stack = [Directive("", [], path, 0)]
        for number, line in _lines(path):
            line = re.sub(r"\$\{(\w+)\}", lambda use: self._variables.get(use[1], use[0]), line)
            if line.startswith("<") and ">" not in line:
                raise SourceError(path, number, "the section's `>` is missing")
            spelling, *args = _native.apache_words(
                line.rpartition(">")[0] if line.startswith("<") else line
            )
            directive = Directive(spelling, args, path, number, text=line)
            if spelling.startswith("</"):
                if stack.pop().name != directive.name.replace("/", "", 1):
                    raise SourceError(path, number, f"{spelling}> closes no open section")
            elif spelling.startswith("<"):
                if len(stack) > _MAX_DEPTH:
                    raise SourceError(path, number, "sections are nested too deeply")
                stack[-1].children.append(directive)
                stack.append(directive)
            elif spelling:
                stack[-1].children += self._expand(directive, stack[-1])
        if len(stack) > 1:
            raise SourceError(path, stack[-1].line, f"{stack[-1].spelling}> is never closed")
        self._open_files.pop()
        return stack[0].children

    def _expand(self, directive: Directive, section: Directive) -> list[Directive]:
        match directive.name, directive.args:
            case "define", [name, value]:
                self._variables[name] = value
            case "serverroot", [folder]:
                self._server_root = Path(folder)
            case "include" | "includeoptional", [pattern]:
                return self._include(directive, self._matches(pattern), section)
            # Both had the server run files that would now be sent as they are.
            case "addtype", [kind, *_] if "x-httpd-" in kind.lower():
                return [replace(directive, spelling="AddHandler")]
            case "addoutputfilter", [name, *extensions] if name.upper() == "INCLUDES" and (
                others := [each for each in extensions if each.lstrip(".") != "shtml"]
            ):
                return [replace(directive, spelling="AddHandler", args=[name, *others])]
            case "rewritecond", _:
                self._conditions.append(directive.args)
                return [directive]
            case "rewriterule", _:
                directive.conditions, self._conditions = self._conditions, []
                return [directive]
            case _:
                return [directive]
        return []

    def _matches(self, pattern: str) -> list[Path]:
        # A configuration copied from its server has left its ServerRoot behind.
        for base in filter(None, [self._server_root, self._path.parent, self._path.parent.parent]):
            if matches := glob.glob(pattern, root_dir=base):
                paths = [base / match for match in sorted(matches)]
                below = (file for path in paths for file in [path, *sorted(path.rglob("*"))])
                return [file for file in below if file.is_file()]
        return []

    def _include(
        self, include: Directive, files: list[Path], section: Directive
    ) -> list[Directive]:
        if any(file.resolve() in self._open_files for file in files):
            raise SourceError(include.path, include.line, "this file includes itself")
        if not files and section.name.startswith(("<directory", "<files", "<location")):
            include.tell(self._report, "denied", "no such file, and it may have held access rules")
            return [denial(include)]
        if not files and include.name == "include":
            include.tell(self._report, "review", "no such file; whatever it set is missing")
        return [directive for file in files for directive in self._read(file)]


def _lines(path: Path) -> Iterator[tuple[int, str]]:
    for number, line, stray_byte in _native.apache_lines(read_bytes(path)):
        if stray_byte is not None:
            message = f"byte {stray_byte:#x} is not UTF-8 text; save the file as UTF-8"
            raise SourceError(path, number, message)
        yield number, line
