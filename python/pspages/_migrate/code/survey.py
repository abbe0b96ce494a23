"""A first look at all the code, for the fixes that must agree from one file to the next."""

from collections import defaultdict
from pathlib import Path

from ..modules import SiteModules
from ..unit import Unit
from .data_flow import DataFlow
from .data_names import DataNames
from .library import RENAMED_MODULES
from .references import PAGE_MODULES, find_references
from .scopes import Scopes, top_level
from .tree import attribute, is_word, nodes, offset, parse_unit, syms, text_of, token


class Facts:
    """What one unit or many define and use."""

    def __init__(self) -> None:
        self.strings: set[str] = set()
        self.imported_names: set[str] = set()
        self.own_attributes: set[str] = set()
        self.own_functions: set[str] = set()
        self.uses_templates = False
        self.data_flow = DataFlow()
        # An include imports for the pages around it, so each file gets the uses of them all.
        self._members: dict[tuple[Path, str], set[str]] = defaultdict(set)
        self._bound: dict[Path, set[str]] = defaultdict(set)
        self._variables: dict[Path | None, set[str]] = defaultdict(set)

    @classmethod
    def of(cls, unit: Unit, modules: SiteModules) -> "Facts":
        facts = cls()
        facts._add(unit, modules)
        return facts

    def merge(self, other: "Facts") -> None:
        self.strings |= other.strings
        self.imported_names |= other.imported_names
        self.own_attributes |= other.own_attributes
        self.own_functions |= other.own_functions
        self.uses_templates |= other.uses_templates
        self.data_flow.merge(other.data_flow)
        for use, members in other._members.items():
            self._members[use] |= members
        for path, names in other._bound.items():
            self._bound[path] |= names
        for owner, names in other._variables.items():
            self._variables[owner] |= names

    def _add(self, unit: Unit, modules: SiteModules) -> None:
        tree = parse_unit(unit)
        scopes = Scopes(tree)
        self.data_flow.add(tree, DataNames(unit, tree, scopes))
        variables = self.variables(unit)
        for name, binding in scopes.all_bindings():
            target = binding.imported.target if binding.imported else None
            if target is None or RENAMED_MODULES.get(target, target) != name:
                variables.add(name)
            if unit.is_page and scopes.is_bound_around(tree.children[0], name):
                for path in unit.sources:
                    self._bound[path].add(name)
        for found in find_references(unit, scopes, modules):
            for path in unit.sources:
                self._members[path, found.module].add(found.member)
            if found.module == "builtins" and found.member not in PAGE_MODULES:
                # A template's `vars`, or a name from `import *`.
                variables.add(found.member)
        for each in scopes.imports:
            self.imported_names |= {top_level(each.module), *each.module.split(".")[:-1]}
        self.uses_templates |= any(is_word(name, "PSP") for name in nodes(tree, token.NAME))
        self.strings |= {
            text_of(string).lstrip("bBrRuU").strip("'\"")
            for string in nodes(tree, token.STRING)
            if unit.piece_at(offset(string))
        }
        self.own_attributes |= {
            member
            for trailer in nodes(tree, syms.trailer)
            if is_word(trailer.prev_sibling, "self") and (member := attribute(trailer))
        }
        if not unit.is_page:
            functions = (each for each in tree.children if each.type == syms.funcdef)
            self.own_functions |= {function.children[1].value for function in functions}

    def members_used(self, module: str, path: Path) -> set[str]:
        """What code that runs together with the file `path` takes from `module`."""
        return self._members[path, module]

    def is_page_global(self, name: str, path: Path) -> bool:
        return name in self._bound[path]

    def variables(self, unit: Unit) -> set[str]:
        """Names that a new import must not take. Pages share includes, and so share these."""
        return self._variables[None if unit.is_page else unit.path]


class Survey(Facts):
    """The facts of the whole site."""

    def __init__(self, modules: SiteModules) -> None:
        super().__init__()
        self.modules = modules
