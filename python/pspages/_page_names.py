"""The names that every page has without an import."""

from __future__ import annotations

import builtins
import os
import sys

from pspages import _native

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Iterable


class raw(str):
    """Text that is HTML already, and so is not escaped."""

    __module__ = "pspages"
    __slots__ = ()

    def __html__(self) -> str:
        return self

    def __add__(self, other: str) -> str:
        if isinstance(other, raw):
            return raw(str.__add__(self, other))
        # As with a plain `str`, the other side has the first say.
        return NotImplemented if hasattr(type(other), "__radd__") else str.__add__(self, other)

    def join(self, items: Iterable[str], /) -> str:
        items = list(items)
        joined = str.join(self, items)
        return raw(joined) if all(hasattr(type(item), "__html__") for item in items) else joined


def escape(s: object, quote: bool = True) -> raw:
    """Like ``html.escape``, but the result is not escaped again on output."""
    return raw(_native.escape(str(s), bool(quote)))


PAGE_NAMES = {
    "__builtins__": vars(builtins),
    "__name__": "mod_python.psp",
    "escape": escape,
    "os": os,
    "raw": raw,
    "sys": sys,
    # These two are set for each run. A copy that has their places need not grow.
    "req": None,
    "__file__": None,
}
