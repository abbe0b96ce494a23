"""Requests to other servers, and the escapes in URLs."""

import re

from ..flow import assigned_value
from ..job import Job
from ..tree import (
    Node,
    argument_at,
    attribute,
    insert_after,
    keyword,
    leaf,
    method_calls,
    syms,
    text_of,
)
from .fix_bytes import as_bytes

_KEEP_BYTES = r"urllib2?\.(unquote(_plus)?|urlencode)|(urlparse|cgi)\.(parse_qsl?|unquote)"
_HEADER_METHODS = {"getheader": "get", "getheaders": "get_all", "getparam": "get_param"}


def fix_urllib(job: Job) -> None:
    for found in job.references:
        if not (given := found.arguments):
            continue
        if re.fullmatch(r"urllib2?\.(urlopen|Request)", found.name):
            as_bytes(job, argument_at(given, 1, "data"))
        elif re.fullmatch(r"urllib2?\.quote(_plus)?", found.name):
            as_bytes(job, argument_at(given, 0))
        elif re.fullmatch(_KEEP_BYTES, found.name) and _can_take_keyword(given):
            # Python 3 would put U+FFFD in the place of bytes that are not UTF-8.
            insert_after(given[-1], leaf(', errors="surrogateescape"'))
    for method, given in method_calls(job.tree, "request", "open", "add_data", *_HEADER_METHODS):
        owner, name = method.prev_sibling, attribute(method) or ""
        if name == "request" and "httplib" in job.unit.python:
            as_bytes(job, argument_at(given, 2, "body"))
        elif name == "open" and "opener" in text_of(assigned_value(job, owner) or owner).lower():
            as_bytes(job, argument_at(given, 1, "data"))
        elif name == "add_data" and "urllib2" in job.unit.python and len(given) == 1:
            _assign_data(job, method)
        elif name in _HEADER_METHODS and _is_of_headers(job, method):
            method.children[1].value = _HEADER_METHODS[name]
            if name == "getheaders" and len(given) == 1:
                insert_after(given[0], leaf(", []"))


def _can_take_keyword(given: list[Node]) -> bool:
    return all(argument.type != syms.argument or keyword(argument) for argument in given)


def _assign_data(job: Job, method: Node) -> None:
    if method.parent.parent.type == syms.simple_stmt:
        method.children[1].value = f"data = {job.py2('data', method)}"


def _is_of_headers(job: Job, method: Node) -> bool:
    """A response has these methods still. Its `info()` has lost them."""
    owner = assigned_value(job, method.prev_sibling)
    written = text_of(owner) if owner else text_of(method.parent).partition(text_of(method))[0]
    return written.endswith((".info()", ".headers", ".msg"))
