"""``breakpoint()`` under ``--dev``: pdb, in the server's terminal."""

import pdb
import sys
import threading
from types import FrameType
from typing import IO, Any

from pspages import _native
from pspages._imports.live_lines import FOREIGN_LINES

_NO_LIMIT = 1e9
# There is one terminal.
_turn = threading.RLock()


class PageDebugger(pdb.Pdb):
    def __init__(self, keys: IO[str], screen: IO[str], req: _native.Request | None) -> None:
        super().__init__(stdin=keys, stdout=screen, nosigint=True, skip=["pspages.*"])
        self._req = req

    def interaction(self, frame: FrameType | None, traceback: Any) -> None:
        if self._req:
            self._req._set_time_limit(_NO_LIMIT)
        with _turn:
            super().interaction(frame, traceback)
        if self._req:
            self._req._set_time_limit(self._req._app.settings["limits"]["page_timeout"])

    def format_stack_entry(self, frame_lineno: tuple[FrameType, int], lprefix: str = ": ") -> str:
        frame, line = frame_lineno
        if line < FOREIGN_LINES:
            return super().format_stack_entry(frame_lineno, lprefix)
        import linecache

        file, line = _native.real_place(frame.f_code, line)
        text = linecache.getline(file, line).strip()
        return f"{file}({line}){frame.f_code.co_name}(){lprefix}{text}"


def stop_at(frame: FrameType) -> None:
    try:
        # A worker's own input and output are taken. These stay open until the request ends.
        keys, screen = open("/dev/tty"), open("/dev/tty", "w", buffering=1)  # noqa: SIM115
    except OSError:
        _native.log("warning", "breakpoint() is skipped, since the server has no terminal")
        return

    def leave(_: object) -> None:
        sys.settrace(None)  # The thread goes on to serve others.
        keys.close()
        screen.close()

    if req := _native.current_request():
        req.register_cleanup(leave)
    PageDebugger(keys, screen, req).set_trace(frame)
