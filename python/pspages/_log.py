"""The error log, with Apache's numbers for its levels."""

from pspages import _native

LEVELS = ("emerg", "alert", "crit", "error", "warning", "notice", "info", "debug")


def log_error(message: object, level: int, req: _native.Request | None = None) -> None:
    _native.log(LEVELS[level & 7], str(message), req)
