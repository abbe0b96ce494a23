"""Hashes, base64, compression and packed data, which took and gave Python 2's `str`."""

import re

from ..flow import assigned_value, is_bytes, may_stay_plain
from ..job import Job
from ..references import Reference
from ..tree import (
    Node,
    ancestors,
    argument_at,
    insert_after,
    isolate,
    keyword,
    leaf,
    method_calls,
    nodes,
    syms,
    text_of,
    token,
)

HASHES = r"(md5|sha)\.(new|md5|sha)|hashlib\.(md5|sha\d+|new)|hmac\.(new|HMAC)"
# The functions, the arguments that they take as bytes, and what their result is passed to.
_CALLS: list[tuple[str, dict[int, str], str | None]] = [
    (r"hmac\.(new|HMAC)", {0: "key", 1: "msg"}, None),
    (r"hashlib\.new", {1: "string"}, None),
    (HASHES, {0: "string"}, None),
    (r"base64\.(\w*b\d\dencode|encodestring)|binascii\.(hexlify|b2a_\w+)", {0: "s"}, "text"),
    (r"base64\.(\w*b\d\ddecode|decodestring)|binascii\.(unhexlify|a2b_\w+)", {0: "s"}, "Bytes"),
    (r"(zlib|bz2)\.(de)?compress", {0: ""}, "Bytes"),
    (r"(zlib|binascii)\.(crc32|adler32)|(c?[pP]ickle|marshal)\.loads?", {0: ""}, None),
    (r"(c?[pP]ickle|marshal)\.dump|struct\.unpack(_from)?", {1: "file"}, None),
    (r"(c?[pP]ickle|marshal)\.dumps|struct\.pack|os\.urandom", {}, "Bytes"),
    (r"sqlite3\.Binary|builtins\.(buffer|bytearray)|io\.BytesIO|socket\.inet_ntoa", {0: ""}, None),
    (r"os\.write", {1: ""}, None),
    (r"os\.read", {}, "Bytes"),
    (r"subprocess\.check_output", {}, "received"),
]
_GIVES_BYTES = re.compile(
    r"\.digest\(\)|\.get_payload\(decode ?= ?(True|1)\)|\.tostring\((?!.*unicode).+\)|\.toxml\(.+\)"
)
_CONTENT_LENGTH = re.compile(r"(?i)content.length")


def fix_bytes(job: Job) -> None:
    _content_lengths(job)
    _hash_updates(job)
    for found in job.references:
        call = next((it for it in _CALLS if re.fullmatch(it[0], found.name)), None)
        if call and (given := found.arguments) is not None:
            _fix_call(job, found, given, *call[1:])
    for _, given in method_calls(job.tree, "addfile"):
        as_bytes(job, argument_at(given, 1, "fileobj"))
    for method, _ in method_calls(job.tree, "digest", "get_payload", "tostring", "toxml"):
        if _GIVES_BYTES.fullmatch(text_of(method) + text_of(method.next_sibling)):
            _convert_result(job, isolate(method.next_sibling), "Bytes")


def _fix_call(
    job: Job, found: Reference, given: list[Node], taken: dict[int, str], result: str | None
) -> None:
    has_digest = len(given) > 2 or any(keyword(argument) == "digestmod" for argument in given)
    if found.module == "hmac" and given and not has_digest:
        insert_after(given[-1], leaf(', digestmod="md5"'))
    for index, name in taken.items():
        as_bytes(job, argument_at(given, index, name))
    if found.name == "struct.pack" and given and re.search(r"[sc]", text_of(given[0])):
        for index in range(1, len(given)):
            as_bytes(job, argument_at(given, index))
    if result:
        _convert_result(job, isolate(found.last.next_sibling), result)


def as_bytes(job: Job, value: Node | None) -> None:
    if value is None or value.type == token.NUMBER or text_of(value) == "None":
        return
    is_old_literal = value.type == token.STRING and "unicode_literals" not in job.futures
    if is_old_literal and re.fullmatch(r"['\"][ -~]*", value.value):
        value.value = "b" + value.value
    elif not is_bytes(job, value):
        job.wrap_in_py2("data", value)


def _convert_result(job: Job, call: Node, result: str) -> None:
    if result != "Bytes" or not may_stay_plain(job, call):
        job.wrap_in_py2(result, call)


def _hash_updates(job: Job) -> None:
    for method, given in method_calls(job.tree, "update"):
        if job.may_be_hash(isolate(method.prev_sibling)):
            as_bytes(job, argument_at(given, 0))


def _content_lengths(job: Job) -> None:
    """The header counts bytes, where `len` of text counts characters."""
    lines = [it for it in nodes(job.tree, syms.simple_stmt) if _CONTENT_LENGTH.search(text_of(it))]
    values = [assigned_value(job, name) for line in lines for name in nodes(line, token.NAME)]
    places = {id(node) for node in (*lines, *values)}
    for found in job.references:
        if found.name == "builtins.len" and not places.isdisjoint(map(id, ancestors(found.first))):
            job.wrap_in_py2("data", argument_at(found.arguments or [], 0))
