"""Finds the module behind a handler's name: ``"module"`` or ``"module::function"``."""

from __future__ import annotations

import functools
import os
import sys

from pspages import _native
from pspages._imports import importer

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Iterator

    # The module, its name in `sys.modules` if that is settled, and the names to follow from it.
    # There are none for the default function.
    Place = tuple[object, str | None, list[str]]

importer.install()


def _find(app: _native.App, target: object, folder: str) -> Place:
    module, _, function = (part.strip() for part in str(target).partition("::"))
    names = [*map(sys.intern, function.split("."))] if function else []
    modules = importer.modules_of(app)
    if "/" in module or module.endswith(".py"):
        file = os.path.join(folder, module)
        return modules.import_file(file), modules.names_of_files.get(file), names
    scope = modules.scope(folder)
    return scope.import_module(module), scope.listed_name(module), names


def locate(req: _native.Request, target: object, folder: str) -> Place:
    return _find(req._app, target, folder)


def import_all(app: _native.App) -> Iterator[Exception]:
    """Load every configured handler and filter, and yield what goes wrong."""
    for target, folder, default in app.handlers():
        try:
            module, _, names = _find(app, target, folder)
            functools.reduce(getattr, names or [default], module)
        except Exception as error:
            yield error
