"""Keeps a list where Python 2 gave one and Python 3 gives a view or an iterator."""

import re
from collections import defaultdict

from ..job import Job
from ..scopes import scope_of
from ..tree import (
    Node,
    ancestors,
    attribute,
    callee,
    is_subscript,
    is_word,
    isolate,
    keyword,
    method_calls,
    nodes,
    syms,
    text_of,
    wrap,
)

_VIEWS = ("keys", "values", "items")
_ITERATORS = ("filter", "map", "zip")
_LIST_METHODS = ("append", "extend", "insert", "pop", "remove", "reverse", "sort")
_CONSUMERS = (
    *("all", "any", "dict", "enumerate", "filter", "frozenset", "iter", "list", "map", "max"),
    *("min", "set", "sorted", "sum", "tuple", "zip", ".extend", ".join", ".update"),
)
_CHANGES_A_DICT = re.compile(r"\bdel\b|\.(clear|pop|popitem|setdefault|update)\(")


def fix_lists(job: Job) -> None:
    candidates = [
        (isolate(method.next_sibling), "view")
        for method, given in method_calls(job.tree, *_VIEWS)
        if not given
    ]
    candidates += [
        (isolate(found.last.next_sibling), "range" if found.member == "range" else "iterator")
        for found in job.references
        if found.module == "builtins" and found.member in (*_ITERATORS, "range")
        if found.arguments and not (found.member == "map" and is_word(found.arguments[0], "None"))
    ]
    reads = defaultdict(list)
    for name in job.scopes.reads:
        reads[name.value].append(name)
    chosen = [
        node
        for node, kind in candidates
        if any(_needs_list(use, kind) for use in [node, *_later_uses(job, node, reads)])
        or (job.is_python2 and not _is_only_iterated(job, node, kind))
    ]
    for node in chosen:
        wrap(node, "[*_0]" if job.is_shadowed("list", node) else "list(_0)")


def fix_dict_iterators(job: Job) -> None:
    for style in ("iter", "view"):
        for method, given in method_calls(job.tree, *(style + view for view in _VIEWS)):
            if given or _defines(job, method.children[1].value):
                continue
            method.children[1].value = method.children[1].value.removeprefix(style)
            call = isolate(method.next_sibling)
            if style == "iter" and not _is_loop_source(call) and callee(call) not in _CONSUMERS:
                wrap(call, job.with_builtins("iter(_0)", call))


def _defines(job: Job, method: str) -> bool:
    """A class that has `iteritems` of its own may well build `items` on it."""
    return any(is_word(node.children[1], method) for node in nodes(job.tree, syms.funcdef))


def _later_uses(job: Job, node: Node, reads: dict[str, list[Node]]) -> list[Node]:
    """If `node` is assigned to a name, the reads of that name that can have no other value."""
    if node.parent.type != syms.expr_stmt or not is_word(node.prev_sibling, "="):
        return []
    since = max(part.column + len(part.value) for part in node.parent.leaves() if part.lineno)
    return [
        name
        for name in reads.get(text_of(node.parent.children[0]), [])
        if scope_of(name) is scope_of(node)
        if [binding.since for binding in job.scopes.bindings(name)[-1:]] == [since]
    ]


def _needs_list(node: Node, kind: str) -> bool:
    """Whether Python 3 would raise an error here."""
    after = node.next_sibling
    if attribute(after) in _LIST_METHODS or is_word(after, "+", "+="):
        return True
    if node.parent.type == syms.arith_expr and is_word(node.prev_sibling, "+"):
        return True
    if callee(node) == ".shuffle":
        return True
    if kind == "range":
        return False
    if is_subscript(after) or attribute(after) in ("count", "index") or callee(node) == ".choice":
        return True
    return kind == "iterator" and callee(node) in ("len", "reversed")


def _is_loop_source(node: Node) -> bool:
    return node.parent.type in (syms.for_stmt, syms.comp_for) and is_word(node.prev_sibling, "in")


def _is_only_iterated(job: Job, node: Node, kind: str) -> bool:
    parent, before = node.parent, node.prev_sibling
    if _is_loop_source(node):
        return kind != "view" or not _may_change_dict(job, node)
    if parent.type == syms.comparison:
        return before is not None and text_of(before).endswith("in")
    if parent.type == syms.expr_stmt:
        return bool(parent.children[0].type == syms.testlist_star_expr)
    if parent.type == syms.argument:
        return keyword(parent) is None and is_word(before, "*")
    if kind != "iterator" and callee(node) in ("len", "reversed"):
        return True
    return callee(node) in _CONSUMERS


def _may_change_dict(job: Job, view: Node) -> bool:
    loop = view.parent
    whole = next(up for up in ancestors(view) if up.type not in (syms.comp_for, syms.comp_if))
    body = "".join(map(str, loop.children[5:])) if loop.type == syms.for_stmt else str(whole)
    mapping = re.escape(text_of(view).rpartition(".")[0])
    functions = {node.children[1].value for node in nodes(job.tree, syms.funcdef)}
    return bool(
        _CHANGES_A_DICT.search(body)
        or re.search(mapping + r"\[.*\]\s*=(?!=)", body)
        or functions.intersection(re.findall(r"(\w+)\(", body))
    )
