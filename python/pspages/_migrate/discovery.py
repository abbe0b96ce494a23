"""Finds the site's Python: in modules, in pages, and in templates of any name."""

import re
from pathlib import Path
from typing import Any

from pspages import _native

from .apache.layout import covers
from .apache.patterns import matcher
from .code.dialect import python3_error
from .code.survey import Facts, Survey
from .encoding import byte_order_mark, text_to_search
from .modules import SiteModules
from .report import Report, SourceError
from .unit import Unit, load_module, load_page
from .workers import each

_TEMPLATE_SUFFIXES = (".inc", ".psp_", ".tmpl", ".tpl")
# These use `<%` for another language.
_FOREIGN_SUFFIXES = (".asp", ".aspx", ".css", ".ejs", ".erb", ".js", ".jsp", ".py", ".pyc")
_FALLBACK_ENCODING = "windows-1252"


class Discovery:
    def __init__(
        self, old: Path, site: Path, files: list[Path], settings: dict[str, Any], report: Report
    ) -> None:
        self._old, self._site, self._settings, self._report = old, site, settings, report
        # Hidden folders belong to version control or to a virtual environment.
        self._files = [
            file
            for file in files
            if not any(part.startswith(".") for part in file.relative_to(old).parts[:-1])
        ]
        search_path = [(site / name).resolve() for name in [".", *settings.get("python_path", [])]]
        self.survey = Survey(SiteModules(old, search_path, self._files))
        self.units: list[Unit] = []
        # Those that failed, and those that need no converting.
        self.unparsed: list[Unit] = []
        # Pages whose encoding nothing declares, with the error that reading them gave.
        self._undeclared: dict[Path, SourceError] = {}

    def find(self) -> None:
        modules = []
        for file in self._files:
            if (file.suffix == ".py" or _is_script(file)) and not self._is_page(file):
                try:
                    modules.append(load_module(file))
                except SourceError as error:
                    self._report.fail(error)
        for _, failure in self._admit(modules):
            self._report.fail(failure)
        pages = [file for file in self._files if self._is_page(file)]
        binaries = {file for file in pages if _is_binary(file)}
        for file in binaries:
            self._report.add("review", file, 0, "is binary, and so no page; rename or remove it")
        self._add_pages([file for file in pages if file not in binaries], are_certain=True)
        known = {*pages, *(path for unit in self.units for path in unit.sources)}
        others = [file for file in self._files if file not in known]
        self._add_pages([file for file in others if self._is_template(file)], are_certain=False)
        self._settle_encoding()

    def encoding_of(self, unit: Unit) -> str | None:
        return (
            _FALLBACK_ENCODING if unit.path in self._undeclared else self._settings.get("encoding")
        )

    def _admit(self, units: list[Unit]) -> list[tuple[Path, SourceError]]:
        """Returns the failures."""
        failures = []
        for unit, outcome in each("reading", self._look_at, units):
            if isinstance(outcome, SourceError):
                failures.append((unit.path, outcome))
            if isinstance(outcome, Facts):
                self.survey.merge(outcome)
                self.units.append(unit)
            else:
                self.unparsed.append(unit)
        return failures

    def _look_at(self, unit: Unit) -> Facts | None:
        try:
            return Facts.of(unit, self.survey.modules)
        except SourceError:
            # fissix lacks the newest syntax, and such code needs no converting.
            if python3_error(unit.python):
                raise
            return None
        except RecursionError as error:
            raise SourceError(unit.path, 0, "is nested too deeply to convert") from error

    def _add_pages(self, files: list[Path], are_certain: bool) -> None:
        loaded: dict[Path, Unit | SourceError] = {}
        for file in files:
            try:
                loaded[file] = self._load_page(file)
            except SourceError as error:
                loaded[file] = error
        # An include need not make sense alone, so it is converted only as part of its pages.
        units = [unit for unit in loaded.values() if isinstance(unit, Unit)]
        included = {path for unit in units for path in unit.sources if path != unit.path}
        failures = [
            (file, error) for file, error in loaded.items() if isinstance(error, SourceError)
        ]
        failures += self._admit([unit for unit in units if unit.path not in included])
        for file, failure in failures:
            if file in included:
                continue
            if are_certain or self._is_named(file):
                self._report.fail(failure)
            else:
                message = f"left alone, as it does not read as a template: {failure.message}"
                self._report.add("review", failure.path, failure.line, message)

    def _load_page(self, file: Path) -> Unit:
        encoding = self._settings.get("encoding")
        try:
            return load_page(file, self._old, encoding)
        except SourceError as error:
            if encoding:
                raise
            unit = load_page(file, self._old, _FALLBACK_ENCODING)
            self._undeclared[file] = error
            return unit

    def _settle_encoding(self) -> None:
        """The fallback becomes the site's encoding, unless that would garble another page."""
        is_safe = not (self._site / "psp.toml").exists() and all(
            source.raw.isascii()
            or byte_order_mark(source.raw)
            or _is_fallback(source.raw, source.text)
            for unit in self.units
            if unit.is_page
            for source in unit.sources.values()
        )
        for error in self._undeclared.values():
            if is_safe:
                self._settings["encoding"] = _FALLBACK_ENCODING
                message = f"not UTF-8; psp.toml now says {_FALLBACK_ENCODING}, which is a guess"
                self._report.add("review", error.path, error.line, message)
            else:
                self._report.fail(error)

    def _is_page(self, file: Path) -> bool:
        if file.suffix.lower() in (".psp", *self._settings.get("page_extensions", [])):
            return True
        if not file.is_relative_to(self._site):
            return False
        url, handler = f"/{file.relative_to(self._site)}", None
        for table in self._settings.get("location", []):
            names = matcher(table.get("files", ""))
            is_for_file = names and names.search(file.name)
            if is_for_file and file.suffix in table.get("extensions", [file.suffix]):
                handler = table.get("handler", handler) if covers(table["path"], url) else handler
        is_handled = handler in ("mod_python.psp", ["mod_python.psp"])
        return is_handled and file.suffix not in _FOREIGN_SUFFIXES and _has_tags(file)

    def _is_named(self, file: Path) -> bool:
        strings = self.survey.strings
        return self.survey.uses_templates and any(Path(text).name == file.name for text in strings)

    def _is_template(self, file: Path) -> bool:
        if file.suffix in _FOREIGN_SUFFIXES:
            return False
        # The code may put the name together, and then only the extension shows.
        is_likely = file.suffix in _TEMPLATE_SUFFIXES or (
            self.survey.uses_templates
            and any(text.endswith(file.suffix or file.name) for text in self.survey.strings)
        )
        return is_likely and _has_tags(file)


def _is_fallback(raw: bytes, text: str) -> bool:
    """Whether these bytes were read as the fallback, and are surely not UTF-8."""
    is_utf8 = "\ufffd" not in raw.decode(errors="replace")
    return not is_utf8 and raw.decode("cp1252", "ignore") == re.sub("[\x80-\x9f]", "", text)


def _is_script(file: Path) -> bool:
    try:
        with file.open("rb") as opened:
            return bool(re.match(rb"#!.*\bpython[\d.]*\s", opened.readline(200)))
    except OSError:
        # Copying the file will report it.
        return False


def _is_binary(file: Path) -> bool:
    text = text_to_search(file)
    return "\0" in text and "\ufffd" in text


def _has_tags(file: Path) -> bool:
    text = text_to_search(file)
    return "<%" in text and "\0" not in text and not _native.has_only_formats(text.encode())
