"""Files, pipes, sockets and Redis, which took and gave Python 2's `str`."""

import re

from ..data_names import READS
from ..job import Job
from ..references import Reference
from ..tree import (
    Node,
    argument_at,
    attribute,
    insert_after,
    is_word,
    isolate,
    leaf,
    loops,
    method_calls,
    nodes,
    syms,
    text_of,
    token,
)

_WRITES = ("write", "writelines")
_OF_SOCKETS = ("recv", "recvfrom", "send", "sendall", "sendto")
_OF_TELNET = ("read_all", "read_eager", "read_some", "read_until", "read_very_eager")
_REDIS = r"redis\.((Strict)?Redis|from_url)"
# The functions that take a file of text, with its place and the function that makes one.
_WANT_TEXT = {
    "builtins.enumerate": (0, "stream"),
    "builtins.list": (0, "stream"),
    "csv.DictReader": (0, "text"),
    "csv.DictWriter": (0, "stream"),
    "csv.reader": (0, "text"),
    "csv.writer": (0, "stream"),
    "json.dump": (1, "stream"),
    "shutil.copyfileobj": (1, "stream"),
}


def fix_streams(job: Job) -> None:
    _reads_and_writes(job)
    _files_of_sockets(job)
    _other_uses(job)
    _functions(job)


def _reads_and_writes(job: Job) -> None:
    of_telnet = _OF_TELNET if "telnetlib" in job.unit.python else ()
    names = (*READS, *_WRITES, *_OF_SOCKETS, *of_telnet, "communicate")
    for method, given in method_calls(job.tree, *names):
        if _needs_stream(job, method, given):
            job.wrap_in_py2("stream", isolate(method.prev_sibling))
    for method in nodes(job.tree, syms.trailer):
        # As in `iter(pipe.readline, "")`, which would never meet its end.
        if attribute(method) in READS and method.next_sibling is None:
            _wrap_if_binary(job, isolate(method.prev_sibling), "stream")


def _files_of_sockets(job: Job) -> None:
    for method, given in method_calls(job.tree, "makefile"):
        if not given:
            insert_after(method.next_sibling.children[0], leaf('"rwb"'))
        elif given[0].type == token.STRING and "b" not in given[0].value:
            given[0].value = '"rwb"'


def _other_uses(job: Job) -> None:
    for _, given in method_calls(job.tree, "write") if "ConfigParser" in job.unit.python else ():
        _wrap_if_binary(job, argument_at(given, 0), "stream")
    printed_to = (sign.next_sibling for sign in nodes(job.tree, token.RIGHTSHIFT))
    printed_to = (file for file in printed_to if file.parent.type == syms.print_stmt)
    for file in [*(items for _, items in loops(job.tree)), *printed_to]:
        _wrap_if_binary(job, file, "stream")


def _functions(job: Job) -> None:
    for found in list(job.references):
        if found.arguments is None:
            continue
        given = found.arguments
        if found.name in _WANT_TEXT:
            place, function = _WANT_TEXT[found.name]
            _wrap_if_binary(job, argument_at(given, place), function)
        elif re.fullmatch(_REDIS, found.name):
            job.wrap_in_py2("redis", isolate(found.last.next_sibling))
        elif found.name in ("os.popen", "urllib.urlopen") and len(given) < 3:
            job.replace_with_py2(found.member, found)
        elif found.name in ("builtins.open", "builtins.file") and _may_open_text(job, found, given):
            job.replace_with_py2("open", found)


def _needs_stream(job: Job, method: Node, given: list[Node]) -> bool:
    owner, name = method.prev_sibling, attribute(method)
    if not job.is_written(method) or job.is_module(owner):
        return False
    if name in _OF_SOCKETS:
        return "socket" in job.unit.python
    if name in _WRITES and (attribute(owner) or text_of(owner)) in ("req", "request", "self"):
        return False
    if name in _WRITES and is_word(owner.prev_sibling, "sys"):
        return any(map(job.may_be_data, given))
    return not job.data_names.is_of_text_file(method)


def _wrap_if_binary(job: Job, file: Node | None, function: str) -> None:
    is_standard = file is not None and text_of(file).startswith("sys.")
    if file is not None and not is_standard and job.may_be_stream(file):
        job.wrap_in_py2(function, file)


def _may_open_text(job: Job, found: Reference, given: list[Node]) -> bool:
    if job.may_come_from_star(found.member):
        return False
    mode = argument_at(given, 1, "mode")
    return mode is None or mode.type != token.STRING or "b" not in mode.value or "U" in mode.value
