"""The steps of a migration, in order."""

import os
import re
import sys
from pathlib import Path, PurePosixPath
from typing import Any

from pspages._tools.terminal import counted, printable

from .apache.layout import Layout
from .apache.translate import translate
from .conversion import Conversion
from .diff import unified_diff
from .discovery import Discovery
from .document_root import link_prefix
from .entry_points import suggest_locations
from .folder import Listing, check_destination, list_folder, write_copy
from .library_changes import report_library_changes
from .old_paths import follow_sys_path, report_old_home
from .other_pages import report_other_pages
from .packages import fold_copies
from .report import FILE_NAME as REPORT_NAME
from .report import MigrationError, Report
from .settings import FILE_NAME, WHY_PROCESSES, read_settings, render_settings
from .site_code import follow_imports

_PY2_CALL = re.compile(rb"\bpy2_*\.\w+\(")


def migrate(
    old: Path,
    new: Path | None,
    apache: Path | None,
    diff: bool,
    server_path: str | None,
    python: int | None,
) -> int:
    if not old.is_dir():
        raise MigrationError(f"{old} is not a folder")
    if new is None and not diff:
        raise MigrationError("name the folder to write with -o NEW, or pass --diff")
    if server_path is not None and not server_path.startswith("/"):
        raise MigrationError("--server-path takes a path that starts with /")
    root = old.resolve()
    if new is not None and not diff:
        check_destination(root, new.resolve())
    report = Report(root)
    listing = list_folder(root, report)
    site, contents = _plan(listing, apache, server_path, python, report)
    if new is None or diff:
        for path, content in sorted(contents.items()):
            before = path.read_bytes() if path.exists() else None
            sys.stdout.buffer.writelines(unified_diff(report.name(path), before, content))
        sys.stdout.flush()
        for link, target in listing.new_links.items():
            report.add("breaks", link, 0, f"the patch lacks this link to {target}; make it by hand")
        print(report.whole() + _summary(len(contents), "to change", report), file=sys.stderr)
    else:
        write_copy(listing, new.resolve(), contents, report)
        _tell(report, new / REPORT_NAME, bool(contents))
        print(_summary(len(contents), "changed", report))
        if calls := sum(len(_PY2_CALL.findall(content)) for content in contents.values()):
            print(f"Python 2's meaning is kept by {counted(calls, 'call')} of pspages.py2.")
        if site / FILE_NAME in contents:
            print(f'{FILE_NAME} sets isolation = "process". {WHY_PROCESSES}')
        print(printable(f"Try it with: psp serve --dev {new / site.relative_to(root)}"))
    return 1 if report.count("error") else 0


def _tell(report: Report, file: Path, has_changes: bool) -> None:
    # A second run changes nothing, so it neither adds this file nor replaces it.
    if not has_changes or os.path.lexists(file) or not report.whole():
        print(report.whole(), end="")
        return
    file.write_text(report.whole(), encoding="utf-8")
    print(report.brief() + printable(f"The whole report is in {file}, which is never served."))


def _plan(
    listing: Listing,
    apache: Path | None,
    server_path: str | None,
    python: int | None,
    report: Report,
) -> tuple[Path, dict[Path, bytes]]:
    """The folder to serve, and the new content of each file that changes."""
    layout, settings = _settings(listing, apache, server_path, report)
    site = layout.site_folder
    is_migrated = not settings and any(path.name == FILE_NAME for path in listing.files)
    writes_settings = not is_migrated and not (site / FILE_NAME).exists()
    if writes_settings and (added := follow_sys_path(listing.files, layout, report)):
        settings["python_path"] = list(dict.fromkeys([*settings.get("python_path", []), *added]))
    found = Discovery(listing.root, site, listing.files, settings, report)
    found.find()
    follow_imports(found, site, settings, writes_settings, report)
    if writes_settings and (link := link_prefix(found.units, layout, settings, report)):
        listing.new_links[link] = site
    sources = {path for unit in found.units for path in unit.sources}
    report_old_home(
        sources,
        [file for file in listing.files if not (apache and file.samefile(apache))],
        layout,
        report,
    )
    conversion = Conversion(listing, found, report)
    was_converted = is_migrated or "legacy_bytes" in settings
    is_python2 = conversion.is_python2(python, was_converted)
    contents = conversion.run(is_python2, is_certain=python == 2)
    if not (is_python2 or python or was_converted):
        conversion.ask_for_version()
    if is_python2 and not settings.get("legacy_bytes"):
        settings = {"legacy_bytes": True} | settings
        if not writes_settings:
            report.add("breaks", site / FILE_NAME, 0, "is kept as it is; add `legacy_bytes = true`")
    modules = found.survey.modules
    report_library_changes(found.units, fold_copies(found.units, report), modules, report)
    report_other_pages(listing.files, site, report)
    if writes_settings:
        contents[site / FILE_NAME] = render_settings(settings).encode()
        if not apache and not any(table.get("handler") for table in settings.get("location", [])):
            suggest_locations(found.units, listing.files, site, modules, report)
    return site, contents


def _settings(
    listing: Listing, apache: Path | None, server_path: str | None, report: Report
) -> tuple[Layout, dict[str, Any]]:
    root = listing.root
    if (root / FILE_NAME).exists() and not apache:
        home = PurePosixPath(server_path or root)
        return Layout(root, home, home), read_settings(root / FILE_NAME)
    # A linked .htaccess restricts like any other.
    linked = [path for link in listing.links for path in (link, link / ".htaccess")]
    files = listing.files + [path for path in linked if os.path.isfile(path)]
    layout, settings = translate(root, files, listing.folders, apache, server_path, report)
    existing = layout.site_folder / FILE_NAME
    if existing.exists():
        report.add("breaks", existing, 0, f"is kept as it is, with no rule from {apache}")
        settings = read_settings(existing)
    return layout, settings


def _summary(changed: int, verb: str, report: Report) -> str:
    return (
        f"{counted(changed, 'file')} {verb}. "
        f"Causes: {report.count('denied')} closed, {report.count('error')} failed, "
        f"{report.count('breaks')} will break, {report.count('review')} worth a look."
    )
