"""``mod_python.util``."""

from __future__ import annotations

from types import FunctionType as _FunctionType

from pspages import _native
from pspages._http.endings import prepare_redirect as _prepare_redirect
from pspages._http.form import Field as Field
from pspages._http.form import FieldList as FieldList
from pspages._http.form import FieldStorage as FieldStorage
from pspages._http.form import StringField as StringField
from pspages._http.request import real_request
from pspages._mod_python import apache

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Callable, Collection
    from typing import Any, NoReturn

_CO_VARKEYWORDS = 0x08


def parse_qsl(
    qs: str | bytes, keep_blank_values: int = 0, strict_parsing: int = 0
) -> list[tuple[str, str]]:
    """As in mod_python, ``strict_parsing`` has no effect."""
    pairs = _native.parse_query(qs.encode() if isinstance(qs, str) else qs)
    return [(name, value) for name, value in pairs if value or keep_blank_values]


def parse_qs(
    qs: str | bytes, keep_blank_values: int = 0, strict_parsing: int = 0
) -> dict[str, list[str]]:
    values: dict[str, list[str]] = {}
    for name, value in parse_qsl(qs, keep_blank_values):
        values.setdefault(name, []).append(value)
    return values


def parse_header(line: str | bytes) -> tuple[str, dict[str, str]]:
    return _native.parse_header(line if isinstance(line, str) else line.decode("latin-1"))


def apply_fs_data(object: Callable[..., Any], fs: FieldStorage, **args: Any) -> Any:
    """Call ``object`` with the fields and ``args`` that it has parameters for."""
    return object(**_arguments_for(object, fs, args))


def _arguments_for(
    function: Callable[..., Any], form: FieldStorage, given: dict[str, Any]
) -> dict[str, Any]:
    names = _keywords_of(function)
    arguments = {}
    for name, fields in form.list.table().items():
        if names is None or name in names:
            values = [field if field.filename else field.value for field in fields]
            arguments[name] = values[0] if len(values) == 1 else values
    # A visitor's `?req=x` must not take the request's place.
    for name, value in given.items():
        if names is None or name in names:
            arguments[name] = value
    return arguments


def _keywords_of(function: Callable[..., Any]) -> Collection[str] | None:
    """The names that it takes as keywords, or None if it takes any."""
    if type(function) is _FunctionType and not function.__dict__:
        code = function.__code__
        end = code.co_argcount + code.co_kwonlyargcount
        takes_any = code.co_flags & _CO_VARKEYWORDS
        return None if takes_any else code.co_varnames[code.co_posonlyargcount : end]
    import inspect

    try:
        parameters = inspect.signature(function, follow_wrapped=False).parameters.values()
        # A decorator's wrapper takes anything, and would pass on what the function does not.
        if all(one.kind in (one.VAR_POSITIONAL, one.VAR_KEYWORD) for one in parameters):
            parameters = inspect.signature(function).parameters.values()
    except ValueError:
        return ()
    if any(one.kind == one.VAR_KEYWORD for one in parameters):
        return None
    return {
        one.name for one in parameters if one.kind in (one.POSITIONAL_OR_KEYWORD, one.KEYWORD_ONLY)
    }


def redirect(
    req: object,
    location: str,
    permanent: int = 0,
    text: str | None = None,
    *,
    status: int | None = None,
) -> NoReturn:
    """End the request with a redirect, in place of whatever has been written."""
    usual = apache.HTTP_MOVED_PERMANENTLY if permanent else apache.HTTP_MOVED_TEMPORARILY
    _prepare_redirect(real_request(req), location, usual if status is None else status, text)()
