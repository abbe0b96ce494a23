"""Turns comparison functions into sort keys."""

from ..job import Job
from ..tree import (
    Node,
    insert_after,
    is_word,
    keyword,
    leaf,
    method_calls,
    remove_item,
    syms,
    text_of,
    wrap,
)

_PARAMETERS = ("cmp", "key", "reverse")


def fix_sorting(job: Job) -> None:
    for method, given in method_calls(job.tree, "sort"):
        # Other things have a `sort` too: arrays, database cursors, the site's own classes.
        is_foreign = method.prev_sibling.type != syms.trailer and job.scopes.import_behind(
            method.prev_sibling
        )
        if given and not is_foreign and _is_comparison(job, given):
            _use_key(job, given)
    for found in job.references:
        if found.name == "builtins.sorted" and found.arguments:
            _use_key(job, found.arguments[1:])


def _is_comparison(job: Job, given: list[Node]) -> bool:
    if any(keyword(argument) == "cmp" for argument in given):
        return True
    first = given[0]
    if first.type == syms.lambdef:
        return bool(first.children[1].type == syms.varargslist)
    if is_word(first, "cmp", "None"):
        return job.is_python2 or is_word(first, "cmp")
    if not all(part.isidentifier() for part in text_of(first).split(".")):
        return False
    name = text_of(first).rpartition(".")[2]
    for function in job.tree.pre_order():
        if function.type == syms.funcdef and is_word(function.children[1], name):
            return "," in text_of(function.children[2])
    return job.is_python2


def _use_key(job: Job, given: list[Node]) -> None:
    if any(argument.type == syms.argument and not keyword(argument) for argument in given):
        return
    named = {keyword(each) or name: each for name, each in zip(_PARAMETERS, given, strict=False)}
    if "cmp" not in named:
        return
    values = {name: each.children[2] if keyword(each) else each for name, each in named.items()}
    if "reverse" in named and not keyword(named["reverse"]):
        _name_argument(named["reverse"], "reverse")
    if is_word(values["cmp"], "None") or _is_builtin_cmp(job, values["cmp"]):
        if "key" in named:
            _name_argument(named["key"], "key")
        _discard(job, named["cmp"])
        return
    template = job.require("functools", named["cmp"]) + ".cmp_to_key(_0)"
    _name_argument(named["cmp"], "key")
    if "key" not in named:
        wrap(values["cmp"], template)
    elif is_word(values["key"], "None"):
        _discard(job, named["key"])
        wrap(values["cmp"], template)
    else:
        # Python 2 compared the keys.
        item = job.unused_name("item")
        remove_item(named["key"])
        wrap(values["cmp"], f"lambda {item}: {template}(_1({item}))", values["key"])


def _is_builtin_cmp(job: Job, value: Node) -> bool:
    return is_word(value, "cmp") and not job.scopes.bindings(value)


def _name_argument(argument: Node, name: str) -> None:
    if keyword(argument):
        argument.children[0].value = name
        return
    label = leaf(f"{name}=", argument.prefix)
    argument.replace(label)
    argument.prefix = ""
    insert_after(label, argument)


def _discard(job: Job, argument: Node) -> None:
    gone = {id(part) for part in argument.leaves()}
    job.references = [found for found in job.references if id(found.first) not in gone]
    remove_item(argument)
