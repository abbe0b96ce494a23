"""An ending on its way out of a page's blocks. See ``src/compile/blocks/endings.rs``."""

from __future__ import annotations

import sys

from pspages._http.request import Request

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any, Self

    from pspages._http.endings import Prepared


class Ending:
    """The responses that are waiting, by the number of the statement that prepared each.

    There is more than one only when a ``finally`` clause ends the page again.
    """

    def __init__(self) -> None:
        self._waiting: dict[int, Prepared] = {}
        # The request whose output is held back, and whether it was so before.
        self._held: tuple[Request, bool] | None = None
        self.result: object = None

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.cancel(0, sys.maxsize)

    def of(self, psp: Any, place: int) -> Any:
        """A ``psp`` whose endings wait here. Any other object of that name stays as it is."""

        def keep(request: Request, response: Prepared) -> None:
            self._waiting[place] = response
            self._held = self._held or (request, request._hold(True))

        deferring = getattr(type(psp), "_deferring", None)
        return deferring(psp, keep) if deferring else psp

    def is_from(self, start: int, end: int) -> bool:
        return any(start <= place < end for place in self._waiting)

    def cancel(self, start: int, end: int) -> None:
        self._waiting = {at: it for at, it in self._waiting.items() if not start <= at < end}
        if self._held and not self._waiting:
            (request, was_held), self._held = self._held, None
            request._hold(was_held)

    def finish(self, start: int = 0, end: int = sys.maxsize) -> None:
        """Sends the latest response from these statements, if there is one."""
        responses = [it for place, it in self._waiting.items() if start <= place < end]
        self.cancel(start, end)
        if responses:
            responses[-1]()

    def raising(self, start: int, end: int) -> _Raising:
        return _Raising(self, start, end)


class _Raising:
    """Around the body of a ``try`` that catches ``SERVER_RETURN``, and so must be handed one."""

    def __init__(self, ending: Ending, start: int, end: int) -> None:
        self._ending, self._range = ending, (start, end)

    def __enter__(self) -> None:
        pass

    def __exit__(self, kind: object, error: object, traceback: object) -> None:
        if kind is None:
            self._ending.finish(*self._range)
