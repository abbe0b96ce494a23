"""Which of a site's values may be bytes, a binary stream or a hash.

It follows names across all files, and errs towards "may". That costs only a call of `pspages.py2`
that changes nothing.
"""

from collections import defaultdict
from collections.abc import Iterable
from functools import cached_property

from .data_names import DATA, STREAM, DataNames
from .tree import Node, loops

_STREAMS = {
    *(STREAM, "BZ2File", "GzipFile", "NamedTemporaryFile", "TemporaryFile", "extractfile"),
    *("fdopen", "getresponse", "makefile", "stderr", "stdin", "stdout", "urlopen"),
}
_HASHES = {"HMAC", "md5", "new", "sha", "sha1", "sha224", "sha256", "sha384", "sha512"}
_GIVE_DATA = {
    *(DATA, "Redis", "StrictRedis", "a2b_base64", "a2b_hex", "b64decode", "check_output"),
    *("communicate", "compress", "decodestring", "decompress", "digest", "encode", "getvalue"),
    *("get_payload", "tostring", "toxml"),
    *("pack", "popen", "recv", "recvfrom", "unhexlify", "urandom", "urlsafe_b64decode"),
}

Graph = defaultdict[str, set[str]]


class DataFlow:
    def __init__(self) -> None:
        # From a name to those that get some of its content, and to those that get its object.
        self._content: Graph = defaultdict(set)
        self._identity: Graph = defaultdict(set)

    def add(self, tree: Node, names: DataNames) -> None:
        for value, targets in names.assignments():
            self._identity[names.head(value)].update(targets)
            for name in names.content(value):
                self._content[name].update(targets)
        for variable, items in loops(tree):
            for name in names.content(items):
                self._content[name].update(names.targets(variable))
        for outside, inside in names.parameters():
            self._content[outside].add(inside)
            self._identity[outside].add(inside)

    def merge(self, other: "DataFlow") -> None:
        for own, its in ((self._content, other._content), (self._identity, other._identity)):
            for name, targets in its.items():
                own[name] |= targets

    @cached_property
    def streams(self) -> set[str]:
        return _reached(self._identity, _STREAMS)

    @cached_property
    def hashes(self) -> set[str]:
        return _reached(self._identity, _HASHES)

    @cached_property
    def data(self) -> set[str]:
        return _reached(self._content, _GIVE_DATA | self.streams)


def _reached(graph: Graph, start: Iterable[str]) -> set[str]:
    found, waiting = set(), list(start)
    while waiting:
        if (name := waiting.pop()) not in found:
            found.add(name)
            waiting += graph.get(name, ())
    return found
