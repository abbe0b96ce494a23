"""Reads the names that the ``globals`` module gives to pages, without running it."""

import ast
import os
import symtable

from pspages._imports import search


def file_of(root: str, python_path: list[str], module: str) -> str | None:
    """The site's file for a dotted name."""
    *packages, name = module.split(".")
    folders = (os.path.join(top, *packages) for top in search.folders(root, python_path, root))
    return next(filter(None, (search.file_in(folder, name) for folder in folders)), None)


def names(root: str, python_path: list[str], module: str) -> set[str] | None:
    """None if only running the module would tell."""
    file = file_of(root, python_path, module)
    if file is None:
        return None
    with open(file, "rb") as opened:
        tree = ast.parse(opened.read())
    source = ast.unparse(tree)
    if "__all__" in source:
        return _listed(tree) if source.count("__all__") == 1 else None
    if any(sign in source for sign in ("import *", "globals()", "exec(", "global ")):
        return None
    symbols = symtable.symtable(source, file, "exec").get_symbols()
    bound = (one.get_name() for one in symbols if one.is_assigned() or one.is_imported())
    return {name for name in bound if not name.startswith("_")}


def _listed(tree: ast.Module) -> set[str] | None:
    for node in tree.body:
        match node:
            case ast.Assign(
                [ast.Name("__all__")], ast.List(items) | ast.Tuple(items)
            ) | ast.AnnAssign(ast.Name("__all__"), _, ast.List(items) | ast.Tuple(items)) if all(
                isinstance(item, ast.Constant) for item in items
            ):
                return set(map(ast.literal_eval, items))
    return None
