"""The module that a page's classes are from.

As under mod_python they name ``mod_python.psp``. ``dataclasses``, ``typing`` and their kin read
that module's ``__dict__`` to learn what an annotation means, so it shows the asking page's names.
"""

from __future__ import annotations

import sys
from types import ModuleType

from pspages._page_names import PAGE_NAMES

TYPE_CHECKING = False
if TYPE_CHECKING:
    from types import FrameType
    from typing import Any


def _own_names(module: ModuleType) -> dict[str, Any]:
    names: dict[str, Any] = vars(ModuleType)["__dict__"].__get__(module)
    return names


def _running_pages() -> list[dict[str, Any]]:
    """The globals of each page on this thread's stack, the innermost first."""
    pages: dict[int, dict[str, Any]] = {}
    frame: FrameType | None = sys._getframe()
    while frame:
        if frame.f_globals.get("__name__") is PAGE_NAMES["__name__"]:
            pages[id(frame.f_globals)] = frame.f_globals
        frame = frame.f_back
    return list(pages.values())


class PageModule(ModuleType):
    @property
    def __dict__(self) -> dict[str, Any]:  # type: ignore[override]
        match _running_pages():
            case []:
                return _own_names(self)
            case [page]:
                return page
            case pages:
                return {name: value for page in reversed(pages) for name, value in page.items()}

    def __dir__(self) -> list[str]:
        return list(_own_names(self))

    @property
    def __all__(self) -> list[str]:
        return [name for name in _own_names(self) if not name.startswith("_")]
