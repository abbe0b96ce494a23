"""Text on its way into hashes and base64, and out of subprocesses. ASCII gives the old result."""

import re

from ..flow import assigned_value, is_bytes, is_text, is_used_as_text, may_hold_bytes
from ..job import Job
from ..references import Reference
from ..tree import (
    Node,
    attribute,
    insert_after,
    keyword,
    leaf,
    method_calls,
    offset,
    syms,
    text_of,
    token,
    wrap,
)

HASHES = r"(md5|sha)\.(new|md5|sha)|hashlib\.(md5|sha\d+|new)|hmac\.(new|HMAC)"
_BASE64_ENCODERS = r"base64\.(\w*b\d\dencode|encodestring)"
_OUTPUT_OF_POPEN = (".communicate()[0]", ".stdout.read()", ".stdout.readline()")


def fix_bytes(job: Job) -> None:
    hashes = set()
    for found in job.references:
        if (given := found.arguments) is None:
            continue
        if re.fullmatch(HASHES, found.name):
            hashes.add(offset(found.first))
            is_settled = _fix_hash(job, found, given)
        elif re.fullmatch(_BASE64_ENCODERS, found.name):
            is_settled = (
                len(given) == 1
                and _encode(job, given[0])
                and _decode(job, found.last.next_sibling, "")
            )
        else:
            is_settled = found.module == "subprocess" and _fix_output(job, found, given)
        if is_settled:
            job.settled.add(offset(found.first))
    for method, given in method_calls(job.tree, "update"):
        made = assigned_value(job, method.prev_sibling)
        if made and offset(made) in hashes and given and not _encode(job, given[0]):
            job.settled.discard(offset(made))


def _fix_hash(job: Job, found: Reference, given: list[Node]) -> bool:
    names = [keyword(argument) for argument in given]
    if any(text_of(argument).startswith("*") for argument in given):
        return False
    is_hmac = found.module == "hmac"
    if is_hmac and job.is_python2 and 0 < len(given) < 3 and "digestmod" not in names:
        insert_after(given[-1], leaf(', digestmod="md5"'))
    data = given[:2] if is_hmac else given[1:2] if found.name == "hashlib.new" else given[:1]
    outcomes = [
        _encode(job, argument.children[2] if keyword(argument) else argument)
        for argument in data
        if keyword(argument) != "digestmod"
    ]
    # With no data yet, it may get some where no fix can follow.
    statement = found.first.parent.parent
    is_fed_by_name = (
        statement.type == syms.expr_stmt
        and f"{text_of(statement.children[0])}.update(" in job.unit.python
        and statement.children[0].type == token.NAME
    )
    return all(outcomes) and (bool(outcomes) or is_fed_by_name)


def _encode(job: Job, value: Node) -> bool:
    """Whether the value is bytes now."""
    if is_bytes(job, value):
        job.settled |= {offset(method) for method, _ in method_calls(value, "encode")}
        return True
    if not job.is_python2 or not is_text(job, value) or may_hold_bytes(job, value):
        return False
    if value.type == token.STRING and re.fullmatch(r"['\"][ -\[\]-~]*", value.value):
        value.value = "b" + value.value
    else:
        wrap(value, "_0.encode()")
    return True


def _decode(job: Job, call: Node, arguments: str) -> bool:
    """Whether the call's result is text now."""
    if attribute(call.next_sibling) == "decode":
        job.settled.add(offset(call.next_sibling))
        return True
    if job.is_python2:
        insert_after(call, leaf(f".decode({arguments})"))
    return job.is_python2


def _fix_output(job: Job, found: Reference, given: list[Node]) -> bool:
    if {"universal_newlines", "text", "encoding"} & {keyword(argument) for argument in given}:
        return True
    last, after = found.last.next_sibling, ""
    while found.member == "Popen" and after not in _OUTPUT_OF_POPEN:
        if (last := last.next_sibling) is None:
            return False
        after += text_of(last)
    is_text_use = attribute(last.next_sibling) == "decode" or is_used_as_text(job, last)
    is_output = found.member in ("Popen", "check_output") and is_text_use
    return is_output and _decode(job, last, 'errors="replace"')
