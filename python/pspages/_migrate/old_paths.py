"""Paths on the old server that the site's files hold."""

import os
import re
from collections.abc import Iterator
from pathlib import Path

from .apache.layout import Layout
from .edits import LINE_END
from .encoding import text_to_search
from .report import Report

_CODE = (".py", ".psp", ".inc", ".tmpl", ".tpl")
_SETTINGS = (".cfg", ".conf", ".ini", ".json", ".sh", ".yaml", ".yml")
_CHANGES_SYS_PATH = re.compile(
    r"\bsys\.path\s*(?:\.(?:append|insert|extend)\s*\(|(?:\[[^\]]*\]\s*)?\+?=(?!=))|\baddsitedir\("
)
# One that is added to another string is no path by itself.
_WHOLE_PATH = re.compile(r"""[(\[,]\s*[ru]?(["'])(/[^"'%{]+)\1(?=\s*[)\],])""")
_APACHE = re.compile(r"(?i)\s*(<Directory|<VirtualHost|DocumentRoot|PythonHandler)\s")
_QUOTED_PATH = re.compile(r"""["'](/[\w./~-]+)""")
_OPENS = re.compile(r"""(?:(?<![\w.])(?:file|execfile)|(?<!url)open)\(\s*[ru]?["'](/[\w./~-]+)/""")


def _lines(file: Path) -> Iterator[tuple[int, str]]:
    text = text_to_search(file)
    for number, line in enumerate(LINE_END.split(text), 1):
        if not line.lstrip().startswith("#") or "%>" in line:
            yield number, line


def follow_sys_path(files: list[Path], layout: Layout, report: Report) -> list[str]:
    """Reports what code adds to `sys.path`, and returns the folders of the site among that."""
    folders = []
    for file in (file for file in files if file.suffix in _CODE):
        for number, line in _lines(file):
            changes = _CHANGES_SYS_PATH.search(line)
            for _, text in _WHOLE_PATH.findall(line, changes.start()) if changes else []:
                if folder := layout.folder_in_site(text):
                    folders.append(folder)
                    message = f"the sys.path entry {text} is now python_path's {folder}; remove it"
                    report.add("review", file, number, message)
                elif not Path(text).exists():
                    message = f"the sys.path entry {text} is not here; add a copy to python_path"
                    report.add("breaks", file, number, message)
    return folders


def _has_settings(file: Path) -> bool:
    """Apache's own are of no more use."""
    return file.suffix in _SETTINGS and not any(_APACHE.match(line) for _, line in _lines(file))


def report_old_home(sources: set[Path], files: list[Path], layout: Layout, report: Report) -> None:
    lines = [
        (file, number, line)
        for file in sorted(sources.union(filter(_has_settings, files)))
        for number, line in _lines(file)
        if "/" in line
    ]
    guesses = {layout.home_in(text) for *_, line in lines for text in _QUOTED_PATH.findall(line)}
    homes = sorted(str(home) for home in {layout.known_home, *guesses} if home)
    mention = re.compile(rf"(?<![\w.])({'|'.join(map(re.escape, homes))})(?![\w.-])")
    for file, number, line in lines:
        if _CHANGES_SYS_PATH.search(line):
            continue
        if found := mention.search(line):
            message = f"{found[1]} is the old site's folder; use a path from __file__"
            report.add("breaks", file, number, message)
        elif (found := _OPENS.search(line)) and not os.path.isdir(found[1]):
            report.add("breaks", file, number, f"the folder {found[1]} is not here")
