"""Input and output filters: functions that see a body piece by piece."""

from __future__ import annotations

from collections.abc import Callable
from io import BytesIO

from pspages._native import Request

FilterFunction = Callable[["Filter"], object]


class Filter:
    """The argument of a filter function. ``read()`` gives None at the end of the body."""

    def __init__(
        self, req: Request, name: str, handler: object, function: FilterFunction, is_input: bool
    ) -> None:
        self.req, self.name, self.handler = req, name, handler
        self.is_input = int(is_input)
        self.closed = 0
        self._function = function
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


def start(
    req: Request, name: str, handler: object, function: FilterFunction, is_input: bool
) -> Callable[[bytes, bool], bytes]:
    """A function from a piece of the body, and whether it is the last, to the filtered piece."""
    return Filter(req, name, handler, function, is_input)._run
