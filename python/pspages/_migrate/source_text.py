"""Reads Python of either version without parsing it, so that a broken file tells something too."""

import re
from collections.abc import Iterator

_STRING_OR_COMMENT = re.compile(
    r"""#[^\r\n]*|('''|\"\"\")(?:\\[\s\S]|[^\\])*?\1|(['"])(?:\\(?:\r\n|[\s\S])|[^\\\n])*?\2"""
)
_IMPORT = re.compile(
    r"(?m)(?:^|[;:])[ \t]*(?:from[ \t]+([\w.]+)[ \t]+)?import\b[ \t]*(\([^()]*\)|[^;\r\n]+)"
)


def strings_of(python: str) -> list[str]:
    """Each with its quotes."""
    return [found[0] for found in _STRING_OR_COMMENT.finditer(python) if found[0][0] != "#"]


def bare(python: str) -> str:
    """Without comments and with empty strings. All else stays at its offset."""

    def blank(found: re.Match[str]) -> str:
        return ("" if found[0][0] == "#" else '""').ljust(len(found[0]))

    return _STRING_OR_COMMENT.sub(blank, python)


def imports_of(python: str) -> Iterator[tuple[str, list[str]]]:
    """Each module, with the names that `from` takes out of it."""
    for source, listing in _IMPORT.findall(re.sub(r"\\\r?\n", " ", bare(python))):
        names = [words[0] for item in listing.strip("()").split(",") if (words := item.split())]
        yield from [(source, names)] if source else ((name, []) for name in names)
