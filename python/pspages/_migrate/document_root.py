"""Keeps paths that start at `req.document_root()` right for a site that was below it."""

import re
from pathlib import Path
from typing import Any

from .apache.layout import Layout
from .report import Report
from .unit import Unit

_USE = re.compile(
    r"""(?:\bdocument_root\(\)|\bDOCUMENT_ROOT["'][\])])(?:\s*[+,]\s*["']/?(?P<top>[\w-]+)/)?"""
    r"""|\bset_error_page\(\s*["']/(?P<folder>[\w-]+)/"""
)


def link_prefix(
    units: list[Unit], layout: Layout, settings: dict[str, Any], report: Report
) -> Path | None:
    """The place for a link back to the site's folder, if the code needs one.

    The copy has no folder above it that could be its document root. With the link, the site's own
    folder serves as one: `/shop/a.txt` below it is the site's `a.txt`.
    """
    site, prefix = layout.site_folder, layout.url_prefix
    uses = [
        (unit.place(found.start()), found["top"] or found["folder"])
        for unit in units
        for found in _USE.finditer(unit.python)
    ]
    link = site / prefix.lstrip("/")
    first = site / prefix.lstrip("/").partition("/")[0]
    is_taken = first.is_symlink() or any(site.glob(f"{first.name}.*")) or first.exists()
    is_linked = bool(uses and prefix) and not is_taken
    for place, top in uses:
        if is_linked and top in (None, first.name):
            message = f"the document root is now the site's folder, with a link for {prefix} in it"
            report.add("review", *place, message)
        elif prefix or (top and not (site / top).exists()):
            message = "the document root is now the site's own folder; correct the path from it"
            report.add("breaks", *place, message)
    if not is_linked:
        return None
    # Through the link, a visitor would get past the rules that go by the URL alone.
    settings.setdefault("location", []).append({"path": prefix, "deny": True})
    return link
