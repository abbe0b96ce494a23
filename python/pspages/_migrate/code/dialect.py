"""Tells Python 3 from Python 2."""

import ast
import re
import warnings

from ..modules import SiteModules
from ..unit import Unit
from .library import RENAMED_MODULES

_SYNTAX = (
    *(ast.AnnAssign, ast.AsyncFunctionDef, ast.JoinedStr, ast.MatMult, ast.Match),
    *(ast.NamedExpr, ast.Nonlocal, ast.YieldFrom),
)
_MODULES = {
    *("asyncio", "builtins", "collections.abc", "configparser", "copyreg", "dataclasses"),
    *("html", "pathlib", "pspages", "queue", "secrets", "six", "socketserver", "typing"),
    *("urllib.error", "urllib.parse", "urllib.request"),
    *(new for new in RENAMED_MODULES.values() if new.startswith(("html.", "http.", "xmlrpc."))),
}


def python3_error(python: str) -> SyntaxError | None:
    with warnings.catch_warnings(action="ignore"):
        try:
            compile(python, "<migrate>", "exec", dont_inherit=True)
        except SyntaxError as error:
            return error
        except ValueError as error:
            return SyntaxError(str(error))
    return None


def is_written_for_python3(unit: Unit, modules: SiteModules) -> bool:
    """Whether Python 3 compiles the unit, and it has something that Python 2 lacks."""
    if python3_error(unit.python):
        return False
    with warnings.catch_warnings(action="ignore"):
        tree = ast.parse(unit.python)
    has_print_statement = "print_function" not in unit.python
    for node in ast.walk(tree):
        match node:
            case ast.Import(names=names):
                imported = [alias.name for alias in names]
            case ast.ImportFrom(module=str(module), names=names, level=0):
                imported = [module, *(f"{module}.{alias.name}" for alias in names)]
            case (
                ast.arg(annotation=ast.expr())
                | ast.FunctionDef(returns=ast.expr())
                | ast.arguments(kwonlyargs=[_, *_])
                | ast.ClassDef(keywords=[_, *_])
                | ast.Raise(cause=ast.expr())
                | ast.Starred(ctx=ast.Store())
                | ast.Call(func=ast.Name(id="super"), args=[])
            ):
                return True
            case ast.Call(func=ast.Name(id="print"), keywords=[_, *_]) if has_print_statement:
                return True
            case _ if isinstance(node, _SYNTAX):
                return True
            case _:
                continue
        if any(name in _MODULES and not modules.has_anywhere(name) for name in imported):
            return True
    return False


def leans_to_python3(unit: Unit) -> bool:
    """`print(a, b)` runs in Python 2 as well, but shows a tuple that nobody wants."""
    return re.search(r"(?m)^\s*print\(('[^'\n]*'|\"[^\"\n]*\"|[\w.]+),", unit.python) is not None
