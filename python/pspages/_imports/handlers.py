"""Finds the function behind a handler's name: ``"module"`` or ``"module::function"``."""

from __future__ import annotations

import functools
import os

from pspages import _native
from pspages._imports import importer

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Iterator
    from typing import Any

importer.install()


@functools.lru_cache(1024)
def _parse(target: str, default: str) -> tuple[str, bool, list[str]]:
    """The module, whether it is given as a file, and the names to follow from it."""
    module, _, function = (part.strip() for part in target.partition("::"))
    return module, "/" in module or module.endswith(".py"), (function or default).split(".")


def _find(app: _native.App, req: object, target: object, folder: str, default: str) -> object:
    module, is_file, names = _parse(str(target), default)
    modules = importer.modules_of(app)
    found: Any
    if is_file:
        found = modules.import_file(os.path.join(folder, module))
    else:
        found = modules.scope(folder).import_module(module)
    for name in names:
        # `module::Class.method` makes an instance for the request.
        found = getattr(found(req) if req and isinstance(found, type) else found, name)
    return found


def resolve(req: _native.Request, target: object, folder: str, default: str) -> object:
    return _find(req._app, req, target, folder, default)


def import_all(app: _native.App) -> Iterator[Exception]:
    """Load every configured handler and filter, and yield what goes wrong."""
    for target, folder, default in app.handlers():
        try:
            _find(app, None, target, folder, default)
        except Exception as error:
            yield error
