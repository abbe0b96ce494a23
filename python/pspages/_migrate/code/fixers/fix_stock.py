"""Runs those of fissix's own fixers that are right for any site, each where it applies."""

import importlib
from collections.abc import Callable
from functools import cache
from typing import Any, NamedTuple

from ..job import Job
from ..tree import (
    Node,
    ancestors,
    attribute,
    is_word,
    method_calls,
    nodes,
    offset,
    parenthesize,
    syms,
    text_of,
    token,
)
from .fix_classes import methods_of


def _always(job: Job, node: Node) -> bool:
    return True


def _in_python2(job: Job, node: Node) -> bool:
    return job.is_python2


def _calls_builtin(job: Job, node: Node) -> bool:
    start = offset(node)
    return any(each.module == "builtins" and offset(each.first) == start for each in job.references)


def _is_not_own_attribute(job: Job, node: Node) -> bool:
    """A site may have a `func_name` of its own."""
    names = (attribute(part) or "" for part in node.children)
    return not any(
        name.startswith(("func_", "im_")) and name in job.survey.own_attributes for name in names
    )


def _is_not_own_has_key(job: Job, node: Node) -> bool:
    """`self.has_key` may be what `__contains__` is made of."""
    return not (
        "self.has_key" in text_of(node)
        and any(up.type == syms.classdef and "has_key" in methods_of(up) for up in ancestors(node))
    )


def _is_print_statement(job: Job, node: Node) -> bool:
    if "print_function" in job.futures:
        return False
    is_call = node.type == syms.print_stmt and len(node.children) == 2
    operand = node.children[-1]
    return not (is_call and operand.type == syms.atom and is_word(operand.children[0], "("))


class _Use(NamedTuple):
    node_types: tuple[int, ...]
    # Text that every match contains. Looking for it is far quicker than matching.
    clue: str
    applies: Callable[[Job, Node], bool] = _always


_CHAIN = (syms.power,)
_FIXERS = {
    "apply": _Use(_CHAIN, "apply", _calls_builtin),
    "asserts": _Use(_CHAIN, "self.", _in_python2),
    "exec": _Use((syms.exec_stmt,), "exec"),
    "execfile": _Use(_CHAIN, "execfile", _calls_builtin),
    "funcattrs": _Use(_CHAIN, "func_", _is_not_own_attribute),
    "has_key": _Use((syms.power, syms.not_test), "has_key", _is_not_own_has_key),
    "methodattrs": _Use(_CHAIN, "im_", _is_not_own_attribute),
    "ne": _Use((token.NOTEQUAL,), "<>"),
    "numliterals": _Use((token.NUMBER,), ""),
    "paren": _Use((syms.atom,), "for"),
    "print": _Use((syms.simple_stmt, syms.print_stmt), "print", _is_print_statement),
    "raise": _Use((syms.raise_stmt,), "raise"),
    "repr": _Use((syms.atom,), "`"),
    "throw": _Use(_CHAIN, "throw", _in_python2),
    "xreadlines": _Use(_CHAIN, "xreadlines"),
}


@cache
def _fixer(name: str) -> Any:
    module = importlib.import_module(f"fissix.fixes.fix_{name}")
    return getattr(module, "Fix" + name.title().replace("_", ""))({}, [])


def _protect_line_breaks(job: Job) -> None:
    """The fixer for has_key takes away the parentheses that line breaks and comments need."""
    for _, given in method_calls(job.tree, "has_key"):
        if len(given) == 1 and (closing := given[0].next_sibling) is not None:
            comments = given[0].prefix + closing.prefix
            if "\n" in text_of(given[0]) or "#" in comments:
                parenthesize(given[0], closing.prefix)
                closing.prefix = ""


def fix_stock(job: Job) -> None:
    _protect_line_breaks(job)
    # The fixer for numbers mends one thing at a time, and 0777L has two.
    for name in (*_FIXERS, "numliterals"):
        use = _FIXERS[name]
        if use.clue not in job.unit.python:
            continue
        fixer = _fixer(name)
        fixer.start_tree(job.tree, str(job.unit.path))
        fixer.cannot_convert = fixer.warning = job.note
        for node in nodes(job.tree, *use.node_types):
            results = use.clue in str(node) and fixer.match(node)
            new = fixer.transform(node, results) if results and use.applies(job, node) else None
            if new is not None:
                node.replace(new)
