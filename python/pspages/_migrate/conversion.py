"""Converts all of a site's Python, and checks that the result compiles."""

import contextlib
import re
import tempfile
from collections import defaultdict
from pathlib import Path

from .code.convert import Mode, convert
from .code.dialect import hints_at_python2, is_written_for_python3, leans_to_python3, python3_error
from .code.job import Changes, Note
from .code.tabs import expand_mixed_tabs
from .discovery import Discovery
from .edits import Edit, apply, first_clash, line_number
from .encoding import Source, check_module_encoding
from .folder import Listing, copy_structure
from .placement import place
from .report import Report, SourceError
from .unit import Unit, load_page
from .workers import each


class Conversion:
    def __init__(self, listing: Listing, found: Discovery, report: Report) -> None:
        self._listing, self._old, self._found, self._report = listing, listing.root, found, report
        self._edits: dict[Path, set[Edit]] = defaultdict(set)
        modules = found.survey.modules
        # The files with code whose meaning depends on the version, where that is not Python 2.
        self._in_doubt: list[Path] = []
        self._newer = {unit for unit in found.units if is_written_for_python3(unit, modules)}
        self._sources = {
            path: source for unit in found.units for path, source in unit.sources.items()
        }

    def is_python2(self, stated: int | None, was_converted: bool) -> bool:
        """A site ran on one interpreter, so any file that needs Python 2 speaks for the rest."""
        if stated == 3 or (stated and not was_converted):
            return stated == 2
        units = self._found.units
        older = [unit for unit in units if unit not in self._newer]
        older.sort(key=lambda unit: python3_error(unit.python) is None)
        with contextlib.closing(
            each("looking for Python 2 in", self._needs_python2, older)
        ) as answers:
            if any(needs is True for _, needs in answers):
                return True
        # Such hints outlast a conversion, and a second one must change nothing.
        return not was_converted and hints_at_python2(older, units, self._found.survey.modules)

    def run(self, is_python2: bool, is_certain: bool) -> dict[Path, bytes]:
        """The new content of each file that changes."""
        units, newer = self._found.units, self._newer

        def changes_of(unit: Unit) -> Changes:
            if unit in newer:
                return self._review(unit)
            is_old = is_python2 and (
                is_certain or not leans_to_python3(unit) or self._needs_python2(unit)
            )
            return convert(unit, self._found.survey, Mode.PYTHON2 if is_old else Mode.EITHER)

        converted = []
        for unit, changes in each("converting", changes_of, units):
            try:
                if isinstance(changes, SourceError):
                    raise changes
                self._add_notes(unit, changes)
                if changes.depends_on_version:
                    self._in_doubt.append(unit.path)
                if unit not in newer:
                    self._add_edits(unit, changes)
                    converted.append(unit)
            except SourceError as error:
                self._report.fail(error)
        contents = self._contents()
        self._verify(converted, contents)
        return contents

    def ask_for_version(self) -> None:
        """For a site that shows neither version, where the answer would change its code."""
        for path in [] if self._newer else self._in_doubt:
            message = "this reads as Python 2 and 3; if it ran on 2, migrate again with --python 2"
            self._report.add("breaks", path, 0, message)

    def _needs_python2(self, unit: Unit) -> bool:
        """Only what gets converted counts, or a second run would find Python 2 again."""
        try:
            changes = convert(unit, self._found.survey, Mode.PROBE)
            edits = place(unit, changes)
        except SourceError:
            return False
        has_tabs = not unit.is_page and expand_mixed_tabs(unit.python) != unit.python
        return has_tabs or any(path.is_relative_to(self._old) for path in edits)

    def _review(self, unit: Unit) -> Changes:
        changes = convert(unit, self._found.survey, Mode.PROBE)
        doubt = "this looks like Python 2, but is left alone: the code around it is for Python 3"
        changes.notes += [Note(edit.start, doubt, "review") for edit in changes.edits]
        return changes

    def _add_edits(self, unit: Unit, changes: Changes) -> None:
        merged = {path: edits | self._edits[path] for path, edits in place(unit, changes).items()}
        for path, edits in merged.items():
            if not path.is_relative_to(self._old):
                raise SourceError(path, 0, "needs converting, but lies outside the site")
            if clash := first_clash(edits):
                line = line_number(self._sources[path].text, clash.start)
                raise SourceError(
                    path, line, "its pages need different changes; convert it by hand"
                )
        self._edits |= merged

    def _add_notes(self, unit: Unit, changes: Changes) -> None:
        self._report.packages |= changes.packages
        for offset, advice, level in changes.notes:
            self._report.add(level, *unit.place(offset), advice)

    def _contents(self) -> dict[Path, bytes]:
        modules = {unit.path for unit in self._found.units if not unit.is_page}
        contents = {}
        for path, source in self._sources.items():
            text = apply(source.text, self._edits[path])
            try:
                if path in modules:
                    content = self._module_content(source, text)
                else:
                    content = source.raw if text == source.text else source.encode(text)
            except SourceError as error:
                self._report.fail(error)
                continue
            if content != source.raw:
                contents[path] = content
        return contents

    def _module_content(self, source: Source, text: str) -> bytes:
        text = expand_mixed_tabs(text)
        if source.path.suffix != ".py" and text != source.text:
            text = re.sub(r"\A(#!.*\bpython)(2[.\d]*)?(?=\s)", r"\g<1>3", text)
        if source.encoding.startswith("utf-16"):
            self._report.add("review", source.path, 0, "now UTF-8, since Python reads no UTF-16")
            return re.sub(r"\A((?:.*\n)?#.*coding[:=]\s*)[-\w.]+", r"\1utf-8", text).encode()
        content = source.raw if text == source.text else source.encode(text)
        try:
            check_module_encoding(source.path, content)
        except SourceError as error:
            self._report.fail(error)
        if problem := python3_error(text):
            self._report.add("error", source.path, problem.lineno or 0, _still_wrong(problem))
        return content

    def _verify(self, units: list[Unit], contents: dict[Path, bytes]) -> None:
        """Reads each page back as the server will. Errors get the line numbers of the copy."""
        with tempfile.TemporaryDirectory() as name:
            stage = Path(name, "site").resolve()
            copy_structure(self._listing, stage)
            for path, source in self._sources.items():
                if path.is_relative_to(self._old):
                    copy = stage / path.relative_to(self._old)
                    copy.write_bytes(contents.get(path, source.raw))
            for unit in (unit for unit in units if unit.is_page):
                try:
                    copy = stage / unit.path.relative_to(self._old)
                    page = load_page(copy, stage, self._found.encoding_of(unit))
                    if problem := python3_error(page.python):
                        raise page.error_on_line(problem.lineno or 0, _still_wrong(problem))
                except SourceError as error:
                    is_staged = error.path.is_relative_to(stage)
                    path = self._old / error.path.relative_to(stage) if is_staged else error.path
                    self._report.add("error", path, error.line, error.message)


def _still_wrong(problem: SyntaxError) -> str:
    return f"still not valid Python 3: {problem.msg}"
