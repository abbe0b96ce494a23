"""``mod_python.apache``."""

from __future__ import annotations

import os
import sys

from pspages import _native, _served
from pspages._absent import raise_absent
from pspages._constants import *  # noqa: F403
from pspages._constants import APLOG_ERR
from pspages._http import log as _log
from pspages._http import request as _request
from pspages._imports import importer as _importer
from pspages._imports.loaders import IMPORTER as _IMPORTER
from pspages._native import SERVER_RETURN as SERVER_RETURN
from pspages._native import table as table

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Callable, Iterable
    from types import ModuleType
    from typing import Any

    from pspages._http.connection import Server
    from pspages._http.file_info import FileInfo

make_table = table
interpreter = "main_interpreter"

_ABSENT = (
    "MODULE_MAGIC_NUMBER_MAJOR", "MODULE_MAGIC_NUMBER_MINOR", "config_tree", "mpm_query",
)  # fmt: skip


def _missing(name: str) -> object:
    if name == "main_server":
        from pspages._http.connection import Server

        server = _app().settings["server"]
        return Server(_app(), server["host"], server["port"])
    if name in _ABSENT:
        raise_absent(f"apache.{name}")
    raise AttributeError(f"module 'mod_python.apache' has no attribute {name!r}")


if TYPE_CHECKING:
    main_server: Server
else:
    __getattr__ = _missing


def _app() -> _native.App:
    if app := _served.current_app():
        return app
    raise RuntimeError("this needs a site, and the thread is not serving a request")


def log_error(message: object, level: int = APLOG_ERR, server: object = None) -> None:
    _log.log_error(message, level)


def server_root() -> str:
    return _app().root


def exists_config_define(name: str) -> bool:
    """Apache's ``-D`` has no counterpart, so nothing is defined."""
    return False


exists_config = exists_config_define


def allow_methods(*methods: str) -> None:
    _request.real_request(None).allow_methods(methods)


def register_cleanup(callable: Callable[[Any], object], data: object = None) -> None:
    """Call ``callable(data)`` when the worker ends."""
    import atexit

    atexit.register(callable, data)


def stat(fname: str, wanted: int = 0) -> FileInfo:
    from pspages._http.file_info import FileInfo

    return FileInfo(fname, wanted)


def build_cgi_env(req: _request.Request) -> dict[str, str]:
    req.add_cgi_vars()
    return dict(req.subprocess_env.items())


def import_module(
    module_name: str, autoreload: int = 1, log: int = 0, path: Iterable[str] | None = None
) -> ModuleType:
    """Import by name, by name from the folders in ``path``, or by the path of a file.

    ``./`` and ``../`` are relative to the calling code, and ``~/`` to the handler's folder.
    """
    scope = sys._getframe(1).f_globals.get(_IMPORTER)
    req = _native.current_request()
    if not isinstance(scope, _importer.Scope):
        folder = os.path.dirname(req.filename) if req else _app().root
        scope = _importer.modules_of(_app()).scope(folder)

    def absolute(name: str) -> str:
        if name == "~" or name.startswith("~/"):
            top = req._handler_folder if req else None
            return os.path.join(top or scope.modules.app.root, name[2:])
        return os.path.join(scope.folder, name)

    if "/" in module_name:
        if not _native.is_file(file := absolute(module_name)):
            raise ModuleNotFoundError(f"No module at {file!r}", name=module_name)
        return scope.modules.import_file(file)
    for folder in [path] if isinstance(path, str) else path or ():
        stem = os.path.join(absolute(folder), module_name.partition(".")[0])
        if _native.is_file(f"{stem}.py") or _native.is_file(f"{stem}/__init__.py"):
            return scope.modules.import_from(os.path.normpath(absolute(folder)), module_name)
    return scope.import_module(module_name)
