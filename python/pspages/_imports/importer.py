"""Imports for site code.

Each folder of a site is a package of its own, such as ``_psp_site0.~shop``, so that modules of
one name stay apart and none is seen by code outside the site. The name depends only on the folder's
place in the site, which lets pickles find their classes in any worker.
"""

from __future__ import annotations

import os
import sys
from importlib.machinery import ModuleSpec, PathFinder, SourceFileLoader

from pspages import _native
from pspages._absent import refuse_module
from pspages._imports import live_lines, search
from pspages._imports.package_names import FolderNames

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Sequence
    from types import CodeType, ModuleType
    from typing import Any

PREFIX = "_psp_site"
IMPORTER = "__psp_importer__"

_original_import = _native.hook_imports()
_sites: dict[str, SiteModules] = {}
_numbers = iter(range(sys.maxsize))


def _encode(name: str) -> str:
    return name.replace("%", "%25").replace(".", "%2E")


def _decode(name: str) -> str:
    return name.replace("%2E", ".").replace("%25", "%")


def _import(name: str, fromlist: Sequence[str] = ()) -> ModuleType:
    _original_import(name, None, None, fromlist, 0)
    # Python hands half a module to a thread that has waited for another's failed import.
    module = _native.imported_module(name)
    if module is None:
        raise ImportError(f"{name} has just failed to load in another request", name=name)
    return module


def _load(name: str) -> ModuleType:
    module = _native.imported_module(name)
    return _import(name) if module is None else module


class SiteModules:
    """The modules of one site."""

    def __init__(self, app: _native.App) -> None:
        self.app = app
        self.folder_names = FolderNames(app)
        self.name = f"{PREFIX}{next(_numbers)}"
        self.scopes: dict[str, Scope] = {}
        self.stamps: list[_native.Stamp] = []
        self._names_of_files: dict[str, str] = {}

    def scope(self, folder: str) -> Scope:
        return self.scopes.get(folder) or self.scopes.setdefault(folder, Scope(self, folder))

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
        if known := self._names_of_files.get(path):
            return _load(known)
        folder, name = os.path.split(os.path.normpath(path))
        whole = f"{self.package_for(folder)}.{_encode(name.removesuffix('.py'))}"
        module = _load(whole)
        self._names_of_files[path] = whole
        return module

    def forget(self) -> None:
        self.stamps, self._names_of_files = [], {}
        for name in list(sys.modules):
            if name.partition(".")[0] == self.name or name in _by_plain_name:
                sys.modules.pop(name, None)
        _by_plain_name.clear()


def modules_of(app: _native.App) -> SiteModules:
    return _sites.get(app.root) or _sites.setdefault(app.root, SiteModules(app))


class Scope:
    """Carries out the import statements of the code in one folder."""

    def __init__(self, modules: SiteModules, folder: str) -> None:
        self.modules, self.folder = modules, folder
        self._packages: dict[str, str | None] = {}
        # A page repeats its imports in every run. By name, and whether it was a plain `import`.
        self._found: dict[tuple[str, bool], str] = {}

    def forget(self) -> None:
        self._packages, self._found = {}, {}

    def folders(self) -> list[str]:
        app = self.modules.app
        return search.folders(app.root, app.settings["python_path"], self.folder)

    def find(self, name: str, bare_folders: bool = False) -> str | None:
        """The package that holds a top-level name, if the site has a module of that name."""
        for folder in () if name in search.NEVER_SHADOWED else self.folders():
            if file := search.file_in(folder, name):
                # The program that embeds the site may have imported the same file.
                is_known = getattr(sys.modules.get(name), "__file__", None) == file
                if is_known and name not in _by_plain_name:
                    return None
                return self.modules.package_for(folder)
            if bare_folders and PathFinder.find_spec(name, [folder]):
                return self.modules.package_for(folder)
        return None

    def __call__(self, name: str, globals: dict[str, Any] | None, fromlist: Sequence[str]) -> Any:
        found = self._found.get((name, not fromlist))
        if found and (module := _native.imported_module(found)) is not None:
            return module
        top = name.partition(".")[0]
        packages = self._packages
        if top not in packages:
            packages[top] = self.find(top)
        package = packages[top]
        # A site's calendar.py that imports `calendar` means Python's.
        shadows = package is not None and top in sys.stdlib_module_names
        if package is None or (shadows and f"{package}.{top}" == (globals or {}).get("__name__")):
            try:
                module, whole = _plain_import(name, None, fromlist), name
            except ModuleNotFoundError as error:
                # A folder without __init__.py, such as html/, must not hide a real module.
                package = self.find(top, bare_folders=True) if error.name == top else None
                if package is None:
                    refuse_module(error.name)
                    raise
                packages[top] = package
                return _import_from_site(package, name, fromlist)
        else:
            module, whole = _import_from_site(package, name, fromlist), f"{package}.{name}"
        # Any other import may have a submodule to load.
        is_whole = not hasattr(module, "__path__") if fromlist else name == top
        if is_whole and not shadows:
            self._found[name, not fromlist] = whole
        return module

    def import_module(self, name: str) -> ModuleType:
        module: ModuleType = self(name, None, ("__name__",))
        return module


def _import_from_site(package: str, name: str, fromlist: Sequence[str]) -> Any:
    module = _import(f"{package}.{name}", fromlist)
    return module if fromlist else sys.modules[f"{package}.{name.partition('.')[0]}"]


def _plain_import(name: str, globals: dict[str, Any] | None, fromlist: Sequence[str]) -> Any:
    module = _original_import(name, globals, None, fromlist, 0)
    if name.startswith(live_lines.MODULES):
        live_lines.install()
    return module


def scope_for(app: _native.App | None, folder: str) -> object:
    """What a page's globals hold under IMPORTER."""
    if "mod_python.psp" not in sys.modules:
        install()
        # Classes that a page defines name this as their module, and dataclasses look it up.
        _load("mod_python.psp")
    return modules_of(app).scope(folder) if app else _plain_import


def refresh(app: _native.App) -> None:
    """In development: when any module has changed, all are imported anew."""
    modules = modules_of(app)
    has_new_settings = modules.app is not app
    if has_new_settings:
        modules.app, modules.folder_names = app, FolderNames(app)
    for scope in list(modules.scopes.values()):
        scope.forget()
    if has_new_settings or any(stamp.has_changed() for stamp in modules.stamps):
        modules.forget()


class SiteLoader(SourceFileLoader):
    """Loads from source, or from the bundle, and writes no bytecode into the site."""

    def __init__(self, name: str, path: str, scope: Scope) -> None:
        super().__init__(name, path)
        self.scope = scope
        self.source = b""

    def get_code(self, fullname: str) -> CodeType:
        modules = self.scope.modules
        if modules.app.dev:
            modules.stamps.append(_native.Stamp(self.path))
        self.source = self.get_data(self.path)
        return modules.app.module_code(self.path) or self.source_to_code(self.source, self.path)

    def exec_module(self, module: ModuleType) -> None:
        vars(module)[IMPORTER] = self.scope
        super().exec_module(module)


class Alias:
    """A loader that gives an existing module a second name."""

    def __init__(self, real_name: str) -> None:
        self._real_name = real_name

    def create_module(self, spec: ModuleSpec) -> None:
        return None

    def exec_module(self, module: ModuleType) -> None:
        sys.modules[module.__name__] = _load(self._real_name)

    @classmethod
    def spec(cls, name: str, real_name: str) -> ModuleSpec:
        return ModuleSpec(name, cls(real_name))  # type: ignore[arg-type]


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
                loader = SiteLoader(name, file, modules.scope(modules.folder_of(parts[1])))
                spec = ModuleSpec(name, loader, origin=file)
                spec.has_location = True
                if file == f"{stem}/__init__.py":
                    spec.submodule_search_locations = [stem]
                return spec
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
