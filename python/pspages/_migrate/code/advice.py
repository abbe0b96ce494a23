"""Points out what the source alone cannot settle. Changes nothing."""

import re
from pathlib import Path

from .fixers.fix_bytes import HASHES
from .fixers.fix_classes import methods_of
from .fixers.fix_gone import generators
from .flow import is_bytes, is_float
from .job import Job
from .references import Reference
from .scopes import scope_of
from .tree import (
    Node,
    ancestors,
    attribute,
    is_guarded,
    is_subscript,
    is_word,
    keyword,
    method_calls,
    nodes,
    offset,
    syms,
    text_of,
    token,
    value_of,
)

_HASHING = "hashing takes bytes: add .encode() to text, in the encoding the old hashes were made in"
_OUTPUT = "a subprocess reads and writes bytes: .decode() what is text, and leave other data"
_STORES = (
    r"ldap\.(initialize|open)|(any|g)?dbm\.open",
    "the values that this returns are bytes: .decode() them",
)
_NETWORK = "this reads and sends bytes: .decode() what comes back, .encode() what goes out"

_ABOUT_BYTES = [
    (HASHES, _HASHING),
    (r"subprocess\.(Popen|check_output)", _OUTPUT),
    (r"(urllib|urllib2)\.urlopen|socket\.socket|httplib\.HTTPS?Connection", _NETWORK),
    (
        r"base64\.\w+|binascii\.\w+|zlib\.\w+|struct\.(un)?pack",
        "this works on bytes: .encode() text that goes in, .decode() what should be text",
    ),
    (
        r"c?[pP]ickle\.(dump|load)s?",
        'pickles are bytes: open files as "rb" or "wb"; load old ones with encoding="latin-1"',
    ),
    (
        r"gzip\.(open|GzipFile)|bz2\.BZ2File",
        'this file reads and writes bytes: for text, open it with "rt" or "wt"',
    ),
    (
        r"redis\.((Strict)?Redis|from_url|ConnectionPool)",
        "this client returns bytes: pass decode_responses=True for str",
    ),
    _STORES,
]
_ASK_FOR_TEXT = ("universal_newlines", "text", "encoding", "decode_responses")
_GONE = [
    (r"os\.popen[234]|os\.tmpnam|os\.tempnam", "this is gone: use subprocess or tempfile"),
    (r"os\.path\.walk", "this is gone: use os.walk"),
    (r"string\.translate", "str.translate takes one table: make it with str.maketrans"),
    (r"builtins\.coerce", "coerce() is gone: arithmetic converts numbers by itself"),
]
_CHANGED = [
    _STORES,
    (
        r"ConfigParser\.(Safe|Raw)?ConfigParser",
        "a `;` in a line starts a comment only with inline_comment_prefixes; a lone % needs Raw",
    ),
    (r"pycurl\.Curl", "pycurl takes only ASCII as text: pass other text through py2.data()"),
    (r"c?[pP]ickle\.loads?", 'a pickle that Python 2 wrote may need encoding="latin-1"'),
    (
        r"commands\.getstatusoutput",
        "the status is now the exit code itself, no longer multiplied by 256",
    ),
    (r"builtins\.round", "round() now takes halves to the even side, and gives an int if it can"),
    (r"builtins\.input", "input() no longer evaluates what it reads"),
]

_METHODS = {
    "__cmp__": "define __eq__ and __lt__",
    "__div__": "define __truediv__",
    "__getslice__": "let __getitem__ take a slice",
    "__setslice__": "let __setitem__ take a slice",
    "__unicode__": "define __str__",
}


def advise_on_data(job: Job) -> None:
    """On code that runs in both versions, and is left as it is since it may be in either."""
    earlier_notes = len(job.changes.notes)
    _division(job)
    lines_with_advice = set()
    for found in job.references:
        if found.arguments is not None and (advice := _about_bytes(found, found.arguments)):
            if not _has_its_bytes(job, found, found.arguments):
                job.note(found.first, advice, "breaks" if advice is _HASHING else "review")
            lines_with_advice.add(job.unit.place(offset(found.first)))
    _encode_and_decode(job, lines_with_advice)
    job.changes.depends_on_version = len(job.changes.notes) > earlier_notes


def advise_on_python2(job: Job) -> None:
    _exceptions(job)
    _comprehension_variables(job)
    _exec_in_functions(job)
    _next_in_generators(job)
    for found in job.references:
        if found.arguments is None:
            continue
        if advice := _looked_up(_GONE, found):
            job.note(found.first, advice, "breaks")
        elif found.module == "ldap" and ".search" not in job.unit.python:
            continue
        elif advice := _about_call(found, found.arguments):
            job.note(found.first, advice)
    for definition in nodes(job.tree, syms.classdef):
        members = methods_of(definition)
        for name in members.keys() & _METHODS:
            job.note(members[name], f"Python 3 never calls {name}: {_METHODS[name]}", "breaks")
        if re.search(r"\bHTMLParser\s*$", text_of(definition.children[-4])):
            job.note(
                definition, "call HTMLParser.__init__(self, convert_charrefs=False) in this class"
            )
        if "__eq__" in members and "__hash__" not in members:
            job.note(members["__eq__"], "define __hash__ too, or instances cannot be dict keys")
    for method, given in method_calls(job.tree, "sendmail"):
        if "as_string" not in "".join(map(text_of, given)):
            job.note(
                method, "sendmail takes only ASCII as text: pass other text as bytes, with CRLF"
            )
    for argument in nodes(job.tree, syms.argument):
        if keyword(argument) == "string" and "%>" in text_of(argument):
            job.note(argument, "a template inside a string is not converted")


def _about_call(found: Reference, given: list[Node]) -> str | None:
    written = [text_of(argument) for argument in given]
    if found.name == "builtins.chr" and not re.search(
        r"^\d\d?$|ord\(['\"]|^(48|6[45]|9[67]) ?\+", "".join(written)
    ):
        return "chr() from 128 on gives a character, no longer a byte: use py2.Bytes([n]) for data"
    if found.name == "builtins.filter" and re.search(r"\.is[a-z]+\b|string\.", "".join(written)):
        return "filter() no longer gives a string for a string: use ''.join(filter(...))"
    return _looked_up(_CHANGED, found)


def _has_its_bytes(job: Job, found: Reference, given: list[Node]) -> bool:
    """Whether the code passes bytes to the call, or decodes what it gets."""
    if not re.fullmatch(HASHES, found.name):
        return ".decode(" in text_of(found.first.parent)
    fed = [it for _, taken in method_calls(job.tree, "update") for it in taken]
    data = given[found.name == "hashlib.new" :][: 1 + (found.module == "hmac")] or fed
    return bool(data) and all(is_bytes(job, value_of(argument)) for argument in data)


def _about_bytes(found: Reference, given: list[Node]) -> str | None:
    modes = "".join(
        re.findall(
            r"(?m)^(?:mode\s*=\s*)?['\"]([rwabt+]+)['\"]$", "\n".join(map(text_of, given[1:]))
        )
    )
    if found.name in ("builtins.open", "builtins.file") and "b" in modes:
        return "a binary file reads and writes bytes: drop the b if it holds text"
    if "t" in modes or any(keyword(argument) in _ASK_FOR_TEXT for argument in given):
        return None
    return _looked_up(_ABOUT_BYTES, found)


def _looked_up(table: list[tuple[str, str]], found: Reference) -> str | None:
    return next((advice for names, advice in table if re.fullmatch(names, found.name)), None)


def _next_in_generators(job: Job) -> None:
    calls = [method for method, given in method_calls(job.tree, "next") if not given]
    calls += [
        each.first
        for each in job.references
        if each.name == "builtins.next" and len(each.arguments or []) == 1
    ]
    within = generators(job)
    for call in calls:
        if id(scope_of(call)) in within and not is_guarded(call, "StopIteration"):
            job.note(call, "StopIteration no longer ends a generator: catch it, and `return`")


def _exec_in_functions(job: Job) -> None:
    calls = [
        found.first
        for found in job.references
        if found.name in ("builtins.exec", "builtins.execfile") and len(found.arguments or []) == 1
    ]
    statements = [each for each in nodes(job.tree, syms.exec_stmt) if len(each.children) == 2]
    for node in calls + statements:
        if scope_of(node).type == syms.funcdef:
            job.note(node, "`exec` can no longer set a function's variables: pass it a dict")


def _division(job: Job) -> None:
    if "division" in job.futures:
        return
    for sign in nodes(job.tree, token.SLASH, token.SLASHEQUAL):
        so_far = [part for part in sign.parent.children if offset(part) < offset(sign)]
        if not any(map(is_float, [*so_far, sign.next_sibling])):
            job.note(sign, "`/` no longer rounds down: write `//` if both sides are integers")


def _encode_and_decode(job: Job, lines_with_advice: set[tuple[Path, int]]) -> None:
    for method, given in method_calls(job.tree, "encode", "decode"):
        codec = text_of(given[0]).strip("'\"") if given else ""
        if codec in ("base64", "hex", "rot13", "string_escape", "string-escape", "zlib"):
            job.note(
                method,
                f"str has no {codec} codec: use the base64, binascii or codecs module",
                "breaks",
            )
        elif job.unit.place(offset(method)) in lines_with_advice or _is_written_out(method.parent):
            # There the call is what that advice asks for.
            continue
        elif attribute(method) == "encode":
            job.note(method, ".encode() gives bytes, which print as b'...': drop it for output")
        else:
            job.note(method, "only bytes have .decode(): drop it for text, such as form values")


def _is_written_out(expression: Node) -> bool:
    return text_of(expression.parent.parent or expression).startswith(
        "req.write("
    ) and ".decode" not in text_of(expression)


def _comprehension_variables(job: Job) -> None:
    for name in job.scopes.reads:
        bindings = job.scopes.bindings(name)
        end = bindings[-1].until if bindings else None
        if end is not None and offset(name) >= end and not _is_loop_variable(name):
            job.note(name, f"`{name.value}` no longer outlives the list comprehension that sets it")


def _is_loop_variable(name: Node) -> bool:
    around = (loop for loop in ancestors(name) if loop.type == syms.for_stmt)
    return any(is_word(loop.children[1], name.value) for loop in around)


def _exceptions(job: Job) -> None:
    for statement in nodes(job.tree, syms.raise_stmt):
        if len(statement.children) == 6:
            job.note(statement, "to raise a caught exception again, write `raise` alone")
    for name in job.scopes.reads:
        after = name.next_sibling
        if (attribute(after) == "message" or is_subscript(after)) and _is_caught(name):
            job.note(name, "an exception has no .message or [index]: use str(e) or e.args")


def _is_caught(name: Node) -> bool:
    return any(
        clause.type == syms.except_clause and is_word(clause.children[-1], name.value)
        for statement in ancestors(name)
        for clause in statement.children
    )
