"""The steps of a migration, in order."""

import os
import sys
from pathlib import Path
from typing import Any

from .apache.translate import translate
from .conversion import Conversion
from .diff import unified_diff
from .discovery import Discovery
from .edits import line_number
from .folder import Listing, check_destination, list_folder, write_copy
from .report import MigrationError, Report, printable
from .settings import FILE_NAME, WHY_PROCESSES, read_settings, render_settings


def migrate(old: Path, new: Path | None, apache: Path | None, diff: bool) -> int:
    if not old.is_dir():
        raise MigrationError(f"{old} is not a folder")
    if new is None and not diff:
        raise MigrationError("name the folder to write with -o NEW, or pass --diff")
    root = old.resolve()
    if new is not None and not diff:
        check_destination(root, new.resolve())
    report = Report(root)
    listing = list_folder(root, report)
    site, contents = _plan(listing, apache, report)
    if new is None or diff:
        for path, content in sorted(contents.items()):
            before = path.read_bytes() if path.exists() else None
            sys.stdout.buffer.writelines(unified_diff(report.name(path), before, content))
        sys.stdout.flush()
        print(report.render() + _summary(len(contents), "to change", report), file=sys.stderr)
    else:
        write_copy(listing, new.resolve(), contents, report)
        print(report.render() + _summary(len(contents), "changed", report))
        if site / FILE_NAME in contents:
            print(f'{FILE_NAME} sets isolation = "process". {WHY_PROCESSES}')
        print(printable(f"Try it with: psp serve --dev {new / site.relative_to(root)}"))
    return 1 if report.count("error") else 0


def _plan(listing: Listing, apache: Path | None, report: Report) -> tuple[Path, dict[Path, bytes]]:
    """The folder to serve, and the new content of each file that changes."""
    root = listing.root
    site, settings, home = _settings(listing, apache, report)
    found = Discovery(root, site, listing.files, settings, report)
    found.find()
    _report_old_paths(found, home, report)
    contents = Conversion(listing, found, report).run()
    is_migrated = not settings and any(path.name == FILE_NAME for path in listing.files)
    if not is_migrated and not (site / FILE_NAME).exists():
        contents[site / FILE_NAME] = render_settings(settings).encode()
    return site, contents


def _settings(
    listing: Listing, apache: Path | None, report: Report
) -> tuple[Path, dict[str, Any], str]:
    """The folder to serve, its settings, and the site's path on the old server."""
    root = listing.root
    if (root / FILE_NAME).exists() and not apache:
        return root, read_settings(root / FILE_NAME), str(root)
    # A linked .htaccess restricts like any other.
    linked = [path for link in listing.links for path in (link, link / ".htaccess")]
    files = listing.files + [path for path in linked if os.path.isfile(path)]
    layout, settings = translate(root, files, apache, report)
    existing = layout.site_folder / FILE_NAME
    if existing.exists():
        report.add("review", existing, 0, f"is kept as it is, with nothing from {apache}")
        settings = read_settings(existing)
    return layout.site_folder, settings, str(layout.home)


def _report_old_paths(found: Discovery, home: str, report: Report) -> None:
    for source in (source for unit in found.units for source in unit.sources.values()):
        for quote in "'\"":
            start = source.text.find(f"{quote}{home}/")
            if start >= 0:
                message = f"{home} is the old site's folder; use a path from __file__"
                report.add("review", source.path, line_number(source.text, start), message)


def _summary(changed: int, verb: str, report: Report) -> str:
    return (
        f"{changed} {'file' if changed == 1 else 'files'} {verb}, {report.count('error')} failed, "
        f"{report.count('review') + report.count('denied')} to review."
    )
