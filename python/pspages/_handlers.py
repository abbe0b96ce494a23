"""Finds the function behind a handler's name: ``"module"`` or ``"module::function"``."""

from __future__ import annotations

import os

from pspages import _importer, _native

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Iterator
    from typing import Any

_importer.install()


def _find(app: _native.App, req: object, target: object, folder: str, default: str) -> object:
    module, _, function = (part.strip() for part in str(target).partition("::"))
    modules = _importer.modules_of(app)
    found: Any
    if "/" in module or module.endswith(".py"):
        found = modules.import_file(os.path.join(folder, module))
    else:
        found = modules.scope(folder).import_module(module)
    for name in (function or default).split("."):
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
