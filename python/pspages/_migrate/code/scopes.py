"""Tells what a name stands for: a built-in, an import, or something of the site's own."""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass

from .tree import Node, ancestors, end_offset, is_word, keyword, nodes, offset, syms, text_of, token

_SCOPES = (syms.funcdef, syms.lambdef, syms.old_lambdef, syms.classdef, syms.file_input)
_PARAMETERS = (
    *(syms.parameters, syms.typedargslist, syms.varargslist, syms.tname),
    *(syms.tfpdef, syms.tfplist, syms.vfpdef, syms.vfplist),
)
_GROUPS = (syms.atom, syms.exprlist, syms.listmaker, syms.testlist_gexp, syms.testlist_star_expr)
_DECLARATIONS = (syms.import_name, syms.import_from, syms.global_stmt)


@dataclass(frozen=True, eq=False)
class Import:
    """One item of an import statement."""

    statement: Node
    item: Node
    module: str
    member: str | None
    alias: str | None

    @property
    def local_name(self) -> str:
        return self.alias or self.member or top_level(self.module)

    @property
    def target(self) -> str:
        """The dotted name of what `local_name` gets bound to."""
        if self.member:
            return f"{self.module}.{self.member}"
        return self.module if self.alias else top_level(self.module)


@dataclass(frozen=True)
class Binding:
    since: int
    imported: Import | None = None
    is_placeholder: bool = False
    # The end of the list comprehension that makes it, if one does.
    until: int | None = None


def top_level(module: str) -> str:
    return module.partition(".")[0]


def imports_in(statement: Node) -> Iterator[Import]:
    split = next(at for at, child in enumerate(statement.children) if is_word(child, "import"))
    source = "".join(text_of(part) for part in statement.children[1:split])
    listing = next(part for part in statement.children[split + 1 :] if not is_word(part, "("))
    is_list = listing.type in (syms.import_as_names, syms.dotted_as_names)
    for item in listing.children[::2] if is_list else [listing]:
        has_alias = item.type in (syms.import_as_name, syms.dotted_as_name)
        name = text_of(item.children[0] if has_alias else item)
        alias = item.children[2].value if has_alias else None
        yield Import(statement, item, source or name, name if source else None, alias)


def scope_of(node: Node) -> Node:
    for parent in ancestors(node):
        is_own_name = parent.type in (syms.funcdef, syms.classdef) and parent.children[1] is node
        if parent.type in _SCOPES and not is_own_name:
            return parent
    return node


class Scopes:
    def __init__(self, tree: Node) -> None:
        self._tree = tree
        self._bindings: dict[tuple[int, str], list[Binding]] = defaultdict(list)
        self._globals = {
            (id(scope_of(statement)), name.value)
            for statement in nodes(tree, syms.global_stmt)
            for name in statement.children[1::2]
        }
        self.imports = [
            each
            for statement in nodes(tree, syms.import_name, syms.import_from)
            for each in imports_in(statement)
        ]
        for each in self.imports:
            self._bind(each.statement, each.local_name, Binding(offset(each.item), each))
        self.reads: list[Node] = []
        for name in filter(_is_variable, nodes(tree, token.NAME)):
            if binding := _binding_by(name):
                self._bind(name, name.value, binding)
            else:
                self.reads.append(name)

    def all_bindings(self) -> Iterator[tuple[str, Binding]]:
        for (_, name), bindings in self._bindings.items():
            yield from ((name, binding) for binding in bindings)

    def bindings(self, name: Node, spelled: str | None = None) -> list[Binding]:
        """What may have given `name` its value, in order. None at all for a built-in."""
        home = scope = scope_of(name)
        while True:
            found = self._bindings.get((id(scope), spelled or name.value), [])
            found = sorted(found, key=lambda binding: binding.since)
            if scope is home:
                earlier = [binding for binding in found if binding.since <= offset(name)]
                runs_in_order = scope.type in (syms.file_input, syms.classdef)
                found = earlier if earlier or runs_in_order else found
            elif scope.type == syms.classdef:
                found = []
            if found or scope.parent is None:
                return found
            scope = scope_of(scope)

    def is_bound_around(self, node: Node, name: str) -> bool:
        """Whether `name` has a value of the site's at any time in a scope that `node` sees."""
        return any((id(scope), name) in self._bindings for scope in ancestors(node))

    def is_bound_in(self, scope: Node, name: str) -> bool:
        return bool(self._bindings.get((id(scope), name)))

    def import_behind(self, name: Node) -> Import | None:
        real = [binding for binding in self.bindings(name) if not binding.is_placeholder]
        return real[-1].imported if real else None

    def _bind(self, node: Node, name: str, binding: Binding) -> None:
        scope = scope_of(node)
        if (id(scope), name) in self._globals:
            scope, binding = self._tree, Binding(0, binding.imported, binding.is_placeholder)
        self._bindings[id(scope), name].append(binding)


def _is_variable(name: Node) -> bool:
    if is_word(name.prev_sibling, ".") or (keyword(name.parent) and name.prev_sibling is None):
        return False
    return not any(parent.type in _DECLARATIONS for parent in ancestors(name))


def _binding_by(name: Node) -> Binding | None:
    here = Binding(offset(name))
    if name.parent.type in _PARAMETERS:
        is_default = is_word(name.prev_sibling, "=", ":")
        return None if is_default else here
    target = name
    while target.parent.type in _GROUPS:
        target = target.parent
    parent, before = target.parent, target.prev_sibling
    if parent.type == syms.expr_stmt and is_word(target.next_sibling, "="):
        # `module = None` stands in for an import that may fail.
        return Binding(end_offset(parent), is_placeholder=is_word(parent.children[-1], "None"))
    if is_word(before, "for") and parent.type == syms.comp_for:
        whole = next(up for up in ancestors(parent) if up.type not in (syms.comp_for, syms.comp_if))
        return Binding(
            offset(whole), until=end_offset(whole) if whole.type == syms.listmaker else None
        )
    is_caught = parent.type == syms.except_clause and is_word(before, ",")
    return here if is_caught or is_word(before, "for", "as", "def", "class", "lambda") else None
