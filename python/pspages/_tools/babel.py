"""Babel's extraction method ``psp``."""

from collections.abc import Collection, Iterator, Mapping
from io import BytesIO
from typing import IO, Any

from pspages import _native


def extract(
    fileobj: IO[bytes], keywords: Any, comment_tags: Collection[str], options: Mapping[str, str]
) -> Iterator[tuple[Any, ...]]:
    from babel.messages.extract import extract_python

    name = str(getattr(fileobj, "name", "<page>"))
    for first_line, python, _ in _native.code_lines(name, fileobj.read(), options.get("encoding")):
        # In brackets, its line ends and indents mean nothing.
        code = BytesIO(f"({python}\n)".replace("\r\n", "\n").replace("\r", "\n").encode())
        for line, function, messages, comments in extract_python(code, keywords, comment_tags, {}):
            yield first_line + (line or 1) - 1, function, messages, comments
