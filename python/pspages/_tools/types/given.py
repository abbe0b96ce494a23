"""The names that a page has without defining them, as code that mypy can read."""

import ast
from collections import defaultdict
from collections.abc import Iterable, Mapping

from pspages import _native
from pspages._http.request import Request
from pspages._page_names import OF_THE_REQUEST

MODULE = "_psp_given"
SHOW = "_psp_show"
# A page may do all of this, and whatever nothing declares has any type.
PAGE_SETTINGS = (
    "# mypy: allow-redefinition, local-partial-types, implicit-reexport, check-untyped-defs, "
    "disable-error-code="
    '"var-annotated,no-redef,used-before-def,has-type,possibly-undefined"'
)
_SOURCE = f"""\
import os as os
import sys as sys
import typing

import pspages
from pspages import capture as capture, escape as escape, raw as raw, tojson as tojson
from pspages._mod_python import Session as Session, apache as apache, util as util
from pspages._mod_python.psp import PSP as PSP, PSPInterface

def {SHOW}(*values: object, **named: object) -> None: ...

req: Request
form: pspages.Form
session: pspages.Session
psp: PSPInterface

class Request(pspages.Request):
    pass
"""
_NAMES = (
    SHOW, "PSP", "Session", "apache", "capture", "escape", "form", "os", "psp", "raw", "req",
    "session", "sys", "tojson", "util",
)  # fmt: skip
_VARIABLE = object()
MODULES = dict.fromkeys(_NAMES, MODULE)


def source(request_attributes: Iterable[str]) -> str:
    """The module that has the given names. What the site assigns on `req` has any type."""
    own = (name for name in sorted(request_attributes) if not hasattr(_native.Request, name))
    replaced = (name for name in own if hasattr(Request, name))
    return _SOURCE + "".join(f"    {name}: typing.Any\n" for name in replaced)


def assigned_on_request(tree: ast.AST) -> set[str]:
    found = set()
    for node in ast.walk(tree):
        match node:
            case ast.Attribute(owner, name, ast.Store()) if _is_request(owner):
                found.add(name)
            case ast.Call(ast.Name("setattr"), [owner, ast.Constant(str(name)), _]):
                found.update([name] if _is_request(owner) else [])
    return found


def _is_request(value: ast.expr) -> bool:
    name = value.attr if isinstance(value, ast.Attribute) else getattr(value, "id", "")
    return name.strip("_") in ("req", "request", "r")


def top_level(tree: ast.AST) -> Iterable[ast.AST]:
    """The nodes outside functions, classes and comprehensions, in the order of the source."""
    waiting = [tree]
    while waiting:
        yield (node := waiting.pop())
        if not isinstance(
            node, ast.FunctionDef | ast.AsyncFunctionDef | ast.ClassDef | ast.comprehension
        ):
            waiting.extend(reversed(list(ast.iter_child_nodes(node))))


def header(tree: ast.Module, modules: Mapping[str, str]) -> list[str]:
    """The lines above a page. `modules` says where each given name is."""
    meanings, annotated = _meanings(tree)
    used = {node.id for node in ast.walk(tree) if isinstance(node, ast.Name)}
    # To mypy a function, a class or a module keeps its type for good.
    untyped = {name for name, its in meanings.items() if len(its) > 1}
    untyped.update(*(node.names for node in ast.walk(tree) if isinstance(node, ast.Global)))
    lines = [f"import typing as _psp_typing, {MODULE}"]
    for name in sorted(used & modules.keys() - annotated - untyped):
        if name not in meanings:
            lines.append(f"from {modules[name]} import {name}")
        elif meanings[name] == {_VARIABLE} and name in OF_THE_REQUEST:
            lines.append(f"{name} = {MODULE}.{name}")
        elif meanings[name] == {_VARIABLE}:
            untyped.add(name)
    return lines + [f"{name}: _psp_typing.Any" for name in sorted(untyped - annotated)]


def _meanings(tree: ast.Module) -> tuple[dict[str, set[object]], set[str]]:
    """The different things that each top-level name is bound to, and the annotated names."""
    meanings: dict[str, set[object]] = defaultdict(set)
    annotated = set()
    for node in top_level(tree):
        match node:
            case ast.AnnAssign(ast.Name(name)):
                annotated.add(name)
            case ast.Name(name, ast.Store()):
                meanings[name].add(_VARIABLE)
            case ast.FunctionDef(name) | ast.AsyncFunctionDef(name) | ast.ClassDef(name):
                # A file that is included twice defines the same again.
                meanings[name].add(ast.dump(node))
            case ast.Import(aliases):
                for alias in aliases:
                    module = alias.name if alias.asname else alias.name.partition(".")[0]
                    meanings[alias.asname or module].add(module)
            case ast.ImportFrom(source, aliases):
                for alias in aliases:
                    meanings[alias.asname or alias.name].add(f"{source}.{alias.name}")
    return meanings, annotated
