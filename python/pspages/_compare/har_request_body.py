"""The bytes that a browser sent, from what its HAR file keeps of them."""

import base64
import re
from collections.abc import Iterator
from urllib.parse import quote, quote_plus

from pspages import _native

from .har_fields import Fields, readings

_EMPTY_FILE = re.compile(rb'; filename="[^"]+"\r\n(?:[^\r\n]+\r\n)*\r\n(?:\r\n)?--')
_LOST_BYTE = "\N{REPLACEMENT CHARACTER}".encode()


class LostBody(Exception):
    """Says what the file lacks."""


def sent_body(request: Fields, headers: dict[str, str]) -> bytes:
    """Content-Length decides between the ways to read the record, and shows what is missing."""
    kind, parameters = _native.parse_header(headers.get("Content-Type", ""))
    is_multipart = kind == "multipart/form-data"
    bodies = list(_candidates(request.child("postData"), is_multipart, parameters.get("boundary")))
    length = headers.get("Content-Length", "").strip()
    if re.fullmatch("[0-9]{1,18}", length):
        bodies = [body for body in bodies or [b""] if len(body) == int(length)]
    elif bodies:
        bodies = [body for body in bodies[:1] if not _has_gaps(body, is_multipart)]
    elif not is_multipart and request.get("bodySize", 0) <= 0:
        return b""
    if not bodies:
        what = "the upload" if is_multipart else "its body"
        raise LostBody(f"the browser has not saved all of {what}")
    return bodies[0]


def _has_gaps(body: bytes, is_multipart: bool) -> bool:
    return _LOST_BYTE in body or (is_multipart and bool(_EMPTY_FILE.search(body)))


def _candidates(posted: Fields, is_multipart: bool, boundary: str | None) -> Iterator[bytes]:
    text, params = posted.get("text", ""), posted.children("params")
    if text and posted.get("encoding", "") == "base64":
        yield base64.b64decode(text)
    elif text:
        yield from readings(text)
    elif params and not is_multipart:
        yield from _urlencoded([(each.get("name", ""), each.get("value", "")) for each in params])
    # Chrome puts this word in a file's place.
    elif params and boundary and all(each.get("value", "") != "(binary)" for each in params):
        parts = "".join(f"--{boundary}\r\n{_part(each)}\r\n" for each in params)
        yield from readings(f"{parts}--{boundary}--\r\n")


def _urlencoded(pairs: list[tuple[str, str]]) -> Iterator[bytes]:
    """As a form encodes them, or a script, or as they are: Chrome saves them encoded."""
    for encoding in ("utf-8", "cp1252"):
        form = (
            "=".join(quote_plus(each, "*", encoding, "xmlcharrefreplace") for each in pair)
            for pair in pairs
        )
        yield "&".join(form).replace("~", "%7E").encode()
    yield "&".join("=".join(quote(each, "!*'()") for each in pair) for pair in pairs).encode()
    yield "&".join(map("=".join, pairs)).encode()


def _part(param: Fields) -> str:
    head = f'Content-Disposition: form-data; name="{param.get("name", "")}"'
    file, kind = param.get("fileName", ""), param.get("contentType", "")
    if file or kind:
        head += f'; filename="{file}"\r\nContent-Type: {kind or "application/octet-stream"}'
    return f"{head}\r\n\r\n{param.get('value', '')}"
