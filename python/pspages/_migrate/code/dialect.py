"""Tells Python 3 from Python 2."""

import ast
import re
import sys
import warnings

from ..modules import SiteModules
from ..unit import Unit
from .library import RENAMED_MODULES

_SYNTAX = (
    *(ast.AnnAssign, ast.AsyncFunctionDef, ast.JoinedStr, ast.MatMult, ast.Match),
    *(ast.NamedExpr, ast.Nonlocal, ast.YieldFrom),
    # Those that only newer Pythons have.
    *(vars(ast)[name] for name in ("TemplateStr", "TypeAlias", "type_param") if name in vars(ast)),
)
_MODULES = {
    *("asyncio", "builtins", "collections.abc", "configparser", "copyreg", "dataclasses"),
    *("html", "pathlib", "pspages", "queue", "secrets", "six", "socketserver", "typing"),
    *("urllib.error", "urllib.parse", "urllib.request"),
    *(new for new in RENAMED_MODULES.values() if new.startswith(("html.", "http.", "xmlrpc."))),
}
_ONLY_IN_PYTHON2 = {
    *("BeautifulSoup", "ClientForm", "Image", "ImageDraw", "ImageFont", "Numeric", "cElementTree"),
    *("elementtree", "htmllib", "mimetools", "mx", "new", "popen2", "pysqlite2", "rfc822"),
    *("sgmllib", "sqlite", "whrandom"),
}


def python3_error(python: str) -> SyntaxError | None:
    with warnings.catch_warnings(action="ignore"):
        try:
            compile(python, "<migrate>", "exec", dont_inherit=True)
        except SyntaxError as error:
            return error
        except ValueError as error:
            return SyntaxError(str(error))
        return _old_except(python) if sys.version_info >= (3, 14) and "except" in python else None


def _old_except(python: str) -> SyntaxError | None:
    """From Python 3.14 `except ValueError, e:` compiles, and takes `e` for a class."""
    for node in ast.walk(ast.parse(python)):
        match node:
            case ast.ExceptHandler(type=ast.Tuple(elts=[first, second]) as both, name=None):
                is_bare = (both.end_lineno, both.end_col_offset) == (
                    second.end_lineno,
                    second.end_col_offset,
                )
                if is_bare and not _looks_like_class(second):
                    return SyntaxError("this `except` needs `as`", ("", first.lineno, 1, ""))
            case _:
                continue
    return None


def _looks_like_class(node: ast.expr) -> bool:
    match node:
        case ast.Name(id=name):
            return name[0].isupper() and not name.isupper()
        case ast.Attribute(value=owner):
            return not (isinstance(owner, ast.Name) and owner.id == "self")
        case _:
            return False


def is_written_for_python3(unit: Unit, modules: SiteModules) -> bool:
    """Whether Python 3 compiles the unit, and it has something that Python 2 lacks."""
    if python3_error(unit.python):
        return False
    with warnings.catch_warnings(action="ignore"):
        tree = ast.parse(unit.python)
    has_print_statement = "print_function" not in unit.python
    for node in ast.walk(tree):
        match node:
            case _ if getattr(node, "is_lazy", False):
                return True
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


def hints_at_python2(units: list[Unit], all_units: list[Unit], modules: SiteModules) -> bool:
    """Whether code that Python 3 compiles uses what only Python 2 had."""
    has_own_next = any(re.search(r"\bdef\s+next\b", unit.python) for unit in all_units)
    for unit in units:
        if python3_error(unit.python):
            continue
        with warnings.catch_warnings(action="ignore"):
            tree = ast.parse(unit.python)
        # An import in a `try` may be one of two that serve both versions.
        guarded = {
            id(each)
            for node in ast.walk(tree)
            if isinstance(node, ast.Try)
            for each in ast.walk(node)
        }
        for node in ast.walk(tree):
            match node:
                case ast.Import([*aliases]) if id(node) not in guarded:
                    imported = {alias.name.partition(".")[0] for alias in aliases}
                case ast.ImportFrom(str(module), _, 0) if id(node) not in guarded:
                    imported = {module.partition(".")[0]}
                case ast.Call(ast.Attribute(_, "next"), [], []) if not has_own_next:
                    return True
                case _:
                    continue
            if any(not modules.has_anywhere(name) for name in imported & _ONLY_IN_PYTHON2):
                return True
    return False
