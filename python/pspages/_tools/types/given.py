"""The names that a page has without defining them, as code that mypy can read."""

import ast
from collections.abc import Iterable, Mapping

from pspages import _native
from pspages._http.request import Request

MODULE = "_psp_given"
SHOW = "_psp_show"
# A page may do all of this, and whatever nothing declares has any type.
PAGE_SETTINGS = (
    "# mypy: allow-redefinition, local-partial-types, implicit-reexport, disable-error-code="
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
OF_THE_REQUEST = ("req", "form", "session", "psp")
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
    """Imports of the names that a page uses. `modules` says where each name is."""
    used = {node.id for node in ast.walk(tree) if isinstance(node, ast.Name)}
    assigned = set()
    for node in top_level(tree):
        match node:
            case ast.Name(name, ast.Store()):
                assigned.add(name)
            case ast.alias(name, other):
                used.discard(other or name.partition(".")[0])
            case ast.AnnAssign(ast.Name(name)) | ast.FunctionDef(name) | ast.ClassDef(name):
                used.discard(name)
    # Only a variable may get another type later.
    return [
        f"import {module} as _psp_{module.replace('.', '_')}; "
        f"{name} = _psp_{module.replace('.', '_')}.{name}"
        if name in assigned
        else f"from {module} import {name}"
        for name, module in modules.items()
        if name in used
    ]
