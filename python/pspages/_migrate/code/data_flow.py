"""Which of a site's names may hold bytes, a binary stream or a hash.

It goes by spelling alone, across all files, so it errs towards "may". That costs only a call of
`pspages.py2` that changes nothing.
"""

import re
from collections import defaultdict
from collections.abc import Iterable, Iterator
from functools import cached_property
from itertools import takewhile

from .tree import (
    Node,
    arguments,
    attribute,
    is_word,
    keyword,
    nodes,
    syms,
    text_of,
    token,
    value_of,
)

HIGH_ESCAPE = r"\\x[89a-fA-F][0-9a-fA-F]|\\[23][0-7][0-7]"
READS = ("read", "readline", "readlines")
# These two are no names in Python, and stand for what has none.
_DATA, _STREAM = "<data>", "<stream>"
_STREAMS = {
    *(_STREAM, "BZ2File", "GzipFile", "NamedTemporaryFile", "TemporaryFile", "extractfile"),
    *("fdopen", "getresponse", "makefile", "stderr", "stdin", "stdout", "urlopen"),
}
_HASHES = {"HMAC", "md5", "new", "sha", "sha1", "sha224", "sha256", "sha384", "sha512"}
_GIVE_DATA = {
    *(_DATA, "Redis", "StrictRedis", "a2b_base64", "a2b_hex", "b64decode", "check_output"),
    *("communicate", "compress", "decodestring", "decompress", "digest", "encode", "getvalue"),
    *("pack", "popen", "recv", "recvfrom", "unhexlify", "urandom", "urlsafe_b64decode"),
}
_GIVE_NO_DATA = {
    *("b64encode", "bool", "count", "decode", "find", "float", "hexdigest", "index", "int", "len"),
    *("ord", "quote", "quote_plus", "repr", "startswith", "str", "unicode", "urlencode"),
}
_EVERYWHERE = ("self", "req", "form", "os")

Graph = defaultdict[str, set[str]]


class DataFlow:
    def __init__(self) -> None:
        # From a name to those that get some of its content, and to those that get its object.
        self._content: Graph = defaultdict(set)
        self._identity: Graph = defaultdict(set)

    def add(self, tree: Node) -> None:
        texts = text_files(tree)
        for value, targets in _assignments(tree):
            self._identity[_head(value)].update(targets)
            for name in _content_names(value, texts):
                self._content[name].update(targets)
        for loop in nodes(tree, syms.for_stmt, syms.comp_for):
            variable, items = _loop_parts(loop)
            for name in _content_names(items, texts):
                self._content[name].update(_target_names(variable))
        for function in nodes(tree, syms.funcdef):
            names = _target_names(function.children[2])
            for graph in (self._content, self._identity):
                graph[f"{function.children[1].value}()"].update(names)

    def merge(self, other: "DataFlow") -> None:
        for own, its in ((self._content, other._content), (self._identity, other._identity)):
            for name, targets in its.items():
                own[name] |= targets

    def may_be_data(self, value: Node, texts: set[str]) -> bool:
        return not self._data.isdisjoint(_content_names(value, texts))

    def may_be_stream(self, value: Node) -> bool:
        return _head(value) in self._streams

    def may_be_hash(self, value: Node) -> bool:
        return _head(value) in self._hashes

    @cached_property
    def _streams(self) -> set[str]:
        return _reached(self._identity, _STREAMS)

    @cached_property
    def _hashes(self) -> set[str]:
        return _reached(self._identity, _HASHES)

    @cached_property
    def _data(self) -> set[str]:
        return _reached(self._content, _GIVE_DATA | self._streams)


def _reached(graph: Graph, start: Iterable[str]) -> set[str]:
    found, waiting = set(), list(start)
    while waiting:
        if (name := waiting.pop()) not in found:
            found.add(name)
            waiting += graph.get(name, ())
    return found


def _loop_parts(loop: Node) -> tuple[Node, Node]:
    at = next(at for at, child in enumerate(loop.children) if is_word(child, "in"))
    return loop.children[at - 1], loop.children[at + 1]


def loop_sources(tree: Node) -> list[Node]:
    return [_loop_parts(loop)[1] for loop in nodes(tree, syms.for_stmt, syms.comp_for)]


def _assignments(tree: Node) -> Iterator[tuple[Node, list[str]]]:
    """Each value with the names that get it. `f()` stands for the parameters of `f`."""
    for statement in nodes(tree, syms.expr_stmt):
        targets = statement.children[:-1:2]
        yield statement.children[-1], [name for it in targets for name in _target_names(it)]
    for word in nodes(tree, token.NAME):
        if word.value == "as" and word.parent.type in (syms.with_stmt, syms.with_item):
            yield word.prev_sibling, _target_names(word.next_sibling)
    for function in nodes(tree, syms.funcdef):
        for statement in nodes(function, syms.return_stmt, syms.yield_expr):
            yield statement.children[-1], [function.children[1].value]
    for call in nodes(tree, syms.trailer):
        for argument in arguments(call) or ():
            called = attribute(call.prev_sibling) or text_of(call.prev_sibling)
            is_added = called in ("append", "extend", "add") and call.prev_sibling.prev_sibling
            owner = _target_names(call.prev_sibling.prev_sibling) if is_added else []
            # A class's arguments go to its `__init__`.
            initialiser = ["__init__()"] if called[:1].isupper() else []
            yield value_of(argument), [f"{called}()", *owner, *initialiser]


def _target_names(target: Node) -> list[str]:
    if target.type == token.NAME:
        return [] if target.value in _EVERYWHERE else [target.value]
    if target.type == syms.trailer and not attribute(target):
        return []
    if target.type == syms.power and (members := [*filter(None, map(attribute, target.children))]):
        return members[-1:]
    return [name for child in target.children for name in _target_names(child)]


def _opens_text(parts: list[Node]) -> bool:
    """Whether a call surely gives a file of text, or one that takes either kind."""
    given = arguments(parts[-1]) if parts else None
    called = "".join(map(text_of, parts[:-1]))
    if given is None or called not in ("open", "file"):
        return given is not None and called.endswith(("StringIO", "os.popen", "ConfigParser"))
    modes = [value_of(it) for at, it in enumerate(given) if at == 1 or keyword(it) == "mode"]
    return all(mode.type == token.STRING and "b" not in mode.value for mode in modes)


def text_files(tree: Node) -> set[str]:
    """The names that get nothing but such files."""
    kinds = defaultdict(set)
    for value, targets in _assignments(tree):
        for name in targets:
            kinds[name].add(value.type == syms.power and _opens_text(value.children))
    return {name for name, its in kinds.items() if its == {True}}


def is_of_text_file(method: Node, texts: set[str]) -> bool:
    """Whether a `.name` trailer belongs to such a file."""
    owner = list(takewhile(lambda part: part is not method, method.parent.children))
    return _opens_text(owner) or (attribute(owner[-1]) or text_of(owner[-1])) in texts


def _head(value: Node) -> str:
    """The name that tells what an expression is: `c` for `a.b().c(d)`."""
    if value.type != syms.power:
        return str(value.value) if value.type == token.NAME else ""
    names = [text_of(value.children[0]), *filter(None, map(attribute, value.children))]
    is_call = arguments(value.children[-1]) is not None
    if names[-1] in ("open", "file"):
        # An upload's `file` is no call.
        return "" if _opens_text(value.children) or (is_call and names[0] == "codecs") else _STREAM
    return names[-1]


def _content_names(value: Node, texts: set[str]) -> Iterator[str]:
    """The names whose bytes may be part of a value."""
    parts = value.children
    if value.type == token.NAME:
        yield from _target_names(value)
    elif value.type == token.STRING:
        yield from [_DATA] * bool(re.search(rf"^[bB]|^['\"](?s:.*)({HIGH_ESCAPE})", value.value))
    elif value.type == syms.comparison or (
        value.type == syms.power and _head(value) in _GIVE_NO_DATA
    ):
        return
    elif value.type == syms.term and is_word(parts[1], "%"):
        yield from _content_names(parts[0], texts)
    elif (name := attribute(value)) in READS:
        is_text = is_of_text_file(value, texts) and not arguments(value.next_sibling)
        yield from [] if is_text else [_DATA]
    elif name or value.type != syms.trailer or arguments(value):
        yield from [_STREAM] * (value.type == syms.power and _head(value) == _STREAM)
        for part in parts:
            yield from _content_names(part, texts)
