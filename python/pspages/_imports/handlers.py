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

importer.install()


def _find(app: _native.App, target: object, folder: str) -> tuple[object, list[str]]:
    module, _, function = (part.strip() for part in str(target).partition("::"))
    names = [*map(sys.intern, function.split("."))] if function else []
    modules = importer.modules_of(app)
    if "/" in module or module.endswith(".py"):
        return modules.import_file(os.path.join(folder, module)), names
    return modules.scope(folder).import_module(module), names


def locate(req: _native.Request, target: object, folder: str) -> tuple[object, list[str]]:
    """The module, and the names to follow from it: none for the default function."""
    return _find(req._app, target, folder)


def import_all(app: _native.App) -> Iterator[Exception]:
    """Load every configured handler and filter, and yield what goes wrong."""
    for target, folder, default in app.handlers():
        try:
            module, names = _find(app, target, folder)
            functools.reduce(getattr, names or [default], module)
        except Exception as error:
            yield error
