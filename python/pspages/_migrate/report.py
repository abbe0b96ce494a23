"""What the migration has to tell its user."""

from dataclasses import dataclass
from pathlib import Path
from typing import Literal

Level = Literal["error", "denied", "review", "skipped"]

_HEADINGS: dict[Level, str] = {
    "skipped": "Apache directives that were not carried over",
    "review": "To review",
    "denied": "Closed until you decide",
    "error": "Failed",
}


class MigrationError(Exception):
    """Stops the whole migration before anything is written."""


class SourceError(Exception):
    """Stops the work on one file. Line 0 stands for the file as a whole."""

    def __init__(self, path: Path, line: int, message: str) -> None:
        super().__init__(f"{path}:{line}: {message}")
        self.path, self.line, self.message = path, line, message


@dataclass(frozen=True, order=True)
class _Entry:
    path: Path
    line: int
    level: Level
    message: str


class Report:
    def __init__(self, root: Path) -> None:
        self._root = root
        # A set, since an include is seen once for each page that uses it.
        self._entries: set[_Entry] = set()

    def add(self, level: Level, path: Path, line: int, message: str) -> None:
        self._entries.add(_Entry(path, line, level, message))

    def fail(self, error: SourceError) -> None:
        self.add("error", error.path, error.line, error.message)

    def count(self, level: Level) -> int:
        return sum(entry.level == level for entry in self._entries)

    def name(self, path: Path) -> str:
        return str(path.relative_to(self._root) if path.is_relative_to(self._root) else path)

    def render(self) -> str:
        """The gravest section comes last, where a terminal leaves it in view."""
        lines = []
        for level, heading in _HEADINGS.items():
            if entries := sorted(entry for entry in self._entries if entry.level == level):
                lines += [f"{heading}:", *map(self._line, entries), ""]
        return "".join(f"{line}\n" for line in lines)

    def _line(self, entry: _Entry) -> str:
        place = self.name(entry.path) + (f":{entry.line}" if entry.line else "")
        return printable(f"  {place}: {entry.message}")


def printable(text: str) -> str:
    """Keeps a file name or a directive from forging lines or driving the terminal."""
    return "".join(char if char.isprintable() else ascii(char)[1:-1] for char in text)
