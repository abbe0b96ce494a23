"""Imports for site code.

Each folder of a site is a package of its own, such as ``_psp_site0.~shop``, so that modules of
one name stay apart and none is seen by code outside the site. The name depends only on the folder's
place in the site, which lets pickles find their classes in any worker. Under ``imports = "python"``
such a name is only an alias for the ordinary one, where a file has that.
"""

from __future__ import annotations

import _thread
import os
import sys
from importlib.machinery import ModuleSpec, PathFinder

from pspages import _native
from pspages._absent import refuse_module
from pspages._imports import live_lines, search
from pspages._imports.loaders import (
    IMPORTER,
    Alias,
    SiteFiles,
    SiteLoader,
    import_exactly,
    load,
    original_import,
)
from pspages._imports.on_path import OnPath
from pspages._imports.package_names import FolderNames

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Sequence
    from types import ModuleType
    from typing import Any

PREFIX = "_psp_site"

# By `App.import_key`.
_sites: dict[tuple[str, str], SiteModules] = {}
_opening = _thread.RLock()
_numbers = iter(range(sys.maxsize))


def _encode(name: str) -> str:
    return name.replace("%", "%25").replace(".", "%2E")


def _decode(name: str) -> str:
    return name.replace("%2E", ".").replace("%25", "%")


class SiteModules:
    """The modules of one site."""

    def __init__(self, app: _native.App) -> None:
        self.name = f"{PREFIX}{next(_numbers)}"
        self.scopes: dict[tuple[str, str | None], Scope] = {}
        self.names_of_files: dict[str, str] = {}
        self.open(app)

    def open(self, app: _native.App) -> None:
        self.app, self.folder_names, self.files = app, FolderNames(app), SiteFiles(app)
        self.on_path: OnPath | None = None
        install()
        if app.settings["imports"] == "python":
            self.on_path = OnPath(self.files, self.scope(app.root))
            self.on_path.install()
        else:
            _native.hook_imports()

    def close(self) -> None:
        self.forget()
        if self.on_path:
            self.on_path.uninstall()
            self.on_path = None

    def scope(self, folder: str, last_folder: str | None = None) -> Scope:
        key = folder, last_folder
        return self.scopes.get(key) or self.scopes.setdefault(key, Scope(self, *key))

    def package_for(self, folder: str) -> str:
        return f"{self.name}.~{_encode(self.folder_names.name(folder))}"

    def folder_of(self, package: str) -> str:
        return self.folder_names.folder(_decode(package[1:]))

    def present_name(self, stored: str) -> str:
        """The module that a pickle means, whichever process and release wrote it."""
        _, package, module = stored.split(".", 2)
        folder = self.folder_of(package)
        if package.startswith("~/"):
            folder = self.folder_names.in_this_release(folder)
        return f"{self.package_for(folder)}.{module}"

    def import_file(self, path: str) -> ModuleType:
        if known := self.names_of_files.get(path):
            return load(known)
        folder, name = os.path.split(os.path.normpath(path))
        whole = f"{self.package_for(folder)}.{_encode(name.removesuffix('.py'))}"
        module = load(whole)
        self.names_of_files[path] = whole
        return module

    def import_from(self, folder: str, name: str) -> ModuleType:
        """A module that is in this folder, wherever `import` would look."""
        if self.on_path:
            return load(f"{self.package_for(folder)}.{name}")
        return self.scope(folder).import_module(name)

    def forget(self) -> None:
        self.files.stamps, self.files.names, self.names_of_files = [], {}, {}
        ordinary = self.on_path.imported if self.on_path else set()
        for name in list(sys.modules):
            if name.partition(".")[0] == self.name or name in _by_plain_name or name in ordinary:
                sys.modules.pop(name, None)
        _by_plain_name.clear()
        ordinary.clear()


def modules_of(app: _native.App) -> SiteModules:
    key = app.import_key
    if known := _sites.get(key):
        return known
    with _opening:
        return _sites.get(key) or _sites.setdefault(key, SiteModules(app))


def is_site_module(name: object) -> bool:
    loader = getattr(sys.modules.get(str(name)), "__loader__", None)
    return str(name).startswith(PREFIX) or isinstance(loader, SiteLoader)


class Scope(_native.KnownImports):
    """Carries out the import statements of the code in one folder.

    A package's modules share the scope of the folder above it. They have their own as
    ``last_folder``, since the same module may be imported from beside it.
    """

    def __init__(self, modules: SiteModules, folder: str, last_folder: str | None) -> None:
        self.modules, self.folder, self._last_folder = modules, folder, last_folder
        self._packages: dict[str, str | None] = {}

    def forget(self) -> None:
        self._packages = {}
        self._known.clear()

    def folders(self) -> list[str]:
        app = self.modules.app
        return search.folders(app.root, app.settings["python_path"], self.folder)

    def find(self, name: str, is_last_try: bool = False) -> str | None:
        """The package that holds a top-level name, if the site has a module of that name."""
        if name in search.NEVER_SHADOWED or self.modules.on_path:
            return None
        last = [self._last_folder] if is_last_try and self._last_folder else []
        for folder in self.folders() + last:
            if file := search.file_in(folder, name):
                # The program that embeds the site may have imported the same file.
                is_known = getattr(sys.modules.get(name), "__file__", None) == file
                if is_known and name not in _by_plain_name:
                    return None
                return self.modules.package_for(folder)
            if is_last_try and PathFinder.find_spec(name, [folder]):
                return self.modules.package_for(folder)
        return None

    def __call__(self, name: str, globals: dict[str, Any] | None, fromlist: Sequence[str]) -> Any:
        top = name.partition(".")[0]
        packages = self._packages
        if top not in packages:
            packages[top] = self.find(top)
        package = packages[top]
        # A site's calendar.py that imports `calendar` means Python's.
        shadows = package is not None and top in sys.stdlib_module_names
        if package is None or (shadows and f"{package}.{top}" == (globals or {}).get("__name__")):
            try:
                module, prefix = _plain_import(name, None, fromlist), ""
            except ModuleNotFoundError as error:
                # A folder without __init__.py, such as html/, must not hide a real module.
                package = self.find(top, is_last_try=True) if error.name == top else None
                if package is None:
                    refuse_module(error.name)
                    raise
                packages[top] = package
                return _import_from_site(package, name, fromlist)
        else:
            module, prefix = _import_from_site(package, name, fromlist), f"{package}."
        if not shadows:
            self._known[name] = sys.intern(prefix + name), sys.intern(prefix + top)
        return module

    def listed_name(self, name: str) -> str | None:
        """The name in ``sys.modules`` that an import has led to, if the next will too."""
        return self._known[name][0] if name in self._known else None

    def import_module(self, name: str) -> ModuleType:
        module: ModuleType | None = self._repeat(name, ("__name__",))
        return self(name, None, ("__name__",)) if module is None else module


def _import_from_site(package: str, name: str, fromlist: Sequence[str]) -> Any:
    module = import_exactly(f"{package}.{name}", fromlist)
    return module if fromlist else sys.modules[f"{package}.{name.partition('.')[0]}"]


def _plain_import(name: str, globals: dict[str, Any] | None, fromlist: Sequence[str]) -> Any:
    module = original_import(name, globals, None, fromlist, 0)
    if name.startswith(live_lines.MODULES):
        live_lines.install()
    return module


def scope_for(app: _native.App | None, folder: str) -> object:
    """What a page's globals hold under IMPORTER."""
    if "mod_python.psp" not in sys.modules:
        install()
        # Classes that a page defines name this as their module, and dataclasses look it up.
        load("mod_python.psp")
    if app:
        return modules_of(app).scope(folder)
    _native.hook_imports()
    return _plain_import


def refresh(app: _native.App) -> None:
    """In development: when any module has changed, all are imported anew."""
    with _opening:
        for key, old in list(_sites.items()):
            if old.app.root == app.root and old.app is not app:
                old.close()
                old.open(app)
                _sites[app.import_key] = _sites.pop(key)
    modules = modules_of(app)
    for scope in list(modules.scopes.values()):
        scope.forget()
    if any(stamp.has_changed() for stamp in modules.files.stamps):
        modules.forget()


def _package(name: str, folders: list[str]) -> ModuleSpec:
    spec = ModuleSpec(name, None, is_package=True)
    spec.submodule_search_locations = folders
    return spec


def _site_spec(name: str, path: Sequence[str]) -> ModuleSpec | None:
    parts = name.split(".")
    modules = next((one for one in list(_sites.values()) if one.name == parts[0]), None)
    if modules is None:
        return None
    if len(parts) <= 2:
        return _package(name, [modules.folder_of(folder) for folder in parts[1:]])
    for folder in path:
        stem = os.path.join(folder, _decode(parts[-1]))
        for file in (f"{stem}/__init__.py", f"{stem}.py", *[stem] * ("%2E" in parts[-1])):
            if _native.is_file(file):
                top, own = modules.folder_of(parts[1]), os.path.dirname(file)
                alias = modules.on_path.alias(name, file) if modules.on_path else None
                scope = modules.scope(top, None if own == top else own)
                return alias or modules.files.spec(name, file, scope)
    return None


_by_plain_name: dict[str, str] = {}


class SiteFinder:
    """Finds site modules by their full names, and ``mod_python``."""

    def find_spec(
        self, name: str, path: Sequence[str] | None, target: object = None
    ) -> ModuleSpec | None:
        top, dot, rest = name.partition(".")
        if top.startswith(PREFIX):
            return _site_spec(name, path or ())
        if top == "mod_python":
            real_name = f"pspages._mod_python{dot}{rest}"
            is_ours = not rest or PathFinder.find_spec(real_name, path)
            return Alias.spec(name, real_name) if is_ours else None
        if top in _by_plain_name and dot:
            _by_plain_name[name] = _by_plain_name[top]
            return Alias.spec(name, f"{_by_plain_name[top]}.{name}")
        return None


class LastResortFinder:
    """Lets ``importlib.import_module`` and old pickles find the site-wide modules by plain name."""

    def find_spec(
        self, name: str, path: Sequence[str] | None, target: object = None
    ) -> ModuleSpec | None:
        # Only for the site's own code: a library's optional import must not find a site's module.
        frame = sys._getframe(1)
        while frame.f_back and frame.f_globals.get("__name__", "").startswith("importlib"):
            frame = frame.f_back
        scope = frame.f_globals.get(IMPORTER)
        if path is not None or not isinstance(scope, Scope):
            return None
        package = scope.modules.scope(scope.modules.app.root).find(name)
        if package is None:
            return None
        _by_plain_name[name] = package
        return Alias.spec(name, f"{package}.{name}")


_finders = (SiteFinder(), LastResortFinder())


def install() -> None:
    if _finders[0] not in sys.meta_path:
        sys.meta_path.insert(0, _finders[0])
        sys.meta_path.append(_finders[1])
