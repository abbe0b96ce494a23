"""What can be told, from the code alone, of whether a value is text or bytes."""

import re

from .job import Job
from .tree import Node, attribute, end_offset, is_word, nodes, syms, text_of, token

_TEXT_FUNCTIONS = ("str", "unicode", "repr")
_GIVE_TEXT = ("hexdigest", "strftime", "isoformat", "format", "decode", "getfirst")
_KEEP_KIND = ("join", "lower", "upper", "strip", "lstrip", "rstrip", "replace")
_MAKES_BYTES = re.compile(
    r"""(\.encode|\.digest|\.read|\burandom|\bchr|\bpack|\bdumps|decode\w+|\db?decode|unhexlify)\("""
    r"|\\x[89a-fA-F]"
)
_MAX_STEPS = 20


def assigned_value(job: Job, name: Node) -> Node | None:
    """What a variable holds, if only one statement sets it."""
    if name.type != token.NAME or name.value in job.augmented:
        return None
    bindings = job.scopes.bindings(name)
    return job.assignments.get(bindings[0].since) if len(bindings) == 1 else None


def is_text(job: Job, node: Node, steps: int = 0) -> bool:
    if steps > _MAX_STEPS:
        return False
    parts = node.children
    if node.type == token.STRING:
        return node.value[0] not in "bB" and not re.search(r"\\(x[89a-fA-F]|[23]\d\d)", node.value)
    if node.type == token.NAME:
        value = assigned_value(job, node)
        return value is not None and is_text(job, value, steps + 1)
    if node.type == syms.atom:
        is_group = len(parts) == 3 and is_word(parts[0], "(")
        return is_group and is_text(job, parts[1], steps + 1)
    if node.type == syms.term:
        return is_word(parts[1], "%") and is_text(job, parts[0], steps + 1)
    if node.type == syms.arith_expr:
        has_bytes = any(is_bytes(job, part) for part in parts[::2])
        return not has_bytes and any(is_text(job, part, steps + 1) for part in parts[::2])
    return node.type == syms.power and _is_text_call(job, parts, steps)


def _is_text_call(job: Job, parts: list[Node], steps: int) -> bool:
    while len(parts) > 2 and attribute(parts[-2]) in _KEEP_KIND:
        parts = parts[:-2]
    if len(parts) == 1:
        return is_text(job, parts[0], steps + 1)
    if len(parts) == 2 and is_word(parts[0], *_TEXT_FUNCTIONS):
        return not job.scopes.bindings(parts[0])
    # The second is a call that a fix has added.
    return attribute(parts[-2]) in _GIVE_TEXT or text_of(parts[-1]).startswith(".decode(")


def may_hold_bytes(job: Job, node: Node, steps: int = 0) -> bool:
    """Whether binary data goes into it. Formatted, that would turn into `b'...'` without a word."""
    if steps > _MAX_STEPS // 4 or _MAKES_BYTES.search(text_of(node)):
        return True
    if any(string.value.startswith(("b", "B")) for string in nodes(node, token.STRING)):
        return True
    values = (assigned_value(job, name) for name in nodes(node, token.NAME))
    return any(may_hold_bytes(job, value, steps + 1) for value in values if value is not None)


def is_bytes(job: Job, node: Node) -> bool:
    node = assigned_value(job, node) or node
    text = text_of(node) if node.type in (token.STRING, syms.power) else ""
    return bool(
        re.fullmatch(r"""(?s)[bB]r?['"].*|.*(\.encode|\.digest|\burandom)\([^()]*\)""", text)
    )


def is_used_as_text(job: Job, last: Node) -> bool:
    """Whether what the call up to `last` gives is split or trimmed, at once or later."""
    if last.next_sibling is not None:
        return _is_text_method(last.next_sibling)
    statement = last.parent.parent
    if statement.type != syms.expr_stmt or statement.children[0].type != token.NAME:
        return False
    return any(
        _is_text_method(name.next_sibling)
        and any(each.since == end_offset(statement) for each in job.scopes.bindings(name))
        for name in job.scopes.reads
        if name.value == statement.children[0].value
    )


def _is_text_method(trailer: Node | None) -> bool:
    return attribute(trailer) in (
        "split",
        "splitlines",
        "strip",
        "rstrip",
        "lstrip",
        "lower",
        "upper",
    )
