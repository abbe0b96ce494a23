"""`psp migrate`: brings a Python 2 mod_python site over."""

import importlib.util
import sys
from pathlib import Path

from pspages._tools.terminal import printable

from .report import MigrationError

__all__ = ["run"]


def run(
    old: str,
    output: str | None,
    apache: str | None,
    diff: bool,
    server_path: str | None = None,
    python: int | None = None,
) -> int:
    """Returns the exit status: 1 if some file failed, 2 if nothing could be done."""
    try:
        if importlib.util.find_spec("fissix") is None:
            raise MigrationError("psp migrate needs an extra: pip install 'pspages[migrate]'")
        from .command import migrate

        return migrate(
            Path(old),
            Path(output) if output else None,
            Path(apache) if apache else None,
            diff,
            server_path,
            python,
        )
    except (MigrationError, OSError) as error:
        print(f"error: {printable(str(error))}", file=sys.stderr)
        return 2
