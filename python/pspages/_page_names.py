"""The names that every page has without an import."""

from __future__ import annotations

import builtins
import os
import sys

from pspages import _native

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Iterable
    from typing import Any, Self


class raw(str):
    """Text that is HTML already, and so is not escaped."""

    __module__ = "pspages"
    __slots__ = ()

    def __new__(cls, object: object = "", *decoding: str, **named: str) -> Self:
        if type(object) is not str and _has_html(object):
            object = _html_of(object)
        return str.__new__(cls, object, *decoding, **named)

    def __html__(self) -> str:
        return self

    def __add__(self, other: str) -> str:
        # As with a plain `str`, the other side has the first say.
        if hasattr(type(other), "__radd__") and not isinstance(other, raw):
            return NotImplemented
        if _has_html(other):
            return raw(str.__add__(self, _html_of(other)))
        return str.__add__(self, other)

    def join(self, items: Iterable[str], /) -> str:
        items = list(items)
        if all(map(_has_html, items)):
            return raw(str.join(self, map(_html_of, items)))
        return str.join(self, items)


def _has_html(value: object) -> bool:
    """On the type, so that a catch-all ``__getattr__`` makes nothing safe."""
    return hasattr(type(value), "__html__")


def _html_of(value: Any) -> str:
    return str(value.__html__())


def escape(s: object, quote: bool = True) -> raw:
    """Like ``html.escape``, but the result is not escaped again on output."""
    try:
        return str.__new__(raw, _native.escape(str(s), bool(quote)))
    except UnicodeEncodeError:
        # Under `legacy_bytes`, surrogates stand for bytes.
        import html

        return raw(html.escape(str(s), bool(quote)))


OF_THE_REQUEST = ("req", "form", "session", "psp")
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
