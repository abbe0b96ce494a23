"""Has ``logging`` and ``warnings`` name the real file and line of an include or a layout.

A live frame has one file name, and numbers lines from other files from ``FOREIGN_LINES`` up.
"""

from __future__ import annotations

import os
import sys

from pspages import _native

TYPE_CHECKING = False
if TYPE_CHECKING:
    from types import FrameType, TracebackType
    from typing import Any

FOREIGN_LINES = 1_000_000_000
MODULES = ("logging", "warnings")

_corrected: set[str] = set()


def frame_behind(entry: TracebackType) -> tuple[FrameType, int]:
    """The frame and the instruction that a traceback's entry stands for."""
    real: tuple[FrameType, int] | None = entry.tb_frame.f_globals.get("_psp_real_frame")
    return real or (entry.tb_frame, entry.tb_lasti)


def _real_place(file: str, line: int) -> tuple[str, int]:
    frame: FrameType | None = sys._getframe()
    while frame and (frame.f_code.co_filename, frame.f_lineno) != (file, line):
        frame = frame.f_back
    return _native.real_place(frame.f_code, line) if frame else (file, line)


def install() -> None:
    """Only for modules that are in use, since importing `logging` takes long."""
    for name, correct in zip(MODULES, (_correct_logging, _correct_warnings), strict=True):
        if name in sys.modules and name not in _corrected:
            _corrected.add(name)
            correct()


def _correct_logging() -> None:
    import logging

    make_record = logging.getLogRecordFactory()

    def make_real_record(*args: Any, **kwargs: Any) -> logging.LogRecord:
        record = make_record(*args, **kwargs)
        if isinstance(record.lineno, int) and record.lineno >= FOREIGN_LINES:
            record.pathname, record.lineno = _real_place(record.pathname, record.lineno)
            record.filename = os.path.basename(record.pathname)
            record.module = os.path.splitext(record.filename)[0]
        return record

    logging.setLogRecordFactory(make_real_record)


def _correct_warnings() -> None:
    import warnings

    show = warnings.showwarning

    def show_real(
        message: Any,
        category: Any,
        filename: str,
        lineno: int,
        file: Any = None,
        line: str | None = None,
    ) -> None:
        if lineno >= FOREIGN_LINES:
            filename, lineno = _real_place(filename, lineno)
        show(message, category, filename, lineno, file, line)

    warnings.showwarning = show_real
