"""Input and output filters: functions that see a body piece by piece."""

from __future__ import annotations

from collections.abc import Callable
from io import BytesIO

from pspages import _handlers
from pspages._request import Request


class Filter:
    """The argument of a filter function. ``read()`` gives None at the end of the body."""

    def __init__(self, req: Request, name: str, handler: _handlers.Handler, is_input: bool) -> None:
        self.req, self.name, self.handler = req, name, handler.target
        self.is_input = int(is_input)
        self.closed = 0
        self._function = handler.resolve(req._site, _handlers.FILTER_FUNCTIONS[is_input], req)
        self._source, self._result = BytesIO(), BytesIO()
        self._is_last = self._saw_end = self._is_disabled = False

    def _taken(self, data: bytes) -> bytes | None:
        self._saw_end = self._is_last and not data
        return None if self._saw_end else data

    def read(self, length: int = -1) -> bytes | None:
        return self._taken(self._source.read(length))

    def readline(self, length: int = -1) -> bytes | None:
        return self._taken(self._source.readline(length))

    def write(self, string: str | bytes) -> None:
        self._result.write(string.encode() if isinstance(string, str) else string)

    def flush(self) -> None:
        """What is written moves on when the filter function returns."""

    def close(self) -> None:
        self.closed = 1

    def pass_on(self) -> None:
        self._result.write(self._source.read())
        self._saw_end = self._is_last

    def disable(self) -> None:
        self._is_disabled = True

    def _run(self, piece: bytes, is_last: bool) -> bytes:
        self._source = BytesIO(self._source.read() + piece)
        self._is_last = is_last
        # A filter may read only once for each call, so the last piece can take several.
        while not (self.closed or self._is_disabled or self._saw_end):
            before = self._source.tell()
            self._function(self)
            if not is_last or self._source.tell() == before:
                break
        if self._is_disabled:
            self.pass_on()
        result, self._result = self._result.getvalue(), BytesIO()
        return result


class Filters:
    """The filters of one request."""

    def __init__(self, req: Request) -> None:
        self._req = req
        self._known = {key: _handlers.Handler(*value) for key, value in req._config.filters.items()}
        self._chains: dict[bool, dict[str, Filter]] = req._shared.setdefault(
            "filters", {True: {}, False: {}}
        )

    def register(self, name: str, target: object, folder: str | None, is_input: bool) -> None:
        folder = folder or _handlers.current_folder(self._req)
        self._known[name.upper(), is_input] = _handlers.Handler(target, folder)

    def add(self, name: str, is_input: bool | None = None) -> None:
        """Apply a registered filter: in one direction, or in those it is registered for."""
        if name.upper() == "CONTENT_LENGTH":
            return
        keys = [key for key in self._known if key[0] == name.upper() and is_input in (None, key[1])]
        if not keys:
            raise ValueError(f"no filter named {name!r} is registered")
        for key in keys:
            if key[0] not in self._chains[key[1]]:
                self._chains[key[1]][key[0]] = Filter(self._req, name, self._known[key], key[1])
        self._req._set_filters(_joined(self._chains[True]), _joined(self._chains[False]))


def _joined(chain: dict[str, Filter]) -> Callable[[bytes, bool], bytes] | None:
    def run(piece: bytes, is_last: bool) -> bytes:
        for one in list(chain.values()):
            piece = one._run(piece, is_last)
        return piece

    return run if chain else None
