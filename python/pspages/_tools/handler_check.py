"""Looks for the handlers that psp.toml names, without running any of the site's code."""

from __future__ import annotations

import os
import symtable
import sys
from collections.abc import Iterator
from importlib.machinery import PathFinder

from pspages import _absent, _mod_python
from pspages._imports import search


def missing(
    root: str, python_path: list[str], handlers: list[tuple[str, str, str]]
) -> Iterator[tuple[str, str]]:
    """Each handler or filter that cannot be found, and why."""
    for target, folder, default in dict.fromkeys(handlers):
        module, _, function = (part.strip() for part in target.partition("::"))
        name = (function or default).partition(".")[0]
        try:
            file = _source_of(module, folder, search.folders(root, python_path, folder))
        except ModuleNotFoundError as error:
            yield target, str(error)
            continue
        if file and name and _lacks(file, name):
            yield target, f"{os.path.basename(file)} has no `{name}`"


def _source_of(module: str, folder: str, site_folders: list[str]) -> str | None:
    if "/" in module or module.endswith(".py"):
        file = os.path.join(folder, module.removesuffix(".py"))
        if os.path.isfile(f"{file}.py") or os.path.isdir(file):
            return f"{file}.py"
        raise ModuleNotFoundError(f"there is no file {file}.py")
    _absent.refuse_module(module)
    if module in sys.modules and module.partition(".")[0] in sys.stdlib_module_names:
        return None
    top, *below = module.split(".")
    if top == "mod_python":
        names, folders = below, list(_mod_python.__path__)
    else:
        own = [] if top in search.NEVER_SHADOWED else site_folders
        names, folders = [top, *below], own + sys.path
    origin = None
    for name in names:
        spec = PathFinder.find_spec(name, folders)
        if spec is None:
            if name == top and _is_installed_elsewhere(top):
                return None
            raise ModuleNotFoundError(f"there is no module {module}")
        origin = spec.origin
        # A namespace package's list would look for its parent among the imported modules.
        inside = (os.path.join(each, name) for each in folders)
        folders = [each for each in inside if os.path.isdir(each)]
    return origin


def _is_installed_elsewhere(top: str) -> bool:
    """Built in, or installed for editing."""
    finders = (finder for finder in sys.meta_path if finder is not PathFinder)
    return any(finder.find_spec(top, None) for finder in finders)


def _lacks(file: str, name: str) -> bool:
    """Whether the module surely does not define `name`."""
    try:
        with open(file, "rb") as opened:
            source = opened.read().decode("utf-8-sig", "replace")
        top_level = symtable.symtable(source, file, "exec").get_identifiers()
    except (OSError, SyntaxError, ValueError, RecursionError, MemoryError):
        return False
    makes_names = ("import *", "globals()", "__getattr__", "exec(", "setattr(")
    return name not in top_level and not any(sign in source for sign in makes_names)
