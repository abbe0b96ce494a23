"""Division that rounds down, and the ordering of `None`."""

import re

from fissix import pytree

from ..flow import is_float
from ..job import Job
from ..tree import (
    Node,
    all_positional,
    arguments,
    attribute,
    callee,
    insert_after,
    is_word,
    leaf,
    nodes,
    syms,
    text_of,
    token,
)

_ORDERINGS = ("<", "<=", ">", ">=")
_ARITHMETIC = (syms.term, syms.arith_expr, syms.factor)


def fix_division(job: Job) -> None:
    if "division" in job.futures:
        return
    for term in nodes(job.tree, syms.term):
        for sign in [child for child in term.children if child.type == token.SLASH]:
            at = next(at for at, child in enumerate(term.children) if child is sign)
            left, right = term.children[:at], sign.next_sibling
            if any(map(is_float, [*left, right])):
                continue
            if all(map(_is_integer, [*left[::2], right])) or _must_be_integer(job, term):
                sign.value = "//"
            else:
                _call_div(job, left, sign, right)
    for sign in nodes(job.tree, token.SLASHEQUAL):
        if not is_float(sign.next_sibling):
            job.wrap_in_py2("divisor", sign.next_sibling)


def _is_integer(node: Node) -> bool:
    if node.type == syms.atom and len(node.children) == 3 and is_word(node.children[0], "("):
        return _is_integer(node.children[1])
    if node.type in (syms.term, syms.arith_expr):
        return all(map(_is_integer, node.children[::2]))
    if node.type == syms.power and len(node.children) == 2:
        return is_word(node.children[0], "int", "len", "long", "ord")
    return bool(node.type == token.NUMBER and re.fullmatch(r"\d+[lL]?", node.value))


def _must_be_integer(job: Job, node: Node) -> bool:
    """Whether it is a bound of a slice or of a range, where a float was an error."""
    while node.parent.type in _ARITHMETIC or (
        node.parent.type == syms.atom and is_word(node.prev_sibling, "(")
    ):
        node = node.parent
    if callee(node) in ("range", "xrange"):
        return not job.is_shadowed(callee(node) or "", node)
    return node.parent.type in (syms.subscript, syms.sliceop)


def _call_div(job: Job, left: list[Node], sign: Node, right: Node) -> None:
    term, start = sign.parent, leaf(job.py2("div", sign) + "(", left[0].prefix)
    left[0].prefix, right.prefix = "", right.prefix or " "
    comma = leaf(",", sign.prefix if "\n" in sign.prefix else "")
    for part in (*left, sign, right):
        part.remove()
    term.insert_child(0, pytree.Node(syms.power, [start, *left, comma, right, leaf(")")]))


def fix_ordering(job: Job) -> None:
    names = _names_of_none(job)

    def may_be_none(value: Node) -> bool:
        return _is_none(value) or text_of(value) in names

    def is_field_beside_number(value: Node) -> bool:
        has_number = any(side.type == token.NUMBER for side in value.parent.children)
        return has_number and bool(re.fullmatch(r"(req\.)?form\[[^]]*\]", text_of(value)))

    for comparison in nodes(job.tree, syms.comparison):
        if all(is_word(sign, *_ORDERINGS) for sign in comparison.children[1::2]):
            sides = comparison.children[::2]
            for side in [it for it in sides if may_be_none(it) or is_field_beside_number(it)]:
                job.wrap_in_py2("ordered", side)
    for found in job.references:
        given = found.arguments or []
        is_extreme = found.name in ("builtins.max", "builtins.min") and all_positional(given)
        if is_extreme and len(given) > 1 and any(map(may_be_none, given)):
            insert_after(given[-1], leaf(f", key={job.py2('ordered', found.first)}"))


def _is_none(value: Node) -> bool:
    if value.type != syms.power or attribute(value.children[-2]) not in ("get", "getfirst"):
        return is_word(value, "None")
    given = arguments(value.children[-1]) or []
    return len(given) == 1 or (len(given) == 2 and is_word(given[1], "None"))


def _names_of_none(job: Job) -> set[str]:
    """What the file assigns `None` to, or has it as the default of."""
    names = set()
    for sign in nodes(job.tree, token.EQUAL):
        is_statement = sign.parent.type == syms.expr_stmt
        value = sign.parent.children[-1] if is_statement else sign.next_sibling
        if sign.parent.type != syms.argument and _is_none(value):
            names.add(text_of(sign.prev_sibling))
    return names
