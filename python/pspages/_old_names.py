"""Modules that are gone, but that pickles stored by version 0.1 still name."""

import sys
from types import ModuleType

# Each old module's names, and the public module that has them now.
MOVED = {
    "pspages._components": ("pspages", {"capture"}),
    "pspages._finfo": ("pspages.types", {"FileInfo"}),
    "pspages._form": ("pspages.types", {"FieldList", "Flag"}),
    "pspages._json": ("pspages", {"tojson"}),
}


class MovedModule(ModuleType):
    def __getattr__(self, name: str) -> object:
        home, names = MOVED[self.__name__]
        if name not in names:
            raise AttributeError(f"module {self.__name__!r} has no attribute {name!r}")
        return getattr(__import__(home, fromlist=[name]), name)


def install() -> None:
    sys.modules.update({name: MovedModule(name) for name in MOVED})
