"""Members of mod_python that only have a meaning inside Apache."""

from __future__ import annotations

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any, NoReturn

MODULES = (
    "_apache",
    "mod_python.cgihandler",
    "mod_python.httpdconf",
    "mod_python.testhandler",
    "mod_python.wsgi",
)
_REASON = "is absent from pspages: it has a meaning only inside Apache"


class absent:
    def __set_name__(self, owner: type, name: str) -> None:
        self._name = f"{owner.__name__.lower()}.{name}"

    def __get__(self, instance: object, owner: type) -> Any:
        return self if instance is None else raise_absent(self._name)


def raise_absent(name: str) -> NoReturn:
    raise AttributeError(f"{name} {_REASON}")


def refuse_module(name: str | None) -> None:
    """Raises if a module is one of those that are absent."""
    if name in MODULES:
        raise ModuleNotFoundError(f"{name} {_REASON}", name=name) from None
