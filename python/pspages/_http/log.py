"""The error log, with Apache's numbers for its levels."""

import sys

from pspages import _native

LEVELS = ("emerg", "alert", "crit", "error", "warning", "notice", "info", "debug")

_echoes_of_bytes: set[tuple[str, int, int, int]] = set()


def log_error(message: object, level: int, req: _native.Request | None = None) -> None:
    _native.log(LEVELS[level & 7], str(message), req)


def warn_of_bytes(argument: int) -> None:
    """Called from a page's echo. One call can hold several, which `argument` tells apart."""
    page = sys._getframe(1)
    place = (page.f_code.co_filename, page.f_lineno, page.f_lasti, argument)
    if place not in _echoes_of_bytes:
        _echoes_of_bytes.add(place)
        file, line = _native.real_place(page.f_code, page.f_lineno)
        advice = "decode them, or send them with req.write()"
        _native.log("warning", f"{file}:{line}: bytes are echoed as b'...'; {advice}")
