"""Where ``import`` in a site's code looks. The importer and the checker both ask here."""

from __future__ import annotations

import os
import sys

from pspages import _native
from pspages._imports.package_names import is_within

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Sequence

NEVER_SHADOWED = frozenset({*sys.builtin_module_names, "__future__", "mod_python", "os", "pspages"})


def listed_folders(root: str, python_path: Sequence[str]) -> list[str]:
    return [os.path.normpath(os.path.join(root, path)) for path in python_path]


def folders(root: str, python_path: Sequence[str], folder: str) -> list[str]:
    """Beside the code, then ``python_path``, then upwards to the site's root."""
    found = [folder, *listed_folders(root, python_path)]
    while is_within(folder, root) and folder != root:
        folder = os.path.dirname(folder)
        found.append(folder)
    return [*found, root]


def file_in(folder: str, name: str) -> str | None:
    """The source of the package or the module that has this top-level name in a folder."""
    if name in NEVER_SHADOWED:
        return None
    path = os.path.join(folder, name)
    return next(filter(_native.is_file, (f"{path}/__init__.py", f"{path}.py")), None)


def has_code(folder: str, name: str) -> bool:
    """Whether a folder has a module of this name, or a folder of that name with modules in it."""
    inside = os.path.join(folder, name)
    names = os.listdir(inside) if name.isidentifier() and os.path.isdir(inside) else ()
    return bool(file_in(folder, name)) or any(each.endswith(".py") for each in names)


def module_file(root: str, python_path: Sequence[str], folder: str, name: str) -> str | None:
    """The site's file that ``import name`` means for the code in a folder."""
    files = (file_in(each, name) for each in folders(root, python_path, folder))
    return next(filter(None, files), None)
