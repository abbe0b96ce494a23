"""``imports = "python"``: a site's folders on ``sys.path``, and its modules' ordinary names."""

from __future__ import annotations

import os
import sys
from importlib.machinery import ModuleSpec, PathFinder

from pspages._imports import live_lines, search
from pspages._imports.loaders import Alias, SiteFiles
from pspages._imports.package_names import is_within

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Sequence


class OnPath:
    """Finds what Python would, and loads it as site code: for hot reload, and from a bundle."""

    def __init__(self, files: SiteFiles, scope: object) -> None:
        self._files, self._scope = files, scope
        root, python_path = files.app.root, files.app.settings["python_path"]
        self._folders = list(dict.fromkeys([root, *search.listed_folders(root, python_path)]))
        self.imported: set[str] = set()

    def install(self) -> None:
        # No `import` statement comes by here, so these could not be corrected later.
        import logging  # noqa: F401

        live_lines.install()
        for other in sys.meta_path:
            if isinstance(other, OnPath):
                self._refuse_clash(other)
        self._refuse_taken_names()
        sys.path[:0] = self._folders
        sys.meta_path.insert(sys.meta_path.index(PathFinder), self)

    def uninstall(self) -> None:
        sys.meta_path.remove(self)
        for folder in filter(sys.path.__contains__, self._folders):
            sys.path.remove(folder)

    def _refuse_clash(self, other: OnPath) -> None:
        own = (folder for folder in self._folders if folder not in other._folders)
        for folder in filter(os.path.isdir, own):
            for name in {entry.removesuffix(".py") for entry in os.listdir(folder)}:
                if any(search.has_code(each, name) for each in other._folders) and search.has_code(
                    folder, name
                ):
                    raise ImportError(
                        f"{folder} and {other._folders[0]} both have `{name}`, and under "
                        '`imports = "python"` one process can hold only one module of a name'
                    )

    def _refuse_taken_names(self) -> None:
        """The program around the site would lend its own `auth` to the site's guards."""
        for name, module in list(sys.modules.items()):
            if "." in name or name.startswith("__") or name in sys.stdlib_module_names:
                continue
            own = next(filter(None, (search.file_in(each, name) for each in self._folders)), None)
            other = getattr(module, "__file__", None) if own else None
            # A bundle has a copy of the wsgi.py that starts it.
            if own and other and os.path.isfile(other) and not _are_alike(own, other):
                raise ImportError(
                    f'{other} is imported already, and under `imports = "python"` it would take '
                    f'the place of {own}; rename one, or use `imports = "folders"`'
                )

    def find_spec(
        self, name: str, path: Sequence[str] | None, target: object = None
    ) -> ModuleSpec | None:
        # By the name, since a virtual environment inside the site is no site code.
        stems = [os.path.join(folder, *name.split(".")) for folder in self._folders]
        if not any(os.path.isdir(stem) or os.path.isfile(f"{stem}.py") for stem in stems):
            return None
        spec = PathFinder.find_spec(name, path)
        if spec is None:
            return None
        files = [stem + ending for stem in stems for ending in (".py", "/__init__.py")]
        if spec.origin in files:
            self.imported.add(name)
            return self.alias(name, spec.origin) or self._files.spec(name, spec.origin, self._scope)
        # A folder without __init__.py keeps its modules as attributes.
        if spec.origin is None and set(stems) & set(spec.submodule_search_locations or ()):
            self.imported.add(name)
        return spec

    def alias(self, name: str, file: str) -> ModuleSpec | None:
        """A spec that leads to the file's shortest ordinary name, if that is another."""
        for folder in sorted(self._folders, key=len, reverse=True):
            stem = os.path.relpath(file, folder).removesuffix(".py").removesuffix("/__init__")
            if is_within(file, folder) and "." not in stem and _file_of(stem.split("/")) == file:
                ordinary = stem.replace("/", ".")
                return None if ordinary == name else Alias.spec(name, ordinary, file)
        return None


def _are_alike(one: str, other: str) -> bool:
    with open(one, "rb") as first, open(other, "rb") as second:
        return first.read() == second.read()


def _file_of(names: list[str]) -> str | None:
    """The file that Python would import for a dotted name. Nothing is run to find out."""
    if names[0] in search.NEVER_SHADOWED:
        return None
    file: str | None = None
    folders: list[str] = sys.path
    for depth, name in enumerate(names, 1):
        if (module := sys.modules.get(".".join(names[:depth]))) is not None:
            file, folders = getattr(module, "__file__", None), list(getattr(module, "__path__", ()))
        elif spec := PathFinder.find_spec(name, folders):
            file, folders = spec.origin, list(spec.submodule_search_locations or ())
        else:
            return None
    return file
