"""Metaclasses, and the methods that Python calls by another name now."""

from ..job import Job
from ..scopes import scope_of
from ..tree import (
    Node,
    insert_after,
    is_word,
    isolate,
    leaf,
    method_calls,
    nodes,
    offset,
    syms,
    text_of,
    token,
    wrap,
)

_COMPARISONS = {
    "__eq__": "==",
    "__ne__": "!=",
    "__lt__": "<",
    "__le__": "<=",
    "__gt__": ">",
    "__ge__": ">=",
}
_DIVISIONS = {"__div__": "__truediv__", "__rdiv__": "__rtruediv__", "__idiv__": "__itruediv__"}


def methods_of(definition: Node) -> dict[str, Node]:
    """The functions and attributes that a class defines."""
    return {
        text_of(node.children[node.type == syms.funcdef]): node
        for node in nodes(definition, syms.funcdef, syms.expr_stmt)
        if scope_of(node) is definition
    }


def fix_classes(job: Job) -> None:
    for definition in nodes(job.tree, syms.classdef):
        members = methods_of(definition)
        if "__metaclass__" in members:
            _move_metaclass(job, definition, members["__metaclass__"])
        if "__nonzero__" in members and "__bool__" not in members:
            _rename(members["__nonzero__"], "__bool__")
        if not job.is_python2:
            continue
        if "next" in members and "__next__" not in members and _takes_only_self(members["next"]):
            _rename(members["next"], "__next__")
        body = definition.children[-1]
        if "has_key" in members and "__contains__" not in members and body.type == syms.suite:
            # Its callers now say `in`.
            job.run_first(body, "def __contains__(self, key): return self.has_key(key)")
        for old, new in _DIVISIONS.items():
            if old in members and new not in members and body.type == syms.suite:
                job.settled.add(offset(members[old]))
                job.run_first(body, f"def {new}(self, other): return self.{old}(other)")
        if (
            "__cmp__" in members
            and body.type == syms.suite
            and _inherits_no_comparison(job, definition)
        ):
            _add_comparisons(job, body, members)


def _inherits_no_comparison(job: Job, definition: Node) -> bool:
    """An inherited one came before `__cmp__`."""
    classes = {each.children[1].value: each for each in nodes(job.tree, syms.classdef)}
    for _ in classes:
        bases = "".join(map(text_of, definition.children[3:-3]))
        if bases in ("", "object"):
            return True
        if bases not in classes or methods_of(classes[bases]).keys() & _COMPARISONS:
            break
        definition = classes[bases]
    return False


def _add_comparisons(job: Job, body: Node, members: dict[str, Node]) -> None:
    job.settled.add(offset(members["__cmp__"]))
    for name, sign in _COMPARISONS.items():
        if name not in members:
            job.run_first(body, f"def {name}(self, other): return self.__cmp__(other) {sign} 0")
    if not members.keys() & {"__eq__", "__hash__"}:
        job.run_first(body, "def __hash__(self): return super().__hash__()")


def fix_next_calls(job: Job) -> None:
    if not job.is_python2:
        return
    for method, given in method_calls(job.tree, "next"):
        receiver = method.prev_sibling
        if given or (receiver.type == token.NAME and job.scopes.import_behind(receiver)):
            continue
        if job.is_shadowed("next", method):
            method.children[1].value = "__next__"
            continue
        call = isolate(method.next_sibling)
        method.next_sibling.remove()
        method.remove()
        wrap(call, "next(_0)")


def _takes_only_self(member: Node) -> bool:
    if member.type != syms.funcdef or member.parent.type == syms.decorated:
        return False
    return bool(member.children[2].children[1].type == token.NAME)


def _rename(member: Node, name: str) -> None:
    member.children[member.type == syms.funcdef].value = name


def _move_metaclass(job: Job, definition: Node, assignment: Node) -> None:
    if assignment.type != syms.expr_stmt:
        return
    option = f"metaclass={text_of(assignment.children[-1])}"
    last = definition.children[-3]
    if not is_word(last, ")"):
        insert_after(last, leaf(f"({option})"))
    else:
        bases = text_of(last.prev_sibling)
        separator = "" if bases == "(" else " " if bases.endswith(",") else ", "
        insert_after(last.prev_sibling, leaf(separator + option))
    job.drop(assignment)
