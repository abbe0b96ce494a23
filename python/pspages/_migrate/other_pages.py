"""Names the pages that Apache ran by other means than mod_python."""

import re
from pathlib import Path

from .report import Report

_PHP = re.compile(r"\.(php\d?|phtml)")
_PRINTS_HEADER = re.compile(
    rb"""(?i)\b(print|echo|write)\b[^\n]{0,20}["']content-type:|\buse CGI\b"""
)
_SEARCHED = 1 << 16


def report_other_pages(files: list[Path], site: Path, report: Report) -> None:
    for file in (file for file in files if file.is_relative_to(site)):
        if any(part.startswith(".") for part in file.relative_to(site).parts):
            continue
        if _PHP.fullmatch(file.suffix.lower()):
            report.add("breaks", file, 0, "PHP does not run here; serve these pages from a proxy")
        elif _is_cgi(file, site):
            report.scripts.discard(file)
            report.add("breaks", file, 0, "CGI does not run here; serve these pages from a proxy")


def _is_cgi(file: Path, site: Path) -> bool:
    if file.suffix.lower() in (".cgi", ".fcgi"):
        return True
    try:
        with file.open("rb") as opened:
            script = opened.read(_SEARCHED) if opened.read(2) == b"#!" else b""
    except OSError:
        # Copying the file will report it.
        return False
    is_placed = "cgi-bin" in file.relative_to(site).parts
    return (
        bool(script)
        and b"mod_python" not in script
        and (is_placed or bool(_PRINTS_HEADER.search(script)))
    )
