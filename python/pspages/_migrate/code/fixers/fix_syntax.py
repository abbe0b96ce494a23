"""Syntax for which 2to3's fix would lose behaviour, or add lines that a page has no room for."""

import ast
import re
import warnings
from collections.abc import Iterator

from ..job import Job
from ..scopes import scope_of
from ..tree import Node, ancestors, insert_after, is_word, leaf, nodes, offset, syms, text_of, token


def fix_except(job: Job) -> None:
    for clause in nodes(job.tree, syms.except_clause):
        if len(clause.children) != 4:
            continue
        separator, target = clause.children[2:]
        block = clause.next_sibling.next_sibling
        is_old = is_word(separator, ",")
        if is_old:
            separator.replace(leaf("as", separator.prefix or " "))
            target.prefix = target.prefix or " "
        if target.type != token.NAME:
            name = job.unused_name("caught")
            value = f"{name}.args" if target.type == syms.atom else name
            job.run_first(block, f"{text_of(target)} = {value}")
            target.replace(leaf(name, target.prefix))
        elif (is_old or job.is_python2) and _is_read_afterwards(job, target):
            # Python 3 deletes the name when the handler ends.
            name = job.unused_name(f"{target.value}_caught")
            job.run_first(block, f"{target.value} = {name}")
            insert_after(target, leaf(name.removeprefix(target.value)))


def _is_read_afterwards(job: Job, target: Node) -> bool:
    return any(
        name.value == target.value
        and offset(name) > offset(target)
        and scope_of(name) is scope_of(target)
        and not _is_in_own_handler(name)
        and not _is_rebound(name, offset(target))
        for name in job.scopes.reads
    )


def _is_rebound(name: Node, since: int) -> bool:
    """Whether `name` is the variable of a loop that starts after `since`."""
    return any(
        loop.type == syms.for_stmt
        and offset(loop) > since
        and is_word(loop.children[1], name.value)
        for loop in ancestors(name)
    )


def _is_in_own_handler(name: Node) -> bool:
    for block in ancestors(name):
        if block.parent is not None and block.parent.type == syms.try_stmt:
            clause = block.prev_sibling and block.prev_sibling.prev_sibling
            if clause and len(clause.children) > 3 and is_word(clause.children[3], name.value):
                return True
    return False


def fix_tuple_parameters(job: Job) -> None:
    for group in nodes(job.tree, syms.tfpdef):
        if group.parent.type not in (syms.parameters, syms.typedargslist):
            continue
        names = [name.value for name in nodes(group, token.NAME)]
        name = names[0]
        if "," in text_of(group):
            name = job.unused_name("_".join(names))
            job.run_first(scope_of(group).children[-1], f"{text_of(group)} = {name}")
        group.replace(leaf(name, group.prefix))


def fix_tuple_lambdas(job: Job) -> None:
    """A lambda has no room to unpack in, so its names become subscripts."""
    for group in nodes(job.tree, syms.vfpdef):
        if group.parent.type in (syms.vfpdef, syms.vfplist):
            continue
        paths = dict(_subscripts(group, ""))
        name = job.unused_name("_".join(paths)) if "," in text_of(group) else next(iter(paths))
        since = {offset(part) for part in nodes(group, token.NAME)}
        for use in nodes(scope_of(group).children[-1], token.NAME):
            is_read = use.value in paths and any(use is read for read in job.scopes.reads)
            if is_read and any(binding.since in since for binding in job.scopes.bindings(use)):
                use.value = name + paths[use.value]
        group.replace(leaf(name, group.prefix or " "))


def _subscripts(target: Node, path: str) -> Iterator[tuple[str, str]]:
    if target.type == token.NAME:
        yield target.value, path
    elif target.type == syms.vfpdef:
        yield from _subscripts(target.children[1], path)
    else:
        for index, item in enumerate(target.children[::2]):
            yield from _subscripts(item, f"{path}[{index}]")


def fix_strings(job: Job) -> None:
    for string in filter(job.is_written, nodes(job.tree, token.STRING)):
        body = string.value.lstrip("bBfFrRuU")
        prefix = string.value.removesuffix(body).lower()
        if prefix == "ur":
            string.value = _raw_unicode(body)
        if prefix or "unicode_literals" in job.futures:
            continue
        if re.search(r"\\[uUN]", body) and (job.is_python2 or not _is_valid(body)):
            # These were no escapes in a Python 2 `str`.
            string.value = re.sub(r"(\\\\)|\\(?=[uUN])", r"\\\\", body)


def _raw_unicode(body: str) -> str:
    if not re.search(r"\\[uU]", body):
        return "r" + body
    # Raw, except that \u and \U were escapes.
    return re.sub(
        r"\\(.)",
        lambda found: found[0] if found[1] in "uU" else "\\\\" + _escaped(found[1]),
        body,
        flags=re.DOTALL,
    )


def _escaped(char: str) -> str:
    return {"\\": "\\\\", "'": "\\'", '"': '\\"', "\n": "\\n"}.get(char, char)


def _is_valid(literal: str) -> bool:
    with warnings.catch_warnings(action="ignore"):
        try:
            ast.literal_eval(literal)
        except SyntaxError:
            return False
    return True
