"""Small things that Python 3 refuses, or reads in another way."""

import re

from ..flow import assigned_value
from ..job import Job
from ..scopes import scope_of
from ..tree import (
    Node,
    all_positional,
    ancestors,
    argument_at,
    is_word,
    leaf,
    method_calls,
    nodes,
    offset,
    remove_item,
    syms,
    text_of,
    token,
    wrap,
)

_FLAGS = re.compile(r"\\.|\[\^?\]?(?:\\.|[^\]\\])*\]|\(\?([imsux]+)\)", re.DOTALL)
_PATTERN_FUNCTIONS = ("compile", "findall", "finditer", "match", "search", "split", "sub", "subn")


def fix_idioms(job: Job) -> None:
    _deleting_translations(job)
    _late_flags(job)
    if job.is_python2:
        _class_variables_in_comprehensions(job)
        _json_encodings(job)


def _json_encodings(job: Job) -> None:
    for found in job.references:
        for argument in found.arguments or [] if found.module == "json" else []:
            if re.fullmatch(r"""(?i)encoding\s*=\s*['"]utf-?8['"]""", text_of(argument)):
                remove_item(argument)


def _deleting_translations(job: Job) -> None:
    for method, given in method_calls(job.tree, "translate"):
        if len(given) != 2 or not all_positional(given) or job.is_module(method.prev_sibling):
            continue
        table, deleted = given
        has_table = not is_word(table, "None")
        # Python 3's bytes have this method too, and other things have their own.
        is_table = "maketrans" in text_of(assigned_value(job, table) or table)
        if job.is_python2 and (is_table or not has_table):
            deletions = job.with_builtins('str.maketrans("", "", _0)', method)
            wrap(deleted, deletions)
            if has_table:
                table.next_sibling.replace(leaf("|", " "))
            else:
                job.references = [it for it in job.references if it.first is not table]
                remove_item(table)


def _late_flags(job: Job) -> None:
    """A flag such as `(?i)` held for the whole pattern wherever it stood."""
    for found in job.references:
        is_pattern_function = found.module == "re" and found.member in _PATTERN_FUNCTIONS
        if is_pattern_function and (pattern := argument_at(found.arguments or [], 0, "pattern")):
            _move_flags(assigned_value(job, pattern) or pattern)


def _move_flags(pattern: Node) -> None:
    first, flags = next(pattern.leaves()), set[str]()
    start = re.match(r"""[a-zA-Z]*(?:'''|\"\"\"|'|")(?:\(\?[a-zA-Z]+\))*""", first.value)
    for string in nodes(pattern, token.STRING):
        if any(
            up.type == syms.trailer and offset(up) > offset(pattern) for up in ancestors(string)
        ):
            continue
        kept = start.end() if start and string is first else 0

        def taken_out(found: re.Match[str]) -> str:
            flags.update(found[1] or "")
            return "" if found[1] else found[0]

        string.value = string.value[:kept] + _FLAGS.sub(taken_out, string.value[kept:])
    group = f"(?{''.join(sorted(flags))})"
    if flags and start:
        first.value = first.value[: start.end()] + group + first.value[start.end() :]
    elif flags:
        wrap(pattern, f'"{group}" + _0')


def _class_variables_in_comprehensions(job: Job) -> None:
    """A list comprehension had no scope of its own, so it saw those of the class around it."""
    for inside in nodes(job.tree, syms.listmaker):
        clause, scope = inside.children[-1], scope_of(inside)
        is_nested = any(
            up.type == syms.listmaker and up.children[-1].type == syms.comp_for
            for up in ancestors(inside)
        )
        if clause.type != syms.comp_for or scope.type != syms.classdef or is_nested:
            continue
        names = {id(name) for name in nodes(inside, token.NAME)}
        used = [it for it in job.scopes.reads if id(it) in names and _is_of(job, it, scope)]
        # The first `in` is still evaluated in the class.
        first = {id(name) for name in nodes(clause.children[3], token.NAME)}
        if any(id(name) not in first for name in used):
            defaults = ", ".join(sorted({f"{name.value}={name.value}" for name in used}))
            wrap(inside.parent, f"(lambda {defaults}: _0)()")


def _is_of(job: Job, name: Node, scope: Node) -> bool:
    bindings = job.scopes.bindings(name)
    return (
        bool(bindings) and bindings[-1].until is None and job.scopes.is_bound_in(scope, name.value)
    )
