"""What the migration has to tell its user: one entry for each cause, the most harmful first."""

from collections import defaultdict
from collections.abc import Iterator
from itertools import product
from pathlib import Path
from typing import Any, Literal, NamedTuple

from pspages._tools.terminal import printable

Level = Literal["denied", "error", "breaks", "review"]

FILE_NAME = ".psp-migration.txt"
_HEADINGS: dict[Level, str] = {
    "denied": "Closed until you decide",
    "error": "Failed",
    "breaks": "Will break",
    "review": "Worth a look",
}
_SCRIPTS = "scripts that no page imports"
_ENTRIES_SHOWN = 20
_PLACES_SHOWN = 3


class MigrationError(Exception):
    """Stops the whole migration before anything is written."""


class SourceError(Exception):
    """Stops the work on one file. Line 0 stands for the file as a whole."""

    def __init__(self, path: Path, line: int, message: str) -> None:
        super().__init__(f"{path}:{line}: {message}")
        self.path, self.line, self.message = path, line, message

    def __reduce__(self) -> tuple[Any, ...]:
        return SourceError, (self.path, self.line, self.message)


class _Place(NamedTuple):
    path: Path
    line: int
    # The directive that stands there.
    text: str


class Report:
    def __init__(self, root: Path) -> None:
        self._root = root
        # Sets, since an include is seen once for each page that uses it.
        self._entries: dict[tuple[Level, str], set[_Place]] = defaultdict(set)
        # What no page imports. Its entries come last.
        self.scripts: set[Path] = set()
        self.packages: set[str] = set()
        # Lines of psp.toml that the owner may want.
        self.suggestions: list[str] = []

    def add(self, level: Level, path: Path, line: int, message: str, text: str = "") -> None:
        self._entries[level, message].add(_Place(path, line, text))

    def fail(self, error: SourceError) -> None:
        self.add("error", error.path, error.line, error.message)

    def fold(self, path: Path, message: str) -> None:
        """Puts one entry in the place of all that are about the code in a file or a folder."""
        levels: list[Level] = []
        for (level, cause), places in list(self._entries.items()):
            inside = {each for each in places if each.path.is_relative_to(path) and not each.text}
            if inside and level != "denied":
                levels.append(level)
                places -= inside
            if not places:
                del self._entries[level, cause]
        self.add(min(levels, key=list(_HEADINGS).index, default="review"), path, 0, message)

    def count(self, level: Level) -> int:
        return sum(its == level for its, _ in self._entries)

    def name(self, path: Path) -> str:
        return str(path.relative_to(self._root) if path.is_relative_to(self._root) else path)

    def whole(self) -> str:
        lines = []
        for in_scripts, (level, heading) in product((False, True), _HEADINGS.items()):
            if causes := self._causes(level, in_scripts):
                lines.append(f"{heading}, in {_SCRIPTS}:" if in_scripts else f"{heading}:")
                for cause, places in causes:
                    lines += [f"  {cause}", *(f"    {self._quoted(place)}" for place in places)]
                lines.append("")
        return self._text(lines)

    def brief(self) -> str:
        """What fits on a screen. Every section that has entries shows some."""
        sections = {heading: self._causes(level) for level, heading in _HEADINGS.items()}
        lines, room = [], _ENTRIES_SHOWN
        later = sum(min(2, len(causes)) for causes in sections.values())
        for heading, causes in sections.items():
            if not causes:
                continue
            later -= min(2, len(causes))
            shown = causes[: room - later]
            room -= len(shown)
            part = f" ({len(shown)} of {len(causes)})" if shown != causes else ""
            lines += [f"{heading}{part}:", *(self._in_one_line(*entry) for entry in shown), ""]
        return self._text(lines + self._scripts_in_one_line())

    def _scripts_in_one_line(self) -> list[str]:
        parts = [
            f"{len(causes)} {heading.lower()}"
            for level, heading in _HEADINGS.items()
            if (causes := self._causes(level, in_scripts=True))
        ]
        paths = {place.path for at in self._entries.values() for place in at} & self.scripts
        places = [_Place(path, 0, "") for path in sorted(paths)]
        return [f"In {_SCRIPTS} ({self._some(places)}): {', '.join(parts)}.", ""] if parts else []

    def _causes(self, level: Level, in_scripts: bool = False) -> list[tuple[str, list[_Place]]]:
        """Those with the most places first."""
        causes = [
            (cause, places)
            for (its, cause), at in self._entries.items()
            if its == level
            and (places := sorted(each for each in at if (each.path in self.scripts) == in_scripts))
        ]
        return sorted(causes, key=lambda entry: (-len(entry[1]), entry[1], entry[0]))

    def _place(self, place: _Place) -> str:
        return self.name(place.path) + (f":{place.line}" if place.line else "")

    def _quoted(self, place: _Place) -> str:
        return f"{self._place(place)}: {place.text}" if place.text else self._place(place)

    def _in_one_line(self, cause: str, places: list[_Place]) -> str:
        return f"  {self._some(places)}: {cause}"

    def _some(self, places: list[_Place]) -> str:
        shown = places[: 1 if places[0].text else _PLACES_SHOWN]
        more = f" and {len(places) - len(shown)} more" if shown != places else ""
        return ", ".join(map(self._quoted, shown)) + more

    def _text(self, lines: list[str]) -> str:
        return "".join(f"{printable(line)}\n" for line in [*lines, *self._next_steps()])

    def _next_steps(self) -> Iterator[str]:
        if self.packages:
            yield f"pip install {' '.join(sorted(self.packages, key=str.lower))}"
        if self.suggestions:
            yield "If Apache ran these modules, add to psp.toml:"
            yield from (f"  {line}" for line in self.suggestions)
