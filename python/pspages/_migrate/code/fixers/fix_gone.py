"""Code that fails or misleads here, though it is no sign that a site is in Python 2."""

import re

from ..job import Job
from ..library import successor
from ..references import INHERITED_MODULES
from ..scopes import scope_of
from ..tree import (
    Node,
    ancestors,
    end_offset,
    isolate,
    keyword,
    leaf,
    method_calls,
    nodes,
    offset,
    syms,
    text_of,
    token,
    wrap,
)

_FROM_PSP_MODULE = ("parse", "parsestring", "PSPInterface")


def fix_gone(job: Job) -> None:
    _inherited_names(job)
    _universal_newlines(job)
    _stop_iteration(job)
    _getiterator(job)
    _encoded_echoes(job)


def _inherited_names(job: Job) -> None:
    """mod_python ran a page in a copy of its own module's globals."""
    if not job.unit.is_page:
        return
    # Ahead of an `import *`, which could replace these names too.
    stars = [each.statement for each in job.scopes.imports if each.member == "*"]
    for found in job.references:
        first = min([found.first, *stars], key=offset)
        # A string may be the key of a template's variable.
        is_free = found.module == "builtins" and found.member not in job.survey.strings
        if is_free and found.member in _FROM_PSP_MODULE and found.arguments is not None:
            job.add_import(f"from mod_python.psp import {found.member}", first)
        is_inherited = found.module in INHERITED_MODULES and not found.imported
        if is_inherited and not successor(found.module, found.member):
            job.add_import(f"import {found.module}", first)


def _universal_newlines(job: Job) -> None:
    for found in job.references:
        # `py2.open` knows this mode.
        is_builtin = found.name in ("builtins.open", "builtins.file") and not job.is_python2
        if not is_builtin and found.name not in ("io.open", "codecs.open", "os.fdopen"):
            continue
        for index, argument in enumerate(found.arguments or []):
            is_named = keyword(argument) == "mode"
            mode = argument.children[2] if is_named else argument
            is_mode = mode.type == token.STRING and (is_named or index == 1)
            if is_mode and re.fullmatch(r"""(['"])[rtb]*U[rtb]*\1""", mode.value):
                mode.value = mode.value.replace("U", "" if "r" in mode.value else "r")


def generators(job: Job) -> set[int]:
    """The `id` of each function that yields."""
    return {id(scope_of(each)) for each in nodes(job.tree, token.NAME) if each.value == "yield"}


def _stop_iteration(job: Job) -> None:
    within = generators(job)
    for statement in nodes(job.tree, syms.raise_stmt):
        is_stop = re.fullmatch(
            r"""raise\s+StopIteration\s*(\([^()]*\)|\(\s*['"].*['"]\s*\)|,[^(]*)?""",
            text_of(statement),
        )
        if is_stop and id(scope_of(statement)) in within and not _may_be_caught(statement):
            statement.replace(leaf("return", statement.prefix))


def _may_be_caught(statement: Node) -> bool:
    scope = scope_of(statement)
    return any(
        re.match(r"except$|except\b.*\b(StopIteration|(Base)?Exception)\b", text_of(clause))
        for body in ancestors(statement)
        if body.parent and body.parent.type == syms.try_stmt and body.parent.children[2] is body
        if scope_of(body) is scope
        for clause in body.parent.children
    )


def _getiterator(job: Job) -> None:
    if "def getiterator" in job.unit.python or "lxml" in job.unit.python:
        return
    for method, _ in method_calls(job.tree, "getiterator"):
        method.children[1].value = "iter"
        # It gave a list, so a loop could change the tree.
        wrap(isolate(method.next_sibling), job.with_builtins("list(_0)", method))


def _encoded_echoes(job: Job) -> None:
    for method, given in method_calls(job.tree, "encode"):
        is_utf8 = not given or re.fullmatch(r"""(?i)['"]utf[-_]?8['"]""", text_of(given[0]))
        call = method.next_sibling
        if is_utf8 and call.next_sibling is None and _is_echoed(job, method.parent):
            job.settled.add(offset(method))
            call.remove()
            method.remove()


def _is_echoed(job: Job, expression: Node) -> bool:
    """Whether it is all that stands in a `<%= %>` tag."""
    piece = job.unit.piece_at(offset(expression))
    if piece is None or not job.unit.is_page:
        return False
    source = job.unit.sources[piece.path].text
    start, end = piece.in_file(offset(expression)), piece.in_file(end_offset(expression))
    return source[:start].rstrip().endswith("<%=") and source[end:].lstrip().startswith("%>")
