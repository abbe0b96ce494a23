"""One name for each of a site's modules, and the file that an import means.

In a site, `import helper` means another file in each folder. For mypy a name means one file.
"""

import os
import re
import sys
from importlib.util import find_spec
from typing import NamedTuple

from pspages._imports import search

# This goes before a name that is taken, or that is none in Python.
MARK = re.compile(r"_psp_\d+_")


class SiteSettings(NamedTuple):
    root: str
    python_path: list[str]
    imports_by_folder: bool
    globals: str | None


def source_in(folder: str, name: str) -> str | None:
    """The package's folder or the module's file that has this name."""
    path = os.path.join(folder, name)
    if own_file(path):
        return path
    return next(filter(os.path.isfile, (f"{path}.pyi", f"{path}.py")), None)


def own_file(package: str) -> str | None:
    files = (os.path.join(package, name) for name in ("__init__.pyi", "__init__.py"))
    return next(filter(os.path.isfile, files), None)


def member_of(folder: str, name: str) -> str | None:
    """Like `source_in`, but a folder without `__init__.py` will do."""
    path = os.path.join(folder, name)
    return source_in(folder, name) or (path if os.path.isdir(path) else None)


def _is_installed(name: str) -> bool:
    return name in sys.stdlib_module_names or name in sys.modules or find_spec(name) is not None


class Modules:
    """A module is known by its path: a file's, or a package's folder."""

    def __init__(self, site: SiteSettings) -> None:
        self._site = site
        self.tops = {site.root, *search.listed_folders(site.root, site.python_path), "/"}
        self.names: dict[str, str] = {}
        self._taken: set[str] = set()

    def name(self, path: str) -> str:
        """The dotted name from the root or from `python_path`, so that mypy's settings apply."""
        folder, last = os.path.split(path)
        is_top = folder in self.tops
        if last.startswith("__init__.py") and not is_top:
            return self.name(folder)
        if path not in self.names:
            stem = last if os.path.isdir(path) else os.path.splitext(last)[0]
            package = "" if is_top else f"{self.name(folder)}."
            is_free = stem.isidentifier() and package + stem not in self._taken
            if not is_free or member_of(folder, stem) != path or (is_top and _hides(path, stem)):
                stem = f"_psp_{len(self.names)}_" + re.sub(r"\W", "_", stem, flags=re.ASCII)
            self.names[path] = package + stem
            self._taken.add(package + stem)
        return self.names[path]

    def find(self, name: str, importer: str) -> str | None:
        """What a top-level name means in a file. None if that is no module of the site."""
        if name in search.NEVER_SHADOWED:
            return None
        folders = self._folders(importer)
        found = next(filter(None, (source_in(folder, name) for folder in folders)), None)
        # A site's calendar.py that imports `calendar` means Python's.
        if found == importer and name in sys.stdlib_module_names:
            return None
        if found or _is_installed(name):
            return found
        last = [os.path.dirname(importer)] if self._site.imports_by_folder else []
        return next(filter(None, (member_of(folder, name) for folder in folders + last)), None)

    def _folders(self, importer: str) -> list[str]:
        root, python_path, imports_by_folder, _ = self._site
        folder = os.path.dirname(importer) if imports_by_folder else root
        # A package's modules import as the folder above it does.
        while importer.endswith((".py", ".pyi")) and folder not in self.tops and own_file(folder):
            folder = os.path.dirname(folder)
        return search.folders(root, python_path, folder)


def _hides(path: str, name: str) -> bool:
    """Whether the name would keep mypy from a module that other code means by it."""
    if name in search.NEVER_SHADOWED or name in sys.stdlib_module_names or name == "__init__":
        return True
    return os.path.isdir(path) and not own_file(path) and _is_installed(name)
