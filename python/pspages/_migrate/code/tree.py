"""Parses, inspects and rearranges fissix's syntax trees."""

from collections.abc import Iterator
from functools import cache
from typing import Any, TypeAlias

from fissix import pygram, pytree
from fissix.pgen2 import driver, parse, token, tokenize

from ..unit import Unit

__all__ = ["token"]

# fissix has no type annotations. Its nodes compare by shape, so identity needs `is`.
Node: TypeAlias = Any

syms = pygram.python_symbols

_GRAMMARS = [
    pygram.python_grammar,
    pygram.python_grammar_no_print_statement,
    pygram.python_grammar_no_print_and_exec_statement,
]


def parse_unit(unit: Unit) -> Node:
    """The tree of `unit`, in which every leaf knows its `offset`."""
    failures = []
    for grammar in _GRAMMARS:
        try:
            tree = driver.Driver(grammar, pytree.convert).parse_string(unit.python)
        except parse.ParseError as error:
            failures.append((error.context[1][0], f"unexpected {error.value!r}"))
        except tokenize.TokenError as error:
            failures.append((error.args[1][0], error.args[0]))
        except IndentationError as error:
            failures.append((error.lineno, error.msg))
        else:
            position = 0
            for each in tree.leaves():
                # Fixers work on clones, and a clone keeps nothing of ours but its column.
                each.column = position + len(each.prefix)
                position = each.column + len(each.value)
            return tree
    line, cause = max(failures, key=lambda failure: failure[0])
    raise unit.error_on_line(line, f"not valid Python 2 or 3: {cause}")


def offset(node: Node) -> int:
    """Where the first original leaf of `node` stood in the unit's Python; -1 if all are new."""
    return next((int(each.column) for each in node.leaves() if each.lineno), -1)


def end_offset(node: Node) -> int:
    return max(int(each.column) + len(each.value) for each in node.leaves() if each.lineno)


def text_of(node: Node) -> str:
    return str(node)[len(node.prefix) :]


def leaf(text: str, prefix: str = "") -> Node:
    """Code that no later fix needs to look into."""
    return pytree.Leaf(token.NAME, text, prefix=prefix)


def insert_after(node: Node, new: Node) -> None:
    index = next(at for at, child in enumerate(node.parent.children) if child is node)
    node.parent.insert_child(index + 1, new)


def nodes(tree: Node, *types: int) -> list[Node]:
    """Inner nodes come first, so that changing one leaves the rest valid."""
    found, pending = [], [tree]
    while pending:
        node = pending.pop()
        pending += node.children
        if node.type in types:
            found.append(node)
    return found[::-1]


def ancestors(node: Node) -> Iterator[Node]:
    while (node := node.parent) is not None:
        yield node


def is_word(node: Node | None, *words: str) -> bool:
    return node is not None and getattr(node, "value", None) in words


def attribute(trailer: Node | None) -> str | None:
    """The `name` in `.name`."""
    if trailer is not None and trailer.type == syms.trailer and is_word(trailer.children[0], "."):
        return str(trailer.children[1].value)
    return None


def is_subscript(trailer: Node | None) -> bool:
    return trailer is not None and trailer.type == syms.trailer and trailer.children[0].value == "["


def arguments(trailer: Node | None) -> list[Node] | None:
    """None unless `trailer` is a call."""
    if trailer is None or trailer.type != syms.trailer or trailer.children[0].value != "(":
        return None
    inner = trailer.children[1:-1]
    return list(inner[0].children[::2] if inner and inner[0].type == syms.arglist else inner)


def keyword(argument: Node) -> str | None:
    if argument.type == syms.argument and is_word(argument.children[1], "="):
        return str(argument.children[0].value)
    return None


def value_of(argument: Node) -> Node:
    return argument.children[2] if keyword(argument) else argument


def argument_at(given: list[Node], index: int, name: str = "") -> Node | None:
    """The value at this place in a call, or with this keyword. None if a `*` hides it."""
    named = [argument for argument in given if name and keyword(argument) == name]
    is_plain = index < len(given) and all_positional(given[: index + 1])
    return value_of(named[0]) if named else given[index] if is_plain else None


def all_positional(given: list[Node]) -> bool:
    return all(argument.type != syms.argument for argument in given)


def callee(argument: Node) -> str | None:
    """For an argument of `f(...)`, "f"; for one of `x.m(...)`, ".m"."""
    holder = argument.parent.parent if argument.parent.type == syms.arglist else argument.parent
    if arguments(holder) is None:
        return None
    method = attribute(holder.prev_sibling)
    return f".{method}" if method else text_of(holder.prev_sibling)


def method_calls(tree: Node, *names: str) -> list[tuple[Node, list[Node]]]:
    """The `.name` trailer and the arguments of each call of such a method."""
    return [
        (trailer, given)
        for trailer in nodes(tree, syms.trailer)
        if attribute(trailer) in names and (given := arguments(trailer.next_sibling)) is not None
    ]


def loops(tree: Node) -> Iterator[tuple[Node, Node]]:
    """The variable and the items of each `for`."""
    for loop in nodes(tree, syms.for_stmt, syms.comp_for):
        word = next(child for child in loop.children if is_word(child, "in"))
        yield word.prev_sibling, word.next_sibling


def is_guarded(node: Node, error: str) -> bool:
    """Whether `node` stands in the body of a `try` that names `error`."""
    return any(
        clause.type == syms.except_clause and error in text_of(clause)
        for body in ancestors(node)
        if body.parent and body.parent.type == syms.try_stmt and body.parent.children[2] is body
        for clause in body.parent.children
    )


@cache
def _parse_expression(template: str) -> Node:
    tree = driver.Driver(_GRAMMARS[1], pytree.convert).parse_string(template + "\n")
    for each in tree.leaves():
        each.lineno = 0
    return tree.children[0].children[0]


def build(template: str, *parts: Node) -> Node:
    """The expression `template`, with `parts` moved into the places of `_0`, `_1` and so on."""
    holder = pytree.Node(syms.atom, [_parse_expression(template).clone()])
    slots = {f"_{index}": part for index, part in enumerate(parts)}
    for slot in [each for each in holder.leaves() if each.value in slots]:
        part = slots[slot.value]
        part.remove()
        if "\n" not in part.prefix:
            part.prefix = slot.prefix
        if callee(slot) is None and not _binds_tightly(part):
            part.prefix = part.prefix if "\n" in part.prefix else ""
            part = pytree.Node(syms.atom, [leaf("(", slot.prefix), part, leaf(")")])
        slot.replace(part)
    built = holder.children[0]
    built.remove()
    return built


def _binds_tightly(node: Node) -> bool:
    if "\n" in str(node):
        return False
    if node.type == syms.power:
        return not any(is_word(child, "**") for child in node.children)
    return node.type in (token.NAME, token.STRING, syms.atom)


def wrap(node: Node, template: str, *others: Node) -> None:
    """Puts `template` in the place of `node`, and `node` in the place of its `_0`."""
    stand_in = leaf("", node.prefix)
    node.replace(stand_in)
    node.prefix = ""
    built = build(template, node, *others)
    built.prefix = stand_in.prefix
    stand_in.replace(built)


def method_to_function(method: Node, function: str) -> None:
    """Makes `function(a, b)` of `a.method(b)`."""
    call, owner = method.next_sibling, isolate(method.prev_sibling)
    given = arguments(call) or []
    if given and given[0].type == syms.argument and given[0].children[-1].type == syms.comp_for:
        parenthesize(given[0], "")
    owner.replace(leaf(function, owner.prefix))
    owner.prefix = ""
    method.remove()
    call.insert_child(1, owner)
    call.insert_child(2, leaf(", " if given else "", method.prefix))


def parenthesize(node: Node, last_prefix: str) -> None:
    stand_in = leaf("")
    node.replace(stand_in)
    stand_in.replace(pytree.Node(syms.atom, [leaf("("), node, leaf(")", last_prefix)]))


def isolate(last: Node) -> Node:
    """Makes one node of `a.b(c)` in `a.b(c).d`, given its last part."""
    if last.type != syms.trailer:
        return last
    chain = last.parent
    if last.next_sibling is None:
        return chain
    size = next(at for at, child in enumerate(chain.children) if child is last) + 1
    parts = chain.children[:size]
    for part in parts:
        part.remove()
    chain.insert_child(0, pytree.Node(syms.power, parts))
    return chain.children[0]


def replace_through(last: Node, template: str, *parts: Node) -> None:
    """Replaces a name, or a chain like `a.b(c)` up to its part `last`."""
    old = isolate(last)
    prefix = old.prefix
    new = build(template, *parts)
    new.prefix = prefix
    old.replace(new)


def remove_item(item: Node) -> None:
    """Takes `item` and one comma out of a list, and leaves any comments."""
    after, before = item.next_sibling, item.prev_sibling
    comma = after if is_word(after, ",") else before if is_word(before, ",") else None
    heir = after.next_sibling if comma is not None and comma is after else None
    if heir is not None and "\n" not in heir.prefix:
        heir.prefix = item.prefix
    elif "#" in item.prefix:
        insert_after(item, leaf("", item.prefix))
    if comma is not None:
        comma.remove()
    item.remove()
