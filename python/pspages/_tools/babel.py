"""Babel's extraction method ``psp``."""

import re
from collections.abc import Collection, Iterator, Mapping
from io import BytesIO
from typing import IO, Any

from pspages import _native

_COMMENT = re.compile(
    r"<%--(?P<tag>.*?)--%>|(?:<%|^)[ \t]*#(?P<python>[^\n]*?)(?=-?%>|$)", re.DOTALL | re.MULTILINE
)


def extract(
    fileobj: IO[bytes], keywords: Any, comment_tags: Collection[str], options: Mapping[str, str]
) -> Iterator[tuple[Any, ...]]:
    from babel.messages.extract import extract_python

    name, data = str(getattr(fileobj, "name", "<page>")), fileobj.read()
    lines = _native.code_lines(name, data, options.get("encoding"))
    text = _native.decode_document(data, options.get("encoding")) or data.decode("latin-1")
    comments = _comments(_with_newlines(text))
    for first_line, _, _, python, _ in lines:
        above = _comments_before(comments, first_line)
        head = "".join(f"#{comments[line]}\n" for line in above)
        # In brackets, its line ends and indents mean nothing.
        code = BytesIO(f"{head}({_with_newlines(python)}\n)".encode())
        for line, function, messages, notes in extract_python(code, keywords, comment_tags, {}):
            yield first_line + (line or 1) - 1 - len(above), function, messages, notes
            # They are about this message, and not about the next one on its line.
            for used in above:
                comments.pop(used, None)


def _with_newlines(text: str) -> str:
    return text.replace("\r\n", "\n").replace("\r", "\n")


def _comments(text: str) -> dict[int, str]:
    """The text of each comment that follows no code, by line."""
    comments: dict[int, str] = {}
    line, counted = 1, 0
    for found in _COMMENT.finditer(text):
        line += text.count("\n", counted, found.start())
        counted = found.start()
        comments.update(enumerate((found["tag"] or found["python"] or "").split("\n"), line))
    return comments


def _comments_before(comments: Mapping[int, str], line: int) -> range:
    """The lines of the comments that end on this line, or just above it."""
    first = line
    while first - 1 in comments:
        first -= 1
    return range(first, line + (line in comments))
