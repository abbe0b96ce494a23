"""The names by which `data_flow` knows the values in one unit."""

import re
from collections import defaultdict
from collections.abc import Iterator
from itertools import takewhile

from ..unit import Unit
from .scopes import Scopes
from .tree import (
    Node,
    ancestors,
    argument_at,
    arguments,
    attribute,
    is_word,
    keyword,
    nodes,
    offset,
    syms,
    text_of,
    token,
    value_of,
)

HIGH_ESCAPE = r"\\x[89a-fA-F][0-9a-fA-F]|\\[23][0-7][0-7]"
READS = ("read", "readline", "readlines")
# These two are no names in Python, and stand for what has none.
DATA, STREAM = "<data>", "<stream>"
_GIVE_NO_DATA = {
    *("b64encode", "bool", "count", "decode", "find", "float", "hexdigest", "index", "int", "len"),
    *("ord", "quote", "quote_plus", "repr", "startswith", "str", "unicode", "urlencode"),
}
_EVERYWHERE = ("self", "req", "form", "os")


class DataNames:
    """A function's variable is told apart by the function's place. The rest go by spelling."""

    def __init__(self, unit: Unit, tree: Node, scopes: Scopes) -> None:
        self._unit, self._tree, self._scopes = unit, tree, scopes
        self._places = {id(it): unit.place(offset(it)) for it in nodes(tree, syms.funcdef)}
        kinds = defaultdict(set)
        for value, targets in self.assignments():
            for name in targets:
                kinds[name].add(value.type == syms.power and _opens_text(value.children))
        self._text_files = {name for name, its in kinds.items() if its == {True}}

    def of_variable(self, name: Node) -> str:
        for function in (up for up in ancestors(name) if id(up) in self._places):
            if self._scopes.is_bound_in(function, name.value):
                is_imported = self._scopes.import_behind(name)
                return str(name.value if is_imported else (name.value, self._places[id(function)]))
        return str(name.value)

    def assignments(self) -> Iterator[tuple[Node, list[str]]]:
        """Each value with the names that get it. `f(0)` stands for the first parameter of `f`."""
        for statement in nodes(self._tree, syms.expr_stmt):
            targets = statement.children[:-1:2]
            yield statement.children[-1], [name for it in targets for name in self.targets(it)]
        for word in nodes(self._tree, token.NAME):
            if word.value == "as" and word.parent.type in (syms.with_stmt, syms.with_item):
                yield word.prev_sibling, self.targets(word.next_sibling)
        for function in nodes(self._tree, syms.funcdef):
            for statement in nodes(function, syms.return_stmt, syms.yield_expr):
                yield statement.children[-1], [function.children[1].value]
        for call in nodes(self._tree, syms.trailer):
            before = call.prev_sibling
            for index, argument in enumerate(arguments(call) or ()):
                called = attribute(before) or text_of(before)
                is_added = called in ("append", "extend", "add") and before.prev_sibling
                owner = self.targets(before.prev_sibling) if is_added else []
                yield value_of(argument), [f"{called}({keyword(argument) or index})", *owner]

    def parameters(self) -> Iterator[tuple[str, str]]:
        """What `assignments` calls each parameter, and what its function does."""
        for function in nodes(self._tree, syms.funcdef):
            called = function.children[1].value
            owner = next((up for up in ancestors(function) if up.type == syms.classdef), None)
            called = owner.children[1].value if owner and called == "__init__" else called
            names = nodes(function.children[2], token.NAME)
            own = [it for it in names if it.value != "self" and not is_word(it.prev_sibling, "=")]
            for index, name in enumerate(own):
                yield f"{called}({index})", self.of_variable(name)
                yield f"{called}({name.value})", self.of_variable(name)

    def targets(self, target: Node) -> list[str]:
        if target.type == token.NAME:
            return [] if target.value in _EVERYWHERE else [self.of_variable(target)]
        if members := [*filter(None, map(attribute, [target, *target.children]))]:
            return members[-1:]
        parts = [] if target.type == syms.trailer else target.children
        return [name for part in parts for name in self.targets(part)]

    def is_of_text_file(self, method: Node) -> bool:
        """Whether a `.name` trailer surely belongs to a file that takes text."""
        owner = list(takewhile(lambda part: part is not method, method.parent.children))
        return _opens_text(owner) or not self._text_files.isdisjoint(self.targets(owner[-1]))

    def head(self, value: Node) -> str:
        """The name that tells what an expression is: `c` for `a.b().c(d)`."""
        if value.type != syms.power:
            return self.of_variable(value) if value.type == token.NAME else ""
        first, *rest = value.children
        last = [self.head(first), *filter(None, map(attribute, rest))][-1]
        if last in ("open", "file"):
            return "" if _opens_text(value.children) or is_word(first, "codecs") else STREAM
        return last

    def content(self, value: Node) -> Iterator[str]:
        """The names whose bytes may be part of a value."""
        parts, name = value.children, attribute(value)
        if value.type == token.STRING:
            if re.search(rf"^[bB]|^['\"](?s:.*)({HIGH_ESCAPE})", value.value):
                yield DATA
        elif name in READS:
            if not self.is_of_text_file(value) or arguments(value.next_sibling):
                yield DATA
        elif name or value.type == token.NAME:
            yield from self.targets(value)
        elif value.type == syms.term and is_word(parts[1], "%"):
            yield from self.content(parts[0])
        elif _may_pass_on(value) and (head := self.head(value)) not in _GIVE_NO_DATA:
            yield from [STREAM] if head == STREAM else []
            for part in parts:
                yield from self.content(part)


def _may_pass_on(value: Node) -> bool:
    """A comparison gives none of its operands, and a subscript none of its key."""
    return value.type != syms.comparison and (value.type != syms.trailer or bool(arguments(value)))


def _opens_text(parts: list[Node]) -> bool:
    """Whether a call surely gives a file of text, or one that takes either kind."""
    given = arguments(parts[-1])
    called = "".join(map(text_of, parts[:-1]))
    if given is None or called not in ("open", "file"):
        return given is not None and called.endswith(("StringIO", "os.popen", "ConfigParser"))
    mode = argument_at(given, 1, "mode")
    return mode is None or (mode.type == token.STRING and "b" not in mode.value)
