"""The publisher's ``__auth__``, ``__access__`` and ``__auth_realm__``."""

from __future__ import annotations

import ast
import contextlib
import functools
import gc
import hmac
import types
from collections.abc import Collection, Iterator, Mapping
from typing import Any

from pspages._http.request import Request
from pspages._mod_python import apache

NAMES = frozenset({"__auth__", "__access__", "__auth_realm__"})


class Unsure(Exception):
    """A function has guards, and what they are cannot be told without running it."""


class Gate:
    """Checks each object on a request's way. A realm holds for the objects after it."""

    _realm: object = "unknown"
    _user: str | None = None
    _password = ""

    def __init__(self, req: Request) -> None:
        self._req = req
        if credentials := req._basic_credentials():
            self._user, self._password = map(_decode, credentials)

    @staticmethod
    def enclosed(function: types.FunctionType) -> Iterator[object]:
        """The callables in a function's closure: a decorator keeps what it wraps there."""
        for cell in function.__closure__ or ():
            with contextlib.suppress(ValueError):
                if callable(held := cell.cell_contents):
                    yield held

    def check(self, target: object) -> None:
        if _is_plainly_unguarded(target):
            return
        self._enforce({name: getattr(target, name) for name in NAMES if hasattr(target, name)})
        for function in _functions_behind(target):
            try:
                guards = _inner_guards(function)
            except Unsure as doubt:
                self._req.log_error(f"403: the guards in {function.__qualname__}() {doubt}")
                raise apache.SERVER_RETURN(apache.HTTP_FORBIDDEN) from None
            self._enforce(guards)

    def _enforce(self, guards: dict[str, Any]) -> None:
        self._realm = guards.get("__auth_realm__", self._realm)
        if "__auth__" in guards:
            if not self._user or not self._is_authentic(guards["__auth__"], self._user):
                self._req._challenge(str(self._realm))
                raise apache.SERVER_RETURN(apache.HTTP_UNAUTHORIZED)
            self._req.user = self._user
        if "__access__" in guards and not self._is_allowed(guards["__access__"]):
            raise apache.SERVER_RETURN(apache.HTTP_FORBIDDEN)

    def _is_authentic(self, guard: Any, user: str) -> object:
        if callable(guard):
            return guard(self._req, user, self._password)
        if isinstance(guard, Mapping):
            known = guard.get(user)
            return isinstance(known, str) and hmac.compare_digest(
                known.encode(), self._password.encode()
            )
        return self._truth(guard)

    def _is_allowed(self, guard: Any) -> object:
        if callable(guard):
            return guard(self._req, self._user)
        if isinstance(guard, Collection) and not isinstance(guard, str | bytes):
            # A name that no password has vouched for is only a claim.
            return self._req.user is not None and self._req.user in guard
        return self._truth(guard)

    def _truth(self, guard: object) -> bool:
        """Only a number or a truth value speaks for itself; ``("ada")`` must not admit everyone."""
        if not isinstance(guard, int | None):
            self._req.log_error(f"a {type(guard).__name__} cannot be a guard, so it admits nobody")
        return isinstance(guard, int) and bool(guard)


def is_bare_function(target: object) -> bool:
    """Whether it is a function with no attributes of its own, which wraps nothing."""
    return type(target) is types.FunctionType and not (target.__dict__ or target.__closure__)


def _is_plainly_unguarded(target: Any) -> bool:
    """A quick look at the usual cases. It keeps nothing, so a new guard holds at once."""
    if type(target) is types.ModuleType:
        return "__getattr__" not in target.__dict__ and target.__dict__.keys().isdisjoint(NAMES)
    if not is_bare_function(target) or target.__kwdefaults__:
        return False
    if target.__defaults__ and any(map(callable, target.__defaults__)):
        return False
    code = target.__code__
    return NAMES.isdisjoint(code.co_varnames) and NAMES.isdisjoint(code.co_cellvars)


def _decode(text: bytes) -> str:
    try:
        return text.decode()
    except UnicodeDecodeError:
        return text.decode("latin-1")


def _functions_behind(target: object) -> Iterator[types.FunctionType]:
    """The functions that calling an object runs, through methods and decorators."""
    waiting = [target]
    seen: list[object] = []
    while waiting:
        found: Any = waiting.pop()
        if not callable(found) or isinstance(found, type) or any(found is it for it in seen):
            continue
        seen.append(found)
        waiting.append(getattr(found, "__wrapped__", None))
        if isinstance(found, types.FunctionType):
            yield found
            waiting += [*Gate.enclosed(found), *(found.__defaults__ or ())]
            waiting += (found.__kwdefaults__ or {}).values()
        elif isinstance(found, types.MethodType):
            waiting.append(found.__func__)
        elif isinstance(found, functools.partial):
            waiting.append(found.func)
        elif isinstance(type(found).__call__, types.FunctionType):
            waiting += [type(found).__call__, *getattr(found, "__dict__", {}).values()]
            # What it keeps in __slots__.
            waiting += gc.get_referents(found)


def _inner_guards(function: types.FunctionType) -> dict[str, Any]:
    code = function.__code__
    own_names = {*code.co_varnames, *code.co_cellvars}
    if not NAMES & own_names:
        return {}
    source = getattr(function.__globals__.get("__loader__"), "source", None)
    if source is None or function.__globals__.get("__file__") != code.co_filename:
        raise Unsure("cannot be read: it is not from a module of the site")
    guards: dict[str, Any] = {}
    exec(_guard_code(code, source), function.__globals__, guards)
    return guards


@functools.lru_cache(1024)
def _guard_code(code: types.CodeType, source: bytes) -> types.CodeType:
    """The statements of a function that define its guards, compiled to run by themselves."""
    functions = [
        node
        for node in ast.walk(ast.parse(source))
        if isinstance(node, ast.FunctionDef)
        and node.name == code.co_name
        and min([node.lineno, *(one.lineno for one in node.decorator_list)]) == code.co_firstlineno
    ]
    if len(functions) != 1:
        raise Unsure("cannot be found in the source")
    statements = [statement for statement in functions[0].body if _defined_by(statement) in NAMES]
    own_names = {*code.co_varnames, *code.co_cellvars, *code.co_freevars}
    inside = {id(node) for statement in statements for node in ast.walk(statement)}
    others = {_bound_by(node) for node in ast.walk(functions[0]) if id(node) not in inside}
    if NAMES & others or sorted(map(_defined_by, statements)) != sorted(NAMES & own_names):
        raise Unsure("must each be defined once, and not inside a block")
    compiled = compile(ast.Module(statements, []), code.co_filename, "exec")
    if borrowed := (_global_names(statements) & own_names) - NAMES:
        raise Unsure(f"use the function's own variables: {', '.join(sorted(borrowed))}")
    return compiled


def _defined_by(statement: ast.stmt) -> str:
    match statement:
        case ast.FunctionDef(name=name) | ast.Assign(targets=[ast.Name(id=name)]):
            return name
        case ast.AnnAssign(target=ast.Name(id=name), value=ast.expr()):
            return name
    return ""


def _bound_by(node: ast.AST) -> object:
    if isinstance(node, ast.Name):
        return None if isinstance(node.ctx, ast.Load) else node.id
    return (
        getattr(node, "asname", None) or getattr(node, "name", None) or getattr(node, "arg", None)
    )


def _global_names(statements: list[ast.stmt]) -> set[str]:
    import symtable

    tables = [symtable.symtable(ast.unparse(ast.Module(statements, [])), "<guards>", "exec")]
    for table in tables:
        tables += table.get_children()
    return {one.get_name() for table in tables for one in table.get_symbols() if one.is_global()}
