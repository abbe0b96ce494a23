"""A plugin for coverage.py: ``plugins = pspages.coverage``."""

import contextlib
import functools
import re
from collections.abc import Iterable, Mapping
from pathlib import Path
from types import FrameType
from typing import Any

from coverage import CoveragePlugin, FileReporter, FileTracer
from coverage.exceptions import ConfigError, NotPython

from pspages import _native
from pspages._page.cover import MARK_NAME

__all__ = ["coverage_init"]


def coverage_init(registry: Any, options: Mapping[str, str]) -> None:
    _native.measure_coverage()
    plugin = _Plugin(options.get("encoding"))
    registry.add_file_tracer(plugin)
    registry.add_configurer(plugin)


class _Plugin(CoveragePlugin):
    def __init__(self, encoding: str | None) -> None:
        self._encoding = encoding
        self._exclusions: list[str] = []

    def configure(self, config: Any) -> None:
        self._exclusions = config.get_option("report:exclude_lines")
        # From Python 3.14 the default core is one that runs no plugins. Older releases of
        # coverage.py have neither that default nor this option.
        with contextlib.suppress(ConfigError):
            if not config.get_option("run:core"):
                config.set_option("run:core", "ctrace")

    def file_tracer(self, filename: str) -> FileTracer | None:
        path = Path(filename)
        if path.suffix in (".py", ".pyw", ".pyx") or not path.is_file():
            return None
        is_page = path.suffix == ".psp" or b"<%" in path.read_bytes().replace(b"\0", b"")
        return _Tracer(filename) if is_page else None

    def file_reporter(self, filename: str) -> FileReporter:
        return _Reporter(filename, self._encoding, self._exclusions)

    def find_executable_files(self, src_dir: str) -> Iterable[str]:
        return map(str, Path(src_dir).rglob("*.psp"))


class _Tracer(FileTracer):
    def __init__(self, filename: str) -> None:
        self._filename = filename

    def source_filename(self) -> str:
        return self._filename

    def line_number_range(self, frame: FrameType) -> tuple[int, int]:
        line = frame.f_lineno if frame.f_code.co_name == MARK_NAME else -1
        return line, line


class _Reporter(FileReporter):
    def __init__(self, filename: str, encoding: str | None, exclusions: list[str]) -> None:
        super().__init__(filename)
        self._exclusions = exclusions
        self._bytes, self._encoding = Path(filename).read_bytes(), encoding

    def source(self) -> str:
        return _native.decode_document(self._bytes, self._encoding) or self._bytes.decode("latin-1")

    def lines(self) -> set[int]:
        return {number for number, *_, is_measured in self._code if is_measured} - self._excluded

    def excluded_lines(self) -> set[int]:
        return self._excluded

    @functools.cached_property
    def _code(self) -> list[tuple[int, int, int, str, bool]]:
        try:
            return _native.code_lines(self.filename, self._bytes, self._encoding)
        except SyntaxError as error:
            raise NotPython(str(error)) from error

    @functools.cached_property
    def _excluded(self) -> set[int]:
        """As in a module, a match on a header leaves out its whole block."""
        text, matched = re.sub(r"\r\n?", "\n", self.source()), set[int]()
        for pattern in self._exclusions:
            for found in re.finditer(pattern, text, re.MULTILINE):
                first = text.count("\n", 0, found.start()) + 1
                matched.update(range(first, first + found[0].count("\n") + 1))
        excluded = set[int]()
        for first, last, last_of_block, *_ in self._code:
            if not matched.isdisjoint(range(first, last + 1)):
                excluded.update(range(first, last_of_block + 1))
        return excluded
