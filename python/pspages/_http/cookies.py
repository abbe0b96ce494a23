"""``req.cookies`` and ``req.set_cookie``, and the reading of a Cookie header."""

from __future__ import annotations

import re

from pspages._native import Request

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Iterator

# Browsers drop a cookie whose name and value are longer.
MAX_SIZE = 4096
_NAME = r"[!#-'*+\-.0-9A-Z^-z|~]+"
_NEEDS_QUOTES = rb"[^!#-+\--:<-\[\]-~]"


class CookieText(str):
    """A cookie's value. Like a field it has ``value``, for code that knows mod_python's cookies."""

    __slots__ = ()

    @property
    def value(self) -> str:
        return str.__str__(self)

    def __reduce__(self) -> tuple[type[str], tuple[str]]:
        return str, (self.value,)


def pairs(header: str) -> Iterator[tuple[str, str]]:
    """Each name and its value as sent. Never fails: any site on the domain can write to it."""
    for pair in re.findall(r'[^;=]*= *"[^"=]*" *(?=;|$)|[^;]+', header):
        if not pair.isascii():
            try:  # noqa: SIM105
                pair = pair.encode("latin-1").decode()
            except UnicodeError:
                pass
        name, _, value = pair.partition("=")
        name = name.strip(", \t")
        if name and not name.startswith("$"):
            yield name, value.strip(" \t")


def received(req: Request) -> dict[str, CookieText]:
    """Of two with one name the first holds, which a browser gives for the longer path."""
    cookies: dict[str, CookieText] = {}
    for name, value in pairs(req.headers_in.get("Cookie", "")):
        cookies.setdefault(name, CookieText(_unquote(value)))
    return cookies


def _quote(text: str) -> str:
    """With octal escapes, as Python's own ``http.cookies`` and Werkzeug write them."""
    escaped = re.sub(_NEEDS_QUOTES, lambda found: b"\\%03o" % found[0][0], text.encode()).decode()
    return text if escaped == text else f'"{escaped}"'


def _unquote(value: str) -> str:
    def byte(found: re.Match[bytes]) -> bytes:
        return bytes([int(found[1], 8)]) if found[1] else found[2]

    if len(value) < 2 or value[0] + value[-1] != '""':
        return value
    inside = value[1:-1].encode(errors="replace")
    return re.sub(rb'\\(?:([0-3][0-7]{2})|(["\\]))', byte, inside).decode(errors="replace")


def add_header(req: Request, header: str) -> None:
    is_first = "Set-Cookie" not in req.headers_out
    req.headers_out.add("Set-Cookie", header)
    if is_first:
        req.headers_out.add("Cache-Control", 'no-cache="set-cookie"')


def send(req: Request, name: str, value: str, attributes: dict[str, object]) -> None:
    """An attribute that is True stands alone, and one that is None or False is left out."""
    if not re.fullmatch(_NAME, name) or name.startswith("$"):
        raise ValueError(f"{name!r} cannot be a cookie's name")
    if not isinstance(value, str):
        raise TypeError(f"a cookie's value must be a str, not {type(value).__name__}")
    if str(attributes["SameSite"]).lower() not in ("strict", "lax", "none"):
        raise ValueError('samesite must be "Strict", "Lax" or "None"')
    parts = [f"{name}={_quote(value)}"]
    if len(parts[0]) > MAX_SIZE:
        raise ValueError(f"cookie {name} has over {MAX_SIZE} bytes, so browsers would drop it")
    for attribute, setting in attributes.items():
        if ";" in str(setting):
            raise ValueError(f"a cookie's {attribute} cannot hold a semicolon")
        if setting is not None and setting is not False:
            parts.append(attribute if setting is True else f"{attribute}={setting}")
    add_header(req, "; ".join(parts))
    req._keep_cookie(name)
