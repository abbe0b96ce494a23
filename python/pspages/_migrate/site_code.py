"""Settles which modules are the site's code and where they are found, before they are converted."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

from .apache.layout import covers
from .discovery import Discovery
from .entry_points import may_answer_requests
from .module_folders import join_module_folders
from .reach import Reach
from .report import Report


def follow_imports(
    found: Discovery, site: Path, settings: dict[str, Any], may_set: bool, report: Report
) -> None:
    """Tells the report which modules no page imports. With `may_set`, completes `python_path`."""
    modules, units = found.survey.modules, [*found.units, *found.unparsed]
    tables = settings.get("location", [])
    handlers = [
        (name.partition("::")[0], site / table["path"].lstrip("/") / "index")
        for table in tables
        for name in _handlers_in(table)
    ]
    starts = [path for name, user in handlers for path in modules.files_behind(name, user)]
    starts += [
        unit.path
        for unit in units
        if unit.is_page or may_answer_requests(unit) or _is_published(unit.path, site, settings)
    ]
    reached = Reach(units, modules).units_from(starts)
    if may_set and (joined := join_module_folders(reached, handlers, modules, report)):
        added = [modules.name_of(folder) for folder in joined]
        settings["python_path"] = [*settings.get("python_path", []), *added]
    # With nothing to start from, no module stands out.
    if reached:
        modules.scripts = {unit.path for unit in units} - {unit.path for unit in reached}
        report.scripts |= modules.scripts


def _handlers_in(table: dict[str, Any]) -> Iterator[str]:
    for key, value in table.items():
        if key.endswith("_filters"):
            yield from value.values()
        elif key.endswith("handler") or key == "around":
            yield from filter(None, [value] if isinstance(value, str) else value)


def _is_published(file: Path, site: Path, settings: dict[str, Any]) -> bool:
    mounts = {"/": site} | {
        url: (site / folder).resolve() for url, folder in settings.get("aliases", {}).items()
    }
    return any(
        covers(table["path"], str(url / file.relative_to(folder)))
        for table in settings.get("location", [])
        if any(
            name.startswith("mod_python.") for name in set(_handlers_in(table)) - {"mod_python.psp"}
        )
        for url, folder in mounts.items()
        if file.is_relative_to(folder)
    )
