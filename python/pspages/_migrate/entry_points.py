"""Modules that look as if Apache ran them, for a site whose configuration is unknown."""

import re
from pathlib import Path

from .report import Report
from .settings import toml_string
from .unit import Unit

_HANDLER = re.compile(r"(?m)^def\s+handler\s*\(\s*\w+\s*[,)]")
_PUBLISHED = re.compile(r"(?m)^def\s+(?:index\s*\(|[a-zA-Z]\w*(?<!handler)\s*\(\s*req\b)")
_UNSURE = "but nothing says that it was; pass --apache, or add the location below"


def suggest_locations(units: list[Unit], site: Path, report: Report) -> None:
    """Only the owner can tell, so nothing is published."""
    modules = [
        unit
        for unit in units
        if unit.path.suffix == ".py" and unit.path.is_relative_to(site) and not unit.is_page
    ]
    handlers = [unit.path for unit in modules if _HANDLER.search(unit.python)]
    published = [
        unit.path
        for unit in modules
        if _PUBLISHED.search(unit.python) and unit.path not in handlers and unit.path.name[0] != "_"
    ]
    for path in published:
        report.add("breaks", path, 0, f"looks published, {_UNSURE}")
    for path in handlers:
        report.add("breaks", path, 0, f"looks like a handler, {_UNSURE}")
    if published:
        first = min(published, key=lambda path: len(path.parts))
        names = "|".join(re.escape(path.stem) for path in published if path.parent == first.parent)
        only = f"files = {toml_string(f'^({names})([.]py)?$')}"
        report.suggestions += _location(first.parent, site, only, "mod_python.publisher")
    if handlers:
        first = min(handlers, key=lambda path: len(path.parts))
        name = first.parent.name if first.stem == "__init__" else first.stem
        report.suggestions += _location(first.parent, site, None, name)


def _location(folder: Path, site: Path, limit: str | None, handler: str) -> list[str]:
    path = f"path = {toml_string(str('/' / folder.relative_to(site)))}"
    return ["[[location]]", path, *filter(None, [limit]), f"handler = {toml_string(handler)}"]
