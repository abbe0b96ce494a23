"""Finds the folders that Apache's PythonPath must have named, by the modules that are missing."""

import sys
from pathlib import Path

from .code.library import new_module
from .code.missing_imports import is_library
from .modules import SiteModules, is_installed
from .report import Report
from .source_text import imports_of
from .unit import Unit


def join_module_folders(
    reached: list[Unit], handlers: list[tuple[str, Path]], modules: SiteModules, report: Report
) -> list[Path]:
    """Adds to the search path, and returns what it added. A handler is a name and its user."""
    wanted = [(module, unit.path) for unit in reached for module, _ in imports_of(unit.python)]
    uses = [(name.partition(".")[0], user) for name, user in [*handlers, *wanted] if name[0] != "."]
    joined = []
    for name, user in dict.fromkeys(uses):
        folders = modules.holders(name)
        if len(folders) != 1 or modules.finds(name, user) or _is_elsewhere(name):
            continue
        [folder] = folders
        hidden = {
            other
            for other, its_user in uses
            if modules.holds(folder, other)
            and not modules.provides(other, its_user)
            and (modules.finds(other, its_user) or _is_elsewhere(other))
        }
        if hidden:
            message = f"stays off python_path, since its `{min(hidden)}` would hide another"
            report.add("review", folder, 0, message)
        else:
            report.add("review", folder, 0, f"joins python_path, as the only folder with `{name}`")
            modules.search_also(folder)
            joined.append(folder)
    return joined


def _is_elsewhere(name: str) -> bool:
    is_standard = name in sys.stdlib_module_names or new_module(name) is not None
    return is_standard or name == "mod_python" or is_library(name) or is_installed(name)
