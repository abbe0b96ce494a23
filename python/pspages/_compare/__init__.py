"""`psp compare`: asks an old server and a migrated site for the same URLs."""

import sys
from pathlib import Path

from pspages._tools.terminal import printable, show_progress

from .client import CompareError
from .command import Options, compare

__all__ = ["run"]


def run(
    old_url: str,
    new: str,
    log: str | None,
    limit: int,
    exclude: list[str],
    headers: list[str],
    rate: int,
    har: str | None = None,
    allows_writes: bool = False,
) -> int:
    """Returns the exit status: 1 on a difference, 2 if nothing could be compared."""
    try:
        log_file, har_file = (None if name is None else Path(name) for name in (log, har))
        options = Options(log_file, har_file, allows_writes, limit, exclude, headers, rate)
        return compare(old_url, new, options)
    except (CompareError, OSError) as error:
        show_progress("")
        print(f"error: {printable(str(error))}", file=sys.stderr)
        return 2
