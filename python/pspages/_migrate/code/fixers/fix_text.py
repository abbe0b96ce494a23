"""`.encode()`, `.decode()`, and the functions of text that data may reach."""

import re

from ..flow import may_stay_plain
from ..job import Job
from ..references import Reference
from ..tree import (
    Node,
    argument_at,
    arguments,
    attribute,
    is_word,
    method_calls,
    method_to_function,
    nodes,
    syms,
    text_of,
    token,
    value_of,
    wrap,
)

_TAKE_TEXT = (
    r"re\.(compile|findall|finditer|match|search|split|subn?)|(simple)?json\.dumps?"
    r"|os\.path|urllib2\.(urlopen|Request)|urllib\.urlretrieve|urlparse\.\w+|(cgi\.parse_qsl?)"
    r"|time\.strptime|commands\.\w+|csv\.(Dict)?[rR]eader"
)
# Of compiled patterns, and of strings. `py2.Bytes` takes text in these too.
_METHODS = (
    *("findall", "finditer", "match", "search", "sub", "subn"),
    *("endswith", "find", "replace", "rfind", "split", "startswith"),
    *("count", "index", "lstrip", "partition", "rsplit", "rstrip", "strip", "strptime"),
)
_DATA_CODEC = re.compile(r"(?i)base_?64|hex|zlib|zip|bz2|rot_?13|string.escape|quopri|uu\b")


def fix_text_functions(job: Job) -> None:
    _functions(job)
    _methods(job)
    _results_and_tests(job)
    _joins(job)


def _functions(job: Job) -> None:
    for found in job.references:
        if re.fullmatch(_TAKE_TEXT, found.name):
            call = found.last.next_sibling
            # The reference ends at `os.path`.
            given = found.arguments if found.name != "os.path" else _arguments_after(call)
            given = (given or [])[: 1 if found.module.startswith("urllib") else None]
            # `fix_literals` has a word on escapes in a pattern.
            _as_text(
                job, [it for it in given if found.module != "re" or text_of(it)[0] not in "'\""]
            )
        elif found.name == "builtins.type" and found.first.parent.parent.type == syms.comparison:
            _as_text(job, found.arguments or [])
        elif found.name == "builtins.isinstance" and len(pair := found.arguments or []) == 2:
            _widen_type_test(job, *pair)


def _methods(job: Job) -> None:
    for method, given in method_calls(job.tree, *_METHODS):
        if not _is_of_module(job, method):
            _as_text(job, given)
    for _, given in method_calls(job.tree, "execute", "executemany", "executescript"):
        if (statement := argument_at(given, 0)) is not None and job.may_be_data(statement):
            job.wrap_in_py2("received", statement)


def _results_and_tests(job: Job) -> None:
    for function in nodes(job.tree, syms.funcdef):
        if is_word(function.children[1], "__str__", "__repr__"):
            _as_text(job, [it.children[-1] for it in nodes(function, syms.return_stmt)])
    for comparison in nodes(job.tree, syms.comparison):
        part, sign, *_ = comparison.children
        if text_of(sign).endswith("in") and job.may_be_data(part):
            job.wrap_in_py2("text", part)


def _joins(job: Job) -> None:
    for method, given in method_calls(job.tree, "join"):
        if len(given) == 1 and not _is_of_module(job, method) and job.may_be_data(given[0]):
            method_to_function(method, job.py2("join", method))


def _is_of_module(job: Job, method: Node) -> bool:
    return job.is_module(method.prev_sibling) or attribute(method.prev_sibling) == "path"


def _arguments_after(member: Node | None) -> list[Node] | None:
    return arguments(member.next_sibling) if member is not None else None


def _as_text(job: Job, given: list[Node]) -> None:
    for value in map(value_of, given):
        is_plain = value.type not in (syms.argument, syms.lambdef)
        if is_plain and job.may_be_data(value) and not job.may_be_stream(value):
            job.wrap_in_py2("text", value)


def _widen_type_test(job: Job, value: Node, types: Node) -> None:
    names = nodes(types, token.NAME)
    if job.may_be_data(value) and any(is_word(name, "str", "basestring") for name in names):
        wrap(types, f"({job.py2('Bytes', types)}, _0)")


def fix_codecs(job: Job) -> None:
    for method, given in method_calls(job.tree, "encode", "decode"):
        if job.is_module(method.prev_sibling) or not job.is_written(method):
            continue
        is_last = method.next_sibling.next_sibling is None
        is_plain = attribute(method) == "encode" and is_last and may_stay_plain(job, method.parent)
        if not is_plain or _DATA_CODEC.search("".join(map(text_of, given))):
            method_to_function(method, job.py2(attribute(method) or "", method))
    for found in list(job.references):
        if found.name == "builtins.unicode" and _decodes(found):
            job.replace_with_py2("decode", found)


def _decodes(found: Reference) -> bool:
    given = found.arguments or []
    return len(given) > 1 and argument_at(given, 0) is not None and not found.imported
