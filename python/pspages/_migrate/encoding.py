"""Reads files as they were saved, and writes them back the same way."""

import codecs
import io
import tokenize
from dataclasses import dataclass
from pathlib import Path

from pspages._py2.strings import CODECS

from .edits import line_number
from .report import SourceError

_MARKS = {
    codecs.BOM_UTF8: "utf-8",
    codecs.BOM_UTF16_LE: "utf-16-le",
    codecs.BOM_UTF16_BE: "utf-16-be",
}


@dataclass(frozen=True)
class Source:
    path: Path
    raw: bytes
    text: str
    encoding: str

    def encode(self, text: str) -> bytes:
        """`text` in this file's encoding, with every unchanged character in its old bytes."""
        mark = byte_order_mark(self.raw)
        body = self.raw[len(mark) :]
        codec = CODECS.get(self.encoding.lower(), self.encoding)
        try:
            if self.text.encode(codec) == body:
                return mark + text.encode(codec)
        except (UnicodeError, LookupError):
            pass
        if len(body) == len(self.text):
            # The web's code pages give a meaning to bytes that Python's leave out.
            table = dict(zip(self.text, body, strict=True))
            return mark + bytes(table.get(char, ord(char)) for char in text)
        message = f"cannot be written back as {self.encoding} unharmed; save it as UTF-8"
        raise SourceError(self.path, 0, message)


def byte_order_mark(raw: bytes) -> bytes:
    return next((mark for mark in _MARKS if raw.startswith(mark)), b"")


def decode(raw: bytes, errors: str, encoding: str = "utf-8") -> str:
    mark = byte_order_mark(raw)
    return raw[len(mark) :].decode(_MARKS.get(mark, encoding), errors)


def read_bytes(path: Path) -> bytes:
    try:
        return path.read_bytes()
    except OSError as error:
        raise SourceError(path, 0, f"cannot be read: {error.strerror}") from error


def text_to_search(path: Path) -> str:
    """Empty for a file that cannot be read, which copying or converting it reports."""
    try:
        return decode(read_bytes(path), "replace")
    except SourceError:
        return ""


def read_module(path: Path) -> Source:
    """Bytes that fit no declared encoding are kept as Latin-1; compiling will point them out."""
    raw = read_bytes(path)
    try:
        encoding = _MARKS.get(byte_order_mark(raw)) or _declared_encoding(raw)
        return Source(path, raw, decode(raw, "strict", encoding), encoding)
    except UnicodeError:
        return Source(path, raw, raw.decode("latin-1"), "latin-1")
    except (SyntaxError, LookupError) as error:
        raise SourceError(path, 1, f"{error}; correct the coding line") from error


def check_module_encoding(path: Path, raw: bytes) -> None:
    encoding = _declared_encoding(raw)
    try:
        raw.decode(encoding)
    except UnicodeDecodeError as error:
        raise SourceError(
            path,
            line_number(raw.decode("latin-1"), error.start),
            f"converted, but byte {raw[error.start]:#x} is not {encoding}; name the encoding on "
            "the first line, as in `# coding: windows-1252`",
        ) from error


def _declared_encoding(raw: bytes) -> str:
    head = b"\n".join(raw.splitlines()[:2]).decode("ascii", "ignore").encode()
    return tokenize.detect_encoding(io.BytesIO(head).readline)[0]
