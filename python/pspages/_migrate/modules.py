"""Finds out where an import leads, without importing anything."""

import importlib.util
import os
import sys
from collections import defaultdict
from collections.abc import Iterable
from pathlib import Path


class SiteModules:
    def __init__(self, root: Path, search_path: list[Path], files: Iterable[Path]) -> None:
        self._root = root
        self._search_path = list(search_path)
        self._files = {path for path in files if path.suffix == ".py"}
        self._names = {path.stem for path in self._files}
        self._names |= {part for path in self._files for part in path.relative_to(root).parts[:-1]}
        self._folders = {folder for path in self._files for folder in path.parents}
        self._holders: dict[str, set[Path]] = defaultdict(set)
        for path in self._files:
            module = path.parent if path.name == "__init__.py" else path.with_suffix("")
            if module != root:
                self._holders[module.name].add(module.parent)
        # The modules that no page imports.
        self.scripts: set[Path] = set()

    def search_also(self, folder: Path) -> None:
        self._search_path.append(folder)

    def holds(self, folder: Path, name: str) -> bool:
        return not self._files.isdisjoint([folder / f"{name}.py", folder / name / "__init__.py"])

    def on_search_path(self, name: str) -> bool:
        return any(self.holds(folder, name) for folder in self._search_path)

    def provides(self, name: str, importer: Path) -> bool:
        """Whether `import name` in `importer` gets the site's own module."""
        return self.holds(importer.parent, name) or self.on_search_path(name)

    def finds(self, name: str, importer: Path) -> bool:
        """Like `provides`, but the folders above count too, and so do those without __init__.py."""
        return any(
            self.holds(folder, name) or folder / name in self._folders
            for folder in self._searched(importer)
        )

    def holders(self, name: str) -> list[Path]:
        return sorted(self._holders.get(name, ()))

    def files_behind(self, module: str, importer: Path) -> list[Path]:
        """What importing a dotted name may run, wherever sys.path leads. `a.*` is all of `a`."""
        parts = module.lstrip(".").split(".")
        if dots := len(module) - len(module.lstrip(".")):
            folders = list(importer.parents[dots - 1 : dots])
        elif self.finds(parts[0], importer):
            folders = self._searched(importer)
        else:
            folders = self.holders(parts[0])
        found: list[Path] = []
        for place in folders:
            for part in parts:
                if part == "*":
                    found += (path for path in self._files if path.parent == place)
                found += [place / f"{part}.py", place / part / "__init__.py"]
                place /= part
        return [path for path in found if path in self._files]

    def _searched(self, importer: Path) -> list[Path]:
        site = self._search_path[0]
        above = [folder for folder in importer.parents if folder.is_relative_to(site)]
        return [importer.parent, *self._search_path, *above]

    def name_of(self, folder: Path) -> str:
        """As python_path has it."""
        return os.path.relpath(folder, self._search_path[0])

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
