"""The steps of Python's own exit, for a process that cannot take it as a whole."""

from __future__ import annotations

import _io
import atexit
import contextlib
import gc
import os
import sys

from pspages._errors import describe
from pspages._native import SERVER_RETURN

TYPE_CHECKING = False
if TYPE_CHECKING:
    from pspages._imports.importer import SiteModules


def flush_file(file: _io._IOBase) -> None:
    """An error is left for the file's own ``close`` to meet."""
    with contextlib.suppress(Exception):
        if file.writable():
            file.flush()


def flush_files() -> None:
    """Python's exit may close a file before the buffer in front of it, or never get that far."""
    for found in gc.get_objects():
        if issubclass(type(found), _io._IOBase):
            flush_file(found)


def release_modules(modules: SiteModules, process: int) -> None:
    """Lets the site's modules go while finalisers can still import, as gzip's does from 3.14."""
    flush_files()
    # A forked child shares its parent's files, and must not finish them.
    if process == os.getpid():
        modules.forget()
        gc.collect()


def finish_work() -> None:
    """Wait for threads and executors, run the exit functions, and flush."""
    import threading

    threading._shutdown()  # type: ignore[attr-defined]
    atexit._run_exitfuncs()
    flush_files()


def end_child(error: BaseException | None) -> int:
    """End a forked child as if its page had been a script. Return the exit status."""
    status: object = 0
    if isinstance(error, SystemExit):
        status = error.code or 0
    elif error is not None and not isinstance(error, SERVER_RETURN):
        status = describe(error)
    if not isinstance(status, int):
        print(status, file=sys.stderr)
    finish_work()
    return status & 0xFF if isinstance(status, int) else 1
