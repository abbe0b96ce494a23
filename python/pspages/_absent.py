"""Members of mod_python that only have a meaning inside Apache."""

from __future__ import annotations

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any, NoReturn


class absent:
    def __set_name__(self, owner: type, name: str) -> None:
        self._name = f"{owner.__name__.lower()}.{name}"

    def __get__(self, instance: object, owner: type) -> Any:
        return self if instance is None else raise_absent(self._name)


def raise_absent(name: str) -> NoReturn:
    raise AttributeError(f"{name} is absent from pspages: it has a meaning only inside Apache")
