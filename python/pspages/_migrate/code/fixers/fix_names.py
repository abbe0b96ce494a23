"""Rewrites the uses of built-ins and library names that have moved."""

from ..job import Job
from ..library import RENAMED_MODULES, STRING_METHODS, Successor, successor
from ..references import Reference
from ..tree import (
    Node,
    all_positional,
    ancestors,
    callee,
    insert_after,
    is_guarded,
    is_word,
    isolate,
    leaf,
    replace_through,
    syms,
    text_of,
)
from .fix_imports import keeps_alias

# Everyday words, which a template may well get through `vars`.
_LIKELY_VARIABLES = ("buffer", "file", "intern", "long", "reduce", "reload")


def fix_names(job: Job) -> None:
    for found in job.references:
        if found.module == "builtins" and not _means_builtin(job, found):
            continue
        if not _fix_statement(job, found) and not _fix_call(job, found):
            _rename(job, found)


def _means_builtin(job: Job, found: Reference) -> bool:
    if found.imported or is_guarded(found.first, "NameError"):
        return False
    if job.may_come_from_star(found.member):
        return False
    has_star = any(each.member == "*" for each in job.scopes.imports)
    if (has_star or job.unit.is_page) and found.member in _LIKELY_VARIABLES:
        return found.arguments is not None or _is_type_test(found.first)
    return True


def _is_type_test(name: Node) -> bool:
    while name.parent.type in (syms.atom, syms.testlist_gexp, syms.listmaker):
        name = name.parent
    if name.parent.type == syms.comparison:
        return text_of(name.parent).startswith("type(") and name.prev_sibling is not None
    return callee(name) in ("isinstance", "issubclass") and is_word(name.prev_sibling, ",")


def _fix_statement(job: Job, found: Reference) -> bool:
    chain = found.first.parent
    if found.name == "sys.exitfunc" and is_word(chain.next_sibling, "="):
        assignment = chain.parent
        replace_through(
            assignment,
            job.require("atexit", found.first) + ".register(_0)",
            assignment.children[-1],
        )
        return True
    reloads_sys = found.name == "builtins.reload" and text_of(chain) == "reload(sys)"
    stands_alone = chain.type == syms.power and chain.parent.type == syms.simple_stmt
    if stands_alone and (reloads_sys or found.name == "sys.setdefaultencoding"):
        job.drop(chain)
        return True
    return False


def _fix_call(job: Job, found: Reference) -> bool:
    """Whether the call has been replaced as a whole."""
    given, call = found.arguments, found.last.next_sibling
    if not given:
        return False
    if found.name == "cgi.escape" and len(given) == 1 and all_positional(given):
        insert_after(given[0], leaf(", quote=False"))
    elif template := _call_template(job, found, given):
        parts = given[1:] if is_word(given[0], "None") and found.member == "map" else given
        if found.name == "builtins.cmp":
            parts = parts + [part.clone() for part in parts]
        replace_through(call, job.with_builtins(template, call), *parts)
        return True
    return False


def _call_template(job: Job, found: Reference, given: list[Node]) -> str | None:
    if not all_positional(given):
        return None
    if found.module == "string":
        if found.member in ("join", "joinfields"):
            return "_1.join(_0)" if len(given) == 2 else '" ".join(_0)'
        if found.member == "zfill":
            return "str(_0).zfill(_1)" if len(given) == 2 else None
        if found.member in STRING_METHODS:
            return f"_0.{found.member}({_slots(1, len(given))})"
    if found.name == "builtins.cmp" and len(given) == 2:
        # Each operand is evaluated twice, so neither may call anything.
        is_plain = not any("(" in text_of(operand) for operand in given)
        return "((_0 > _1) - (_2 < _3))" if is_plain else None
    if found.name == "builtins.map" and is_word(given[0], "None") and len(given) > 1:
        if len(given) == 2:
            return "list(_0)"
        itertools = job.require("itertools", found.first)
        return f"list({itertools}.zip_longest({_slots(0, len(given) - 1)}))"
    return None


def _slots(start: int, end: int) -> str:
    return ", ".join(f"_{index}" for index in range(start, end))


def _rename(job: Job, found: Reference) -> None:
    new = successor(found.module, found.member)
    if found.name == "builtins.file" and found.arguments is None:
        is_base = any(parent.type == syms.classdef for parent in list(ancestors(found.first))[:2])
        if is_base or _is_type_test(found.first):
            new = Successor("io", "FileIO" if is_base else "IOBase")
    is_imported = bool(found.imported and found.imported.member and new and new.is_importable)
    # As a value it has no call in which to turn off the quoting that is now the default.
    needs_wrapper = found.name == "cgi.escape" and found.arguments is None
    if new is None or (is_imported and not needs_wrapper):
        return
    if is_imported:
        text = found.first.value
    elif new.module:
        text = f"{_module_name(job, found, new.module)}.{new.expression}".removesuffix(".")
    else:
        text = job.with_builtins(new.expression, found.first)
    if needs_wrapper:
        value, quote = ("s", "quote") if text not in ("s", "quote") else ("text", "quotes")
        text = f"(lambda {value}, {quote}=False: {text}({value}, {quote}))"
    if text != text_of(isolate(found.last)):
        replace_through(found.last, text)


def _module_name(job: Job, found: Reference, module: str) -> str:
    """The name of `module` at this place, once the import statements have been rewritten."""
    imported = found.imported
    if imported is None or imported.member or imported.module != found.module:
        return job.require(module, found.first)
    if module == imported.module:
        return imported.local_name
    if keeps_alias(imported):
        is_home = module == RENAMED_MODULES[imported.module]
        return imported.local_name if is_home else job.require(module, found.first)
    rivals = [binding.imported for binding in job.scopes.bindings(found.first) if binding.imported]
    if any(rival.alias and rival is not imported for rival in rivals):
        # One of several alternatives, so the rewritten statement may never run.
        return job.require(module, found.first)
    return job.module_name(module)
