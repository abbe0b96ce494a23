"""Closes the other URLs of a file that a pattern closes, such as its folder's for an index."""

from pathlib import Path

from . import patterns
from .locations import Table


def close_side_doors(
    closed: list[str], files: list[Path], site: Path, settings: Table
) -> list[Table]:
    """Apache matched the file's own URL too. A [[redirect]] sees only the requested one."""
    matchers = [matcher for pattern in closed if (matcher := patterns.matcher(pattern))]
    indexes = settings["index"] or ["index.psp", "index.html"]
    clean = (".psp", ".html", ".htm", ".shtml", ".py", *settings["page_extensions"])
    tables = []

    def is_closed(url: str) -> bool:
        return any(matcher.search(url) for matcher in matchers)

    for file in (file for file in files if matchers and file.is_relative_to(site)):
        url = f"/{file.relative_to(site)}"
        others = [url.removesuffix(file.name)] if file.name in indexes else []
        if settings["clean_urls"] and file.suffix in clean:
            others.append(url.removesuffix(file.suffix))
        if is_closed(url) and not all(map(is_closed, others)):
            tables.append({"path": url, "deny": True})
    return tables
