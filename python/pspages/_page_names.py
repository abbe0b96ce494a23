"""The names that every page has without an import."""

import builtins
import os
import sys

from pspages import _native


class raw(str):
    """Text that is HTML already, and so is not escaped."""

    __module__ = "pspages"
    __slots__ = ()

    def __html__(self) -> str:
        return self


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
}
