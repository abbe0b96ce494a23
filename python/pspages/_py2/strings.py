"""Python 2's ``str`` was text and data at once. Here text is ``str``, and data is `Bytes`."""

import codecs
import re
import sys
from collections.abc import Callable, Iterable, Iterator
from typing import Any

from pspages._imports.loaders import IMPORTER
from pspages._served import current_app

# Where Python knows a web encoding by another name, or means a narrower one by the same name.
CODECS = {
    "big5": "big5hkscs",
    "euc-kr": "cp949",
    "gbk": "gb18030",
    "iso-8859-8-i": "iso-8859-8",
    "shift_jis": "cp932",
    "windows-874": "cp874",
    "x-mac-cyrillic": "mac-cyrillic",
}
# All but white space and escape.
CONTROL = re.compile(r"[\x00-\x08\x0e-\x1a\x1c-\x1f\x7f-\x9f]")
_BINARY_CODECS = ("base64", "bz2", "hex", "quopri", "uu", "zlib")


def codec_of_strings(encoding: str) -> str:
    """The codec of a Python 2 `str` in a file of this encoding."""
    name = encoding.lower()
    return "utf-8" if name.startswith("utf") else CODECS.get(name, name)


def site_encoding() -> str:
    app = current_app()
    return codec_of_strings((app and app.settings["encoding"]) or "utf-8")


def is_called_by_site() -> bool:
    """Whether the caller's caller was written for Python 2. A library expects Python 3's ways."""
    names = sys._getframe(2).f_globals
    return IMPORTER in names or "py2" in names or names.get("__name__") in _SITE_NAMES


_SITE_NAMES = ("__main__", "mod_python.psp")


def to_text(data: bytes) -> str:
    return str(data, site_encoding(), "surrogateescape")


def to_bytes(value: Any) -> Any:
    """Any other value than text stays as it is."""
    if not isinstance(value, str):
        return value
    try:
        return value.encode(site_encoding(), "surrogateescape")
    except UnicodeEncodeError:
        return value.encode("utf-8", "surrogateescape")


def received(value: Any) -> Any:
    """Bytes as ``str`` if they are text in the site's encoding, and else as `Bytes`."""
    return each_bytes(value, _text_or_bytes)


def _text_or_bytes(data: bytes) -> "str | Bytes":
    try:
        text = str(data, site_encoding())
    except UnicodeDecodeError:
        return Bytes(data)
    return Bytes(data) if CONTROL.search(text) else text


def each_bytes(value: Any, convert: Callable[[bytes], object]) -> Any:
    """The value with all bytes converted, also those in lists, tuples, sets and dicts."""
    if isinstance(value, bytes):
        return convert(value)
    if isinstance(value, dict):
        return {each_bytes(key, convert): each_bytes(it, convert) for key, it in value.items()}
    if type(value) in (list, tuple, set):
        return type(value)(each_bytes(item, convert) for item in value)
    return value


class Bytes(bytes):
    """Bytes that mix with text, which counts as its bytes in the site's encoding.

    For the site's own code an item is a `Bytes` of length 1. For a library it is a number.
    """

    __module__ = "pspages.py2"
    __slots__ = ()

    def __str__(self) -> str:
        return to_text(self)

    def __repr__(self) -> str:
        return bytes.__repr__(self).removeprefix("b")

    def __format__(self, specification: str) -> str:
        return format(to_text(self), specification)

    def __hash__(self) -> int:
        return hash(to_text(self))

    def __getitem__(self, index: Any) -> Any:
        item: bytes | int = bytes.__getitem__(self, index)
        if isinstance(item, bytes):
            return Bytes(item)
        return Bytes([item]) if is_called_by_site() else item

    def __iter__(self) -> Iterator[Any]:
        numbers = bytes.__iter__(self)
        return (Bytes([number]) for number in numbers) if is_called_by_site() else numbers

    def __add__(self, other: Any) -> "Bytes":
        if not isinstance(other, str | bytes | bytearray | memoryview):
            return NotImplemented
        return Bytes(b"".join([self, to_bytes(other)]))

    def __radd__(self, other: Any) -> "Bytes":
        if not isinstance(other, str | bytes):
            return NotImplemented
        return Bytes(b"".join([to_bytes(other), self]))

    def __mod__(self, values: Any) -> "Bytes":
        return Bytes(to_bytes(to_text(self) % each_bytes(values, to_text)))

    def __conform__(self, protocol: type) -> object:
        """SQLite and psycopg2 ask this. A BLOB would equal no text, and say nothing."""
        if protocol.__name__ == "ISQLQuote":
            return sys.modules["psycopg2.extensions"].adapt(to_text(self))
        return _text_or_plain(self) if protocol.__name__ == "PrepareProtocol" else None

    def encode(self, encoding: str = "utf-8", errors: str = "strict") -> Any:
        """They are encoded already, unless the codec is one such as ``hex``."""
        return encode(self, encoding, errors) if _is_for_data(encoding) else self

    def format(self, /, *values: object, **named: object) -> "Bytes":
        return Bytes(to_bytes(to_text(self).format(*values, **named)))

    def join(self, items: Iterable[Any]) -> "Bytes":
        return Bytes(bytes.join(self, map(to_bytes, items)))

    def translate(self, table: Any, /, delete: Any = b"") -> "Bytes":
        if isinstance(table, dict):
            return Bytes(to_bytes(to_text(self).translate(table)))
        return Bytes(bytes.translate(self, to_bytes(table), to_bytes(delete)))


def _text_or_plain(data: bytes) -> str | bytes:
    found = _text_or_bytes(data)
    return found if isinstance(found, str) else bytes(data)


def _taking_text(name: str) -> Callable[..., object]:
    original = getattr(bytes, name)

    def method(self: Bytes, *arguments: Any, **named: Any) -> object:
        given = (
            tuple(map(to_bytes, it)) if type(it) is tuple else to_bytes(it) for it in arguments
        )
        return each_bytes(original(self, *given, **named), Bytes)

    return method


for _name in (
    "__contains__", "__eq__", "__ge__", "__gt__", "__le__", "__lt__", "__mul__", "__ne__",
    "__rmul__", "capitalize", "center", "count", "endswith", "expandtabs", "find", "index", "ljust",
    "lower", "lstrip", "partition", "replace", "rfind", "rindex", "rjust", "rpartition", "rsplit",
    "rstrip", "split", "splitlines", "startswith", "strip", "swapcase", "title", "upper", "zfill",
):  # fmt: skip
    setattr(Bytes, _name, _taking_text(_name))


def join(separator: Any, items: Any) -> Any:
    """``separator.join(items)``, which is `Bytes` if any item is."""
    if isinstance(separator, str):
        items = [*items]
        if any(isinstance(item, bytes) for item in items):
            return Bytes(to_bytes(separator)).join(items)
    return separator.join(items)


def _codec(name: str) -> str:
    is_escape = name.lower() in ("string_escape", "string-escape")
    return "string-escape" if is_escape else codecs.lookup(name).name


def _is_for_data(codec: str) -> bool:
    return _codec(codec) in (*_BINARY_CODECS, "rot-13", "string-escape")


def encode(value: Any, /, *arguments: Any, **named: Any) -> Any:
    """``value.encode(…)`` as `Bytes`. Codecs such as ``hex`` and ``base64`` work, and give text."""
    is_string = isinstance(value, str | bytes)
    return _encode(value, *arguments, **named) if is_string else value.encode(*arguments, **named)


def _encode(value: str | bytes, encoding: str = "utf-8", errors: str = "strict") -> str | Bytes:
    match _codec(encoding):
        case "string-escape":
            return codecs.escape_encode(to_bytes(value))[0].decode()
        case "rot-13":
            return codecs.encode(str(value), "rot13")
        case "bz2" | "zlib":
            return Bytes(codecs.getencoder(encoding)(to_bytes(value))[0])
        case codec if codec in _BINARY_CODECS:
            return to_text(codecs.encode(to_bytes(value), encoding))
        case _ if isinstance(value, bytes):
            return Bytes(value)
        case _:
            return Bytes(
                value.encode(encoding, "surrogateescape" if errors == "strict" else errors)
            )


def decode(value: Any, /, *arguments: Any, **named: Any) -> Any:
    """``value.decode(…)``, for which text counts as its bytes in the site's encoding."""
    is_string = isinstance(value, str | bytes)
    return _decode(value, *arguments, **named) if is_string else value.decode(*arguments, **named)


def _decode(value: str | bytes, encoding: str | None = None, errors: str = "strict") -> Any:
    data = to_bytes(value)
    match encoding and _codec(encoding):
        case "string-escape":
            return received(codecs.escape_decode(data)[0])
        case "rot-13":
            return codecs.decode(to_text(data), "rot13")
        case codec if codec in _BINARY_CODECS:
            return each_bytes(codecs.getdecoder(codec)(data)[0], Bytes)
        case _:
            # Python 2's default, which sites asked for to drop other characters.
            default = site_encoding() if errors == "strict" else "ascii"
            return str(data, encoding or default, errors)
