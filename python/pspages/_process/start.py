"""The Python side of a worker process's start."""

from __future__ import annotations

import _signal  # type: ignore[import-not-found]
import _thread
import atexit
import faulthandler
import io
import os
import sys
import threading  # noqa: F401 - the thread that first imports it passes for the main one

from pspages import _errors, _native
from pspages._imports import importer, site_globals, spawned
from pspages._process import shutdown
from pspages._served import SERVED_APPS


class LogStream(io.TextIOBase):
    """Turns what is printed into log entries, each tagged with its request."""

    encoding = "utf-8"

    def __init__(self, level: str) -> None:
        self._level = level
        self._unfinished: dict[int, list[str]] = {}

    @property
    def buffer(self) -> object:
        return sys.__stderr__ and sys.__stderr__.buffer

    def fileno(self) -> int:
        return 2

    def writable(self) -> bool:
        return True

    def write(self, text: str) -> int:
        if not isinstance(text, str):
            raise TypeError(f"write() argument must be str, not {type(text).__name__}")
        parts = self._unfinished.setdefault(_thread.get_ident(), [])
        parts.append(text)
        if text.endswith("\n"):
            self.flush()
        elif len(parts) == 1 and (req := _native.current_request()):
            req._flush_later(self)
        return len(text)

    def flush(self) -> None:
        if text := "".join(self._unfinished.pop(_thread.get_ident(), ())):
            _native.log(self._level, text)


def _after_fork() -> None:
    faulthandler.unregister(_signal.SIGUSR1)
    if _signal.getsignal(_signal.SIGINT) == _signal.SIG_DFL:
        _signal.signal(_signal.SIGINT, _signal.default_int_handler)


def _prepare_for_children(app: _native.App) -> None:
    os.register_at_fork(after_in_child=_after_fork)
    # `multiprocessing` has a new Python run its parent's main module first.
    sys.modules["__main__"].__spec__ = spawned.__spec__
    os.environ[spawned.VARIABLE] = "\n".join([app.root, *app.settings["python_path"]])


def _breakpoint(*args: object, **kwargs: object) -> None:
    from pspages._dev.breakpoint import stop_at

    stop_at(sys._getframe(1))


def start(app: _native.App, is_reload: bool, has_threads: bool, shows_values: bool) -> None:
    sys.argv = ["mod_python"]
    _errors.pages_share_process = has_threads
    _errors.shows_values = shows_values
    if app.dev and "PYTHONBREAKPOINT" not in os.environ:
        sys.breakpointhook = _breakpoint
    _prepare_for_children(app)
    # The first to be registered is the last to run.
    atexit.register(shutdown.release_modules, importer.modules_of(app), os.getpid())
    # The watchdog's way to a stack when a page holds the GIL.
    faulthandler.register(_signal.SIGUSR1, all_threads=False)
    sys.stdout, sys.stderr = LogStream("stdout"), LogStream("stderr")
    importer.install()
    SERVED_APPS[:] = [app]
    site_globals.prepare(app)
    if app.settings["location"] and not app.dev:
        from pspages._imports import handlers

        # Now, so that this worker keeps its code if a later reload brings broken files.
        for error in handlers.import_all(app):
            if is_reload:
                raise error
            _native.log("error", _errors.describe(error))
