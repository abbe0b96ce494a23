"""Finds out where an import leads, without importing anything."""

import importlib.util
import sys
from collections.abc import Iterable
from pathlib import Path


class SiteModules:
    def __init__(self, root: Path, search_path: list[Path], files: Iterable[Path]) -> None:
        self._root = root
        self._search_path = search_path
        self._files = {path for path in files if path.suffix == ".py"}
        self._names = {path.stem for path in self._files}
        self._names |= {part for path in self._files for part in path.relative_to(root).parts[:-1]}

    def holds(self, folder: Path, name: str) -> bool:
        return not self._files.isdisjoint([folder / f"{name}.py", folder / name / "__init__.py"])

    def on_search_path(self, name: str) -> bool:
        return any(self.holds(folder, name) for folder in self._search_path)

    def provides(self, name: str, importer: Path) -> bool:
        """Whether `import name` in `importer` gets the site's own module."""
        return self.holds(importer.parent, name) or self.on_search_path(name)

    def has_anywhere(self, name: str) -> bool:
        """Sites extend sys.path in ways that cannot be followed, so any folder may count."""
        return name in self._names

    def packages_around(self, path: Path) -> list[str]:
        names = []
        for folder in path.parents:
            if folder == self._root or folder / "__init__.py" not in self._files:
                break
            names.append(folder.name)
        return names


def is_installed(name: str) -> bool:
    """`name` has no dots, so no parent package gets imported on the way."""
    return name in sys.modules or importlib.util.find_spec(name) is not None
