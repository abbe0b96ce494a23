"""Values as the development error page shows them: short, and without secrets."""

from __future__ import annotations

import itertools
import re
import reprlib
from collections.abc import Iterable
from types import FrameType, FunctionType, ModuleType
from typing import Any

from pspages import _native
from pspages._page_names import OF_THE_REQUEST, PAGE_NAMES

MASK = "••••••"
MAX_ROWS = 100
_SECRET_NAME = re.compile(
    r"(?i)pass|pwd|secret|token|credential|authoriz|cookie|signature|csrf|salt|card_?n|cvv"
    r"|(?<![a-z])(pw|pin|sid|auth)(?![a-z])|(?<=[a-z_-])key$|^key$"
)
_SECRET_VALUE = re.compile(
    r"(?<=://)[^\s/:@]*:[^\s/@]+(?=@)|(?<=\bBearer )\S+|-----BEGIN [A-Z ]*PRIVATE KEY.*"
    r"|(?i:(?<=password=)|(?<=token=)|(?<=secret=))[^\s&;,)]+",
    re.DOTALL,
)


class Values(reprlib.Repr):
    def __init__(self) -> None:
        super().__init__()
        self.maxstring = self.maxother = 300
        self.maxdict = self.maxlist = self.maxtuple = self.maxset = 20
        self.maxlevel = 3
        # The same text is as secret under another name.
        self._secrets: set[str] = set()

    def learn(self, pairs: Iterable[tuple[Any, object]]) -> None:
        for name, value in pairs:
            if isinstance(value, str) and len(value) > 3 and _is_secret(name):
                self._secrets.add(str.__str__(value))

    def rows(self, pairs: Iterable[tuple[Any, object]]) -> list[tuple[str, str]]:
        return [
            (self._safely(str, name), MASK if _is_secret(name) else self._safely(self.repr, value))
            for name, value in itertools.islice(pairs, MAX_ROWS)
        ]

    def masked(self, text: str) -> str:
        for secret in self._secrets:
            text = text.replace(secret, MASK)
        return _SECRET_VALUE.sub(MASK, text)

    def _safely(self, show: Any, value: object) -> str:
        try:
            return self.masked(show(value)).encode(errors="backslashreplace").decode()
        except Exception:
            return f"<a {type(value).__name__} that cannot be printed>"

    def repr1(self, x: Any, level: int) -> str:
        if isinstance(x, str):
            return self.repr_str(self.masked(str.__str__(x)), level)
        if isinstance(x, dict):
            first = itertools.islice(x.items(), self.maxdict + 1)
            return self.repr_dict(
                {key: MASK if _is_secret(key) else it for key, it in first}, level
            )
        return super().repr1(x, level)


def _is_secret(name: object) -> bool:
    return isinstance(name, str) and _SECRET_NAME.search(name) is not None


def variables_of(frame: FrameType) -> list[tuple[str, object]]:
    return [
        (name, value)
        for name, value in list(frame.f_locals.items())
        if not str(name).startswith(("__", "_psp_", "."))
        # These have tables of their own, or tell nothing.
        and name not in OF_THE_REQUEST
        and not isinstance(value, ModuleType | FunctionType | type)
    ]


def suggestion(error: BaseException, frame: FrameType | None) -> str | None:
    """For a name or an attribute that is not there."""
    if isinstance(error, NameError) and frame:
        own = [*frame.f_locals, *frame.f_globals]
        given = [*frame.f_builtins, *PAGE_NAMES, *OF_THE_REQUEST]
    elif isinstance(error, AttributeError):
        own, given = dir(error.obj), []
    else:
        return None

    def others(names: list[str]) -> list[str]:
        return [it for it in names if isinstance(it, str) and it.isidentifier() and it != wanted]

    wanted = str(error.name or "")
    nearest = wanted.isidentifier() and _native.nearest_name(wanted, others(own), others(given))
    return f"Did you mean {nearest}?" if nearest else None
