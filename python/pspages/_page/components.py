"""Parts of pages: imported files, captured output, and one block as the whole response."""

from __future__ import annotations

from pspages import _native
from pspages._http.json import tojson
from pspages._http.request import Request, real_request
from pspages._page.cover import mark
from pspages._page.ending import Ending
from pspages._page_names import raw

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Callable
    from typing import Any, ParamSpec

    P = ParamSpec("P")


def capture(function: Callable[P, object], /, *args: P.args, **kwargs: P.kwargs) -> raw:
    """Call a function of a page, and return what it writes as safe HTML."""
    request = _native.current_request() or _request_of_greenlet(function)
    return raw(request._capture(lambda: function(*args, **kwargs)))


def _request_of_greenlet(function: object) -> Request:
    """A greenlet that a page starts has no request, but the page's function knows it."""
    owner = getattr(function, "__globals__", {}).get("req")
    return real_request(owner if isinstance(owner, Request) and owner._may_capture else None)


class LateWriter:
    """Stands in for a page's own stand-in for ``req``, and drops what an import writes."""

    def __init__(self, req: Any) -> None:
        self._req, self.is_open = req, False

    def write(self, *arguments: object) -> None:
        if self.is_open:
            self._req.write(*arguments)

    def __getattr__(self, name: str) -> Any:
        return getattr(self._req, name)


class Blocks:
    """Decides which of a page's blocks run, once one has been chosen as the whole response."""

    def __init__(self, req: object, inside: dict[str, tuple[str, ...]], only: str | None) -> None:
        self._request, self._inside = real_request(req), inside
        self._only: str | None = None
        self._begun: set[str] = set()
        self.is_showing = True
        self._request._blocks = self
        if only is not None:
            self.choose(only)

    def choose(self, name: str) -> None:
        if name not in self._inside:
            known = ", ".join(self._inside) or "none"
            raise LookupError(f"the page shows no block {name!r}; its blocks are: {known}")
        if name in self._begun:
            raise RuntimeError(f"block {name!r} has run already; choose it in the code above it")
        self._request._discard_output()
        self._only = name
        self._show(False)

    def enter(self, name: str) -> bool:
        self._begun.add(name)
        if name == self._only:
            self._show(True)
        return self.is_showing or self._only in self._inside[name]

    def leave(self, name: str) -> None:
        if name == self._only:
            self._show(False)

    def _show(self, is_showing: bool) -> None:
        self.is_showing = is_showing
        self._request._mute(not is_showing)


def only_block(request: Request, name: str) -> None:
    blocks: Blocks | None = request._blocks
    if blocks is None:
        raise RuntimeError("only_block must be written in the page, its includes or its layouts")
    blocks.choose(name)


PAGE_NAMES = {
    "_psp_cover": mark,
    "_psp_import": _native.import_file,
    "_psp_new_blocks": Blocks,
    "_psp_new_ending": Ending,
    "_psp_only": None,
    "capture": capture,
    "tojson": tojson,
}
