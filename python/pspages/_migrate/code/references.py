"""Finds the places where code uses a built-in or an imported name."""

import sys
from collections.abc import Iterator
from dataclasses import dataclass

from ..modules import SiteModules
from ..unit import Unit
from .library import MOVED_NAMES, RENAMED_MODULES, new_module
from .scopes import Import, Scopes, top_level
from .tree import Node, arguments, attribute, offset

PAGE_MODULES = ("os", "sys")
# mod_python's pages had these too.
INHERITED_MODULES = ("marshal", "tempfile", "types")
_OLD_MODULES = {top_level(name) for name in MOVED_NAMES} - {"builtins"}


@dataclass(frozen=True, eq=False)
class Reference:
    """`module.member`, or `member` alone, written from `first` to `last`."""

    module: str
    member: str
    first: Node
    last: Node
    imported: Import | None

    @property
    def name(self) -> str:
        return f"{self.module}.{self.member}"

    @property
    def arguments(self) -> list[Node] | None:
        return arguments(self.last.next_sibling)


def find_references(unit: Unit, scopes: Scopes, modules: SiteModules) -> Iterator[Reference]:
    """Inner references come before the calls around them. A bare module has an empty member."""
    stars = [each.module for each in scopes.imports if each.member == "*"]
    for name in reversed(scopes.reads):
        if unit.piece_at(offset(name)) is None:
            continue
        imported = scopes.import_behind(name)
        if imported and imported.member:
            found = Reference(imported.module, imported.member, name, name, imported)
        elif imported:
            found = _within_module(imported.target, name, imported)
        elif scopes.bindings(name):
            continue
        elif _is_inherited_module(name, unit, stars):
            found = _within_module(name.value, name, None)
        else:
            homes = (star for star in stars if f"{star}.{name.value}" in MOVED_NAMES)
            found = Reference(next(homes, "builtins"), name.value, name, name, None)
        if not modules.provides(top_level(found.module), unit.path):
            yield found


def _within_module(module: str, name: Node, imported: Import | None) -> Reference:
    last = name
    if (dotted := f"{module}.{attribute(name.next_sibling)}") in RENAMED_MODULES:
        module, last = dotted, name.next_sibling
    if member := attribute(last.next_sibling):
        return Reference(module, member, name, last.next_sibling, imported)
    return Reference(module, "", name, last, imported)


def _is_inherited_module(name: Node, unit: Unit, stars: list[str]) -> bool:
    """Pages start with some modules, and `from common import *` passes on what it imported."""
    if unit.is_page and name.value in PAGE_MODULES:
        return True
    if unit.is_page and name.value in INHERITED_MODULES and attribute(name.next_sibling):
        return True
    is_known = name.value in _OLD_MODULES or new_module(name.value) is not None
    from_site = any(top_level(star) not in sys.stdlib_module_names for star in stars)
    return is_known and from_site and attribute(name.next_sibling) is not None
