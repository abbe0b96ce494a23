"""Follows imports from what answers requests, to tell the site's code from its other scripts."""

import re
from collections.abc import Iterable, Iterator
from pathlib import Path

from .modules import SiteModules
from .source_text import imports_of, strings_of
from .unit import Unit


class Reach:
    def __init__(self, units: Iterable[Unit], modules: SiteModules) -> None:
        """`units` may be such as cannot be parsed."""
        self._units = {unit.path: unit for unit in units}
        self._modules = modules
        self._by_name: dict[str, list[Path]] = {}
        for path in (unit.path for unit in self._units.values() if not unit.is_page):
            name = path.parent.name if path.name == "__init__.py" else path.stem
            self._by_name.setdefault(name, []).append(path)

    def units_from(self, starts: Iterable[Path]) -> list[Unit]:
        """In doubt, a module counts as reached."""
        seen: set[Path] = set()
        waiting = list(starts)
        while waiting:
            if (path := waiting.pop()) not in seen and path in self._units:
                seen.add(path)
                waiting += self._used_by(self._units[path])
        return [self._units[path] for path in sorted(seen)]

    def _used_by(self, unit: Unit) -> Iterator[Path]:
        for module, members in imports_of(unit.python):
            for name in [module, *(f"{module.removesuffix('.')}.{each}" for each in members)]:
                yield from self._modules.files_behind(name, unit.path)
        # Code may load or run a module by its name.
        loads = re.search(r"\b(__import__|import_module|load_(source|module))\b", unit.python)
        for text in strings_of(unit.python):
            for name in re.findall(r"[\w-]+" if loads else r"[\w-]+(?=\.py\b)", text):
                yield from self._by_name.get(name, [])
        yield from (folder / "__init__.py" for folder in unit.path.parents)
