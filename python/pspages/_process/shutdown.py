"""The steps of Python's own exit, for a process that cannot take it as a whole."""

from __future__ import annotations

import _io
import atexit
import gc
import sys

from pspages._errors import describe
from pspages._native import SERVER_RETURN


def flush_files() -> None:
    """Python's exit may close a file before the buffer in front of it, or never get that far."""
    for found in gc.get_objects():
        if issubclass(type(found), _io._IOBase):
            try:
                if found.writable():
                    found.flush()
            except Exception:  # Closed, detached or broken: nobody is left to tell.
                continue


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
