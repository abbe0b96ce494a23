"""The conversion of one unit, as the fixes see it."""

import builtins
import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import NamedTuple

from ..edits import Edit, line_before
from ..report import Level
from ..unit import Unit
from .data_names import DataNames
from .references import PAGE_MODULES, Reference, find_references
from .scopes import Scopes, top_level
from .survey import Survey
from .tree import (
    Node,
    end_offset,
    is_word,
    leaf,
    nodes,
    offset,
    parse_unit,
    replace_through,
    syms,
    text_of,
    token,
    wrap,
)


class Prelude(NamedTuple):
    """A statement to run first in the block after `colon`, ahead of the one at `before`."""

    colon: int
    before: int
    statement: str


class NewImport(NamedTuple):
    """Goes ahead of the statement at `before`, and holds until its block ends at `until`."""

    before: int
    until: int
    statement: str
    # Where the code that needs it stands.
    user: int


class Note(NamedTuple):
    offset: int
    advice: str
    level: Level


@dataclass
class Changes:
    """All offsets are into the unit's Python."""

    edits: list[Edit] = field(default_factory=list)
    preludes: list[Prelude] = field(default_factory=list)
    imports: list[NewImport] = field(default_factory=list)
    notes: list[Note] = field(default_factory=list)
    # Some code was left as it is only since the site may be for Python 3.
    depends_on_version: bool = False
    # To install.
    packages: set[str] = field(default_factory=set)


class Job:
    def __init__(self, unit: Unit, survey: Survey, is_python2: bool) -> None:
        self.unit = unit
        self.survey = survey
        # Whether code that is valid in both versions has its Python 2 meaning.
        self.is_python2 = is_python2
        self.tree = parse_unit(unit)
        self.scopes = Scopes(self.tree)
        self.references = list(find_references(unit, self.scopes, survey.modules))
        self.futures = {each.member for each in self.scopes.imports if each.module == "__future__"}
        if is_python2:
            # Only the fixes of Python 2's meaning follow data.
            self.data_names = DataNames(unit, self.tree, self.scopes)
        self.changes = Changes()
        # The offsets of code that needs no note after all.
        self.settled: set[int] = set()
        statements = [each.children for each in nodes(self.tree, syms.expr_stmt)]
        # The value in each `name = value`, by where the statement ends.
        self.assignments = {
            end_offset(parts[2]): parts[2]
            for parts in statements
            if len(parts) == 3 and parts[0].type == token.NAME and parts[1].type == token.EQUAL
        }
        self.augmented = {text_of(parts[0]) for parts in statements if parts[1].type != token.EQUAL}
        # Taken now, since fixes move the leaves that mark these places.
        self._body_start = _body_start(self.tree)
        self._statements = sorted(_statement_spans(self.tree)) if unit.is_page else []
        self._dropped: set[int] = set()

    def is_written(self, node: Node) -> bool:
        return self.unit.piece_at(offset(node)) is not None

    def note(self, node: Node, advice: str, level: Level = "review") -> None:
        self.changes.notes.append(Note(offset(node), advice, level))

    def module_name(self, module: str) -> str:
        """What to call `module` in code, clear of variables such as the ever-present `html`."""
        variables = self.survey.variables(self.unit)
        if top_level(module) not in variables:
            return module
        return self.unused_name(module.replace(".", "_") + "_module")

    def unused_name(self, name: str) -> str:
        while name in self.survey.variables(self.unit):
            name += "_"
        return name

    def import_item(self, module: str, user: Node) -> str:
        if self.survey.modules.provides(top_level(module), self.unit.path):
            self.note(user, f"this needs Python's `{module}`; rename the site's own module")
        name = self.module_name(module)
        return module if name == module else f"{module} as {name}"

    def require(self, module: str, user: Node) -> str:
        """Has `module` imported in time for `user`, and returns its name there."""
        name = self.module_name(module)
        is_in_scope = self.unit.is_page and name in PAGE_MODULES
        for binding in self.scopes.bindings(user, top_level(name)):
            known = binding.imported
            is_in_scope |= bool(known and not known.member and known.module == name)
        if not is_in_scope:
            self.add_import(f"import {self.import_item(module, user)}", user)
        return name

    def py2(self, member: str, user: Node) -> str:
        """Has `pspages.py2` imported in time for `user`, and returns the name of its member."""
        name = self.unused_name("py2")
        self.add_import("from pspages import py2" + f" as {name}" * (name != "py2"), user)
        return f"{name}.{member}"

    def wrap_in_py2(self, member: str, node: Node | None) -> None:
        if node is not None:
            wrap(node, f"{self.py2(member, node)}(_0)")

    def replace_with_py2(self, member: str, found: Reference) -> None:
        """No later fix renames what has been replaced."""
        replace_through(found.last, self.py2(member, found.first))
        self.references.remove(found)

    def may_come_from_star(self, name: str) -> bool:
        """Whether an `import *` may bring a function of the site's that has this name."""
        has_star = any(each.member == "*" for each in self.scopes.imports)
        return has_star and name in self.survey.own_functions

    def may_be_data(self, value: Node) -> bool:
        return not self.survey.data_flow.data.isdisjoint(self.data_names.content(value))

    def may_be_stream(self, value: Node) -> bool:
        return self.data_names.head(value) in self.survey.data_flow.streams

    def may_be_hash(self, value: Node) -> bool:
        return self.data_names.head(value) in self.survey.data_flow.hashes

    def is_module(self, node: Node) -> bool:
        """Whether it is the name of an imported module."""
        imported = self.scopes.import_behind(node) if node.type == token.NAME else None
        return bool(imported and not imported.member) or is_word(node, *PAGE_MODULES)

    def add_import(self, statement: str, user: Node) -> None:
        before, until = self._place_for_import(offset(user))
        self.changes.imports.append(NewImport(before, until, statement, offset(user)))

    def _place_for_import(self, user: int) -> tuple[int, int]:
        """In a page, as far out as the user's file goes: that holds whoever includes the file."""
        path = self.unit.place(user)[0]
        around = [span for span in self._statements if span[0] <= user < span[1]]
        for start, _, block_end in around:
            piece = self.unit.piece_at(start)
            if piece is None or piece.path == path:
                return start, block_end
        return self._body_start, len(self.unit.python)

    def is_shadowed(self, builtin: str, user: Node) -> bool:
        """Sites are fond of variables called `list` and `str`."""
        # An include is converted once, so a variable in any of its pages counts.
        path = self.unit.place(offset(user))[0] if self.unit.is_page else self.unit.path
        if self.survey.is_page_global(builtin, path):
            return True
        return self.scopes.is_bound_around(user, builtin)

    def with_builtins(self, template: str, user: Node) -> str:
        """`template`, whose first word may be a built-in that a variable hides from `user`."""
        first_word = re.split(r"\W", template)[0]
        if hasattr(builtins, first_word) and self.is_shadowed(first_word, user):
            return f"{self.require('builtins', user)}.{template}"
        return template

    def run_first(self, block: Node, statement: str) -> None:
        body = block.children[2:-1] if block.type == syms.suite else [block]
        body = body[1:] if len(body) > 1 and _is_docstring(body[0]) else body
        # In a page, generated statements may come first, or be all there is.
        lines = (part.children if part.type == syms.simple_stmt else [part] for part in body)
        written = (part for line in lines for part in line[::2] if self.is_written(part))
        before = next(map(offset, written), -1)
        self.changes.preludes.append(Prelude(offset(block.prev_sibling), before, statement))

    def drop(self, statement: Node) -> None:
        """Removes a small statement. In a page its line stays, for the indent that it sets."""
        line, python = statement.parent, self.unit.python
        start, end = offset(line), end_offset(line)
        indent = line_before(python, start)
        others = [
            other
            for other in line.parent.children
            if other.children and other is not line and id(other) not in self._dropped
        ]
        is_alone = len(line.children) == 2 and not indent.strip() and "#" not in text_of(line)
        if self.unit.is_page or not is_alone or not (others or line.parent is self.tree):
            statement.replace(leaf("pass", statement.prefix))
            return
        self._dropped.add(id(line))
        self.changes.edits.append(Edit(start - len(indent), min(end, len(python) - 1), ""))
        # The tree keeps the old text, closed to other fixes, so that only this edit touches it.
        frozen = leaf(python[start : offset(line.children[-1])].rstrip(), statement.prefix)
        frozen.lineno, frozen.column = 1, start
        statement.replace(frozen)


def _is_docstring(statement: Node) -> bool:
    return bool(statement.type == syms.simple_stmt and statement.children[0].type == token.STRING)


def _statement_spans(tree: Node) -> Iterator[tuple[int, int, int]]:
    """The start and end of each statement, and the end of its block."""
    for block in nodes(tree, syms.file_input, syms.suite):
        block_end = end_offset(block)
        for statement in block.children:
            if statement.children:
                yield offset(statement), end_offset(statement), block_end


def _body_start(tree: Node) -> int:
    for index, statement in enumerate(tree.children):
        is_future = re.match(r"from\s+__future__\b", text_of(statement))
        if not is_future and not (index == 0 and _is_docstring(statement)):
            return offset(statement)
    return 0
