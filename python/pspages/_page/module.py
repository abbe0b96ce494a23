"""The module that a page's classes are from.

As under mod_python they name ``mod_python.psp``. ``dataclasses``, ``typing`` and their kin read
that module's ``__dict__`` to learn what an annotation means, so it shows the asking page's names.
"""

from __future__ import annotations

import builtins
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


def _may_show(name: str, value: object) -> bool:
    """The methods that ``dataclasses`` writes get these names too, and mean Python's ``hash``."""
    return isinstance(value, type) or name not in vars(builtins) or name.startswith("__")


class PageModule(ModuleType):
    @property
    def __dict__(self) -> dict[str, Any]:  # type: ignore[override]
        names = _own_names(self)
        for page in reversed(_running_pages()):
            names = names | {
                name: value for name, value in list(page.items()) if _may_show(name, value)
            }
        return names

    def __getattr__(self, name: str) -> Any:
        """From Python 3.15, ``dataclasses`` asks in this way. ``pickle`` must find nothing."""
        is_for_dataclass = sys._getframe(1).f_globals.get("__name__") == "dataclasses"
        for page in _running_pages() if is_for_dataclass else ():
            if name in page:
                return page[name]
        raise AttributeError(f"module 'mod_python.psp' has no attribute {name!r}")

    def __dir__(self) -> list[str]:
        return list(_own_names(self))

    @property
    def __all__(self) -> list[str]:
        return [name for name in _own_names(self) if not name.startswith("_")]
