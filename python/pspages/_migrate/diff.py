"""Shows changes as a patch."""

import difflib
import io
import os
from collections.abc import Iterator

from .encoding import byte_order_mark, decode


def unified_diff(name: str, old: bytes | None, new: bytes) -> Iterator[bytes]:
    """In the file's own bytes, so that `patch -p1` can apply it; UTF-16 is shown as UTF-8."""
    label = os.fsencode(name)
    lines = difflib.diff_bytes(
        difflib.unified_diff,
        _lines(old or b""),
        _lines(new),
        b"/dev/null" if old is None else b"a/" + label,
        b"b/" + label,
    )
    for line in lines:
        yield line if line.endswith(b"\n") else line + b"\n\\ No newline at end of file\n"


def _lines(content: bytes) -> list[bytes]:
    is_utf16 = len(byte_order_mark(content)) == 2
    return io.BytesIO(decode(content, "replace").encode() if is_utf16 else content).readlines()
