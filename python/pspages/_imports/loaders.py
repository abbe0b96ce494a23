"""Makes modules of a site's files, and only one of each."""

from __future__ import annotations

import builtins
import os
import sys
from importlib.machinery import ModuleSpec, SourceFileLoader

from pspages import _native

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Sequence
    from types import CodeType, ModuleType

# Site code has the scope of its folder under this name, among its globals.
IMPORTER = "__psp_importer__"

original_import = builtins.__import__


def import_exactly(name: str, fromlist: Sequence[str] = ()) -> ModuleType:
    """The module of this whole name, whichever code asks."""
    original_import(name, None, None, fromlist, 0)
    # Python hands half a module to a thread that has waited for another's failed import.
    module = _native.imported_module(name)
    if module is None:
        raise ImportError(f"{name} has just failed to load in another request", name=name)
    return module


def load(name: str) -> ModuleType:
    module = _native.imported_module(name)
    return import_exactly(name) if module is None else module


class SiteFiles:
    """The files that a site has made modules of."""

    def __init__(self, app: _native.App) -> None:
        self.app = app
        self.stamps: list[_native.Stamp] = []
        # The name under which each file was first imported. Any other is an alias for it.
        self.names: dict[str, str] = {}

    def spec(self, name: str, file: str, scope: object) -> ModuleSpec:
        first_name = self.names.setdefault(file, name)
        if first_name != name:
            return Alias.spec(name, first_name, file)
        spec = ModuleSpec(name, SiteLoader(name, file, scope, self), origin=file)
        spec.has_location = True
        if os.path.basename(file) == "__init__.py":
            spec.submodule_search_locations = [os.path.dirname(file)]
        return spec


class SiteLoader(SourceFileLoader):
    """Loads from source, or from the bundle, and writes no bytecode into the site."""

    def __init__(self, name: str, path: str, scope: object, files: SiteFiles) -> None:
        super().__init__(name, path)
        self.scope, self._files = scope, files
        self.source = b""

    def get_code(self, fullname: str) -> CodeType:
        app = self._files.app
        if app.dev:
            self._files.stamps.append(_native.Stamp(self.path))
        self.source = self.get_data(self.path)
        return app.module_code(self.path) or self.source_to_code(self.source, self.path)

    def exec_module(self, module: ModuleType) -> None:
        vars(module)[IMPORTER] = self.scope
        try:
            super().exec_module(module)
        except BaseException:
            # Under another name its relative imports mean something else, and may work.
            self._files.names.pop(self.path, None)
            raise


class Alias:
    """A loader that gives an existing module a second name."""

    def __init__(self, real_name: str) -> None:
        self._real_name = real_name

    def create_module(self, spec: ModuleSpec) -> None:
        return None

    def exec_module(self, module: ModuleType) -> None:
        sys.modules[module.__name__] = load(self._real_name)

    @classmethod
    def spec(cls, name: str, real_name: str, file: str | None = None) -> ModuleSpec:
        return ModuleSpec(name, cls(real_name), origin=file)  # type: ignore[arg-type]
