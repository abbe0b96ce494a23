"""Points out what the source alone cannot settle. Changes nothing."""

import re
import sys

from ..modules import is_installed
from .fix_classes import methods_of
from .job import Job
from .library import MOVED_NAMES, REPLACEMENTS, new_module
from .references import Reference
from .scopes import top_level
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
)

_HASHING = "hashing takes bytes: add .encode() to text, in the encoding the old hashes were made in"
_OUTPUT = "a subprocess reads and writes bytes: pass text=True for str"
_NETWORK = "this reads and sends bytes: .decode() what comes back, .encode() what goes out"

_CALLS = [
    (r"(md5|sha)\.\w+|hashlib\.(md5|sha\d+|new)|hmac\.(new|HMAC)", _HASHING),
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
    (r"c?StringIO\.StringIO", "io.StringIO holds only text: use io.BytesIO for binary data"),
    (r"os\.popen[234]|os\.tmpnam|os\.tempnam", "this is gone: use subprocess or tempfile"),
    (r"os\.path\.walk", "this is gone: use os.walk"),
    (r"string\.translate", "str.translate takes one table: make it with str.maketrans"),
    (
        r"commands\.getstatusoutput",
        "the status is now the exit code itself, no longer multiplied by 256",
    ),
    (r"builtins\.round", "round() now takes halves to the even side, and gives an int if it can"),
    (r"builtins\.coerce", "coerce() is gone: arithmetic converts numbers by itself"),
    (r"builtins\.input", "input() no longer evaluates what it reads"),
]

_METHODS = {
    "__cmp__": "define __eq__ and __lt__",
    "__div__": "define __truediv__",
    "__getslice__": "let __getitem__ take a slice",
    "__setslice__": "let __setitem__ take a slice",
    "__unicode__": "define __str__",
}


def advise_on_imports(job: Job) -> None:
    for each in job.scopes.imports:
        name = top_level(each.module)
        if not name or name == "mod_python" or job.survey.modules.has_anywhere(name):
            continue
        if is_installed(name) or new_module(name) is not None or each.target in MOVED_NAMES:
            continue
        if is_guarded(each.statement, "ImportError"):
            continue
        used = job.survey.members_used(name, job.unit.path)
        if used and all(f"{name}.{member}" in MOVED_NAMES for member in used):
            continue
        advice = REPLACEMENTS.get(name, "install a Python 3 version of it")
        version = "{}.{}".format(*sys.version_info)
        job.note(each.item, f"`{name}` is not installed for Python {version}; {advice}")


def advise_on_python2(job: Job) -> None:
    _division(job)
    _text_and_bytes(job)
    _exceptions(job)
    _comprehension_variables(job)
    for found in job.references:
        if found.arguments is not None and (advice := _about_call(found, found.arguments)):
            job.note(found.first, advice)
    for definition in nodes(job.tree, syms.classdef):
        members = methods_of(definition)
        for name in members.keys() & _METHODS:
            job.note(members[name], f"Python 3 never calls {name}: {_METHODS[name]}")
        if "__eq__" in members and "__hash__" not in members:
            job.note(members["__eq__"], "define __hash__ too, or instances cannot be dict keys")
    for argument in nodes(job.tree, syms.argument):
        if keyword(argument) == "string" and "<%" in text_of(argument):
            job.note(argument, "a template inside a string is not converted")


def _about_call(found: Reference, given: list[Node]) -> str | None:
    written = [text_of(argument) for argument in given]
    if found.name == "builtins.unicode" and len(given) > 1:
        return "str(x, encoding) takes bytes: drop the call if x is text, as form values are"
    if found.name in ("builtins.open", "builtins.file"):
        if any(re.fullmatch(r"(mode\s*=\s*)?['\"][rwa+]*b\+?['\"]", text) for text in written[1:]):
            return "a binary file reads and writes bytes: drop the b if it holds text"
        if any(re.fullmatch(r"['\"]r?Ur?['\"]", text) for text in written[1:]):
            return "mode U is gone: remove it"
    if found.name == "builtins.filter" and re.search(r"\.is[a-z]+\b|string\.", "".join(written)):
        return "filter() no longer gives a string for a string: use ''.join(filter(...))"
    if any(keyword(argument) == "universal_newlines" for argument in given):
        return None
    return next((advice for names, advice in _CALLS if re.fullmatch(names, found.name)), None)


def _division(job: Job) -> None:
    if "division" in job.futures:
        return
    for sign in nodes(job.tree, token.SLASH, token.SLASHEQUAL):
        so_far = [part for part in sign.parent.children if offset(part) < offset(sign)]
        if not any(map(_is_float, [*so_far, sign.next_sibling])):
            job.note(sign, "`/` no longer rounds down: write `//` if both sides are integers")


def _is_float(node: Node) -> bool:
    if node.type == token.NUMBER:
        return re.fullmatch(r"[\d.]*(\.|\d[eE][-+]?)\d*", node.value) is not None
    if node.type in (syms.atom, syms.term, syms.arith_expr, syms.factor):
        return any(map(_is_float, node.children))
    return bool(node.type == syms.power and is_word(node.children[0], "float"))


def _text_and_bytes(job: Job) -> None:
    for method, given in method_calls(job.tree, "encode", "decode"):
        codec = text_of(given[0]).strip("'\"") if given else ""
        if codec in ("base64", "hex", "rot13", "string_escape", "string-escape", "zlib"):
            job.note(method, f"str has no {codec} codec: use the base64, binascii or codecs module")
        elif attribute(method) == "encode":
            job.note(method, ".encode() gives bytes, which print as b'...': drop it for output")
        else:
            job.note(method, "only bytes have .decode(): drop it for text, such as form values")
    for string in filter(job.is_written, nodes(job.tree, token.STRING)):
        if re.match(r"['\"].*(?<!\\)\\x[89a-fA-F]", string.value, re.DOTALL):
            job.note(string, "these escapes were bytes: write the characters, or a b'...' literal")


def _comprehension_variables(job: Job) -> None:
    for name in job.scopes.reads:
        bindings = job.scopes.bindings(name)
        if bindings and (end := bindings[-1].until) is not None and offset(name) >= end:
            job.note(name, f"`{name.value}` no longer outlives the list comprehension that sets it")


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
