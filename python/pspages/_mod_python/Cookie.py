"""``mod_python.Cookie``."""

from __future__ import annotations

import marshal
import re
import time

from pspages._http import cookies as _cookies

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Collection
    from typing import Any

_ATTRIBUTES = (
    "version", "path", "domain", "secure", "comment", "expires", "max_age", "samesite",
    "commentURL", "discard", "port", "httponly",
)  # fmt: skip
_FLAGS = ("secure", "discard", "httponly")
_DAYS = ("Mon", "Tue", "Wed", "Thu", "Fri", "Sat", "Sun")
_MONTHS = ("Jan", "Feb", "Mar", "Apr", "May", "Jun", "Jul", "Aug", "Sep", "Oct", "Nov", "Dec")
_SIGNATURE_LENGTH = 64
# A value that a browser would cut or trim goes in quotes, with these escapes.
_ESCAPES = {"\\": r"\134", ";": r"\073", " ": r"\040", '"': r"\042"}


class CookieError(Exception):
    __module__ = "pspages.types"


def _quote(value: str) -> str:
    if ";" not in value and value == value.strip(" "):
        return value
    return '"' + value.translate(str.maketrans(_ESCAPES)) + '"'


def _unquote(value: str) -> str:
    if value[:1] + value[-1:] != '""' or not (r"\073" in value or r"\040" in value):
        return value
    return re.sub(r"\\(134|073|040|042)", lambda found: chr(int(found[1], 8)), value[1:-1])


class Cookie:
    """One cookie. ``str()`` gives the value of its Set-Cookie header."""

    __module__ = "pspages.types"

    DOWNGRADE = 0
    IGNORE = 1
    EXCEPTION = 3

    __slots__ = ("_expires", "_secret", "name", "value", *(set(_ATTRIBUTES) - {"expires"}))

    def __init__(self, name: str, value: Any, **attributes: object) -> None:
        self.name, self.value = name, value
        for key, setting in attributes.items():
            setattr(self, "commentURL" if key.lower() == "commenturl" else key.lower(), setting)

    @property
    def expires(self) -> str:
        return self._expires

    @expires.setter
    def expires(self, when: str | float) -> None:
        if isinstance(when, str):
            if not re.fullmatch(r"\w{3}, \d\d?[- ]\w{3}[- ]\d{4} \d\d:\d\d:\d\d GMT", when):
                raise ValueError(f"Invalid expires time: {when}")
            self._expires = when
        else:
            # Not strftime's names, which follow the locale.
            at = time.gmtime(when)
            date = f"{_DAYS[at.tm_wday]}, {at.tm_mday:02}-{_MONTHS[at.tm_mon - 1]}-{at.tm_year}"
            self._expires = f"{date} {time.strftime('%H:%M:%S', at)} GMT"

    @classmethod
    def parse(cls, string: str, names: Collection[str] | None = None) -> dict[str, Cookie]:
        wanted = (pair for pair in _cookies.pairs(string) if names is None or pair[0] in names)
        return {name: cls(name, _unquote(value)) for name, value in wanted}

    def _encoded(self) -> str:
        return str(self.value)

    def __str__(self) -> str:
        if not self.name or set(str(self.name)) & set(";= \t"):
            raise CookieError(f"{self.name!r} cannot be a cookie's name")
        parts = [f"{self.name}={_quote(self._encoded())}"]
        for name in _ATTRIBUTES:
            setting = getattr(self, name, None)
            if setting is None or (name in _FLAGS and setting in (False, 0)):
                continue
            if name == "max_age" and isinstance(setting, float):
                # Browsers ignore one with a decimal point.
                setting = int(setting)
            if ";" in str(setting):
                raise CookieError(f"a cookie's {name} cannot hold a semicolon")
            parts.append(name if name in _FLAGS else f"{name.replace('_', '-')}={setting}")
        return "; ".join(parts)

    def __repr__(self) -> str:
        return f"<{type(self).__name__}: {self}>"


class SignedCookie(Cookie):
    """A cookie that the visitor can read but not change: HMAC-SHA256 of its name and value."""

    __module__ = "pspages.types"

    __slots__ = ()
    # Keeps a signed text from passing for signed marshal data.
    _PURPOSE = "text"

    def __init__(
        self, name: str, value: Any, secret: str | bytes | None = None, **attributes: object
    ) -> None:
        super().__init__(name, value, **attributes)
        self._secret = secret

    @classmethod
    def parse(  # type: ignore[override]
        cls,
        string: str,
        secret: str | bytes,
        mismatch: int = Cookie.DOWNGRADE,
        names: Collection[str] | None = None,
    ) -> dict[str, Cookie]:
        """A cookie with a wrong signature becomes a plain one, is left out, or raises."""
        cookies: dict[str, Cookie] = {}
        for name, plain in Cookie.parse(string, names).items():
            signed = cls(name, plain.value)
            try:
                signed._verify(secret)
                cookies[name] = signed
            except CookieError:
                if mismatch == Cookie.EXCEPTION:
                    raise
                if mismatch != Cookie.IGNORE:
                    cookies[name] = plain
        return cookies

    def hexdigest(self, text: str) -> str:
        import hmac

        if not self._secret:
            raise CookieError("Cannot sign without a secret")
        key = self._secret.encode() if isinstance(self._secret, str) else self._secret
        message = f"{self._PURPOSE};{self.name}={text}".encode(errors="surrogatepass")
        return hmac.digest(key, message, "sha256").hex()

    def unsign(self, secret: str | bytes) -> None:
        import hmac

        self._secret = secret
        signature, text = self.value[:_SIGNATURE_LENGTH], self.value[_SIGNATURE_LENGTH:]
        if not (signature.isascii() and hmac.compare_digest(signature, self.hexdigest(text))):
            raise CookieError(f"Incorrectly Signed Cookie: {self.name}")
        self.value = text

    def _verify(self, secret: str | bytes) -> None:
        self.unsign(secret)

    def _text(self) -> str:
        return str(self.value)

    def _encoded(self) -> str:
        text = self._text()
        return self.hexdigest(text) + text


class MarshalCookie(SignedCookie):
    """A signed cookie whose value is anything that ``marshal`` takes."""

    __module__ = "pspages.types"

    __slots__ = ()
    _PURPOSE = "marshal"

    def _text(self) -> str:
        import binascii

        return binascii.b2a_base64(marshal.dumps(self.value, 4), newline=False).decode()

    def unmarshal(self, secret: str | bytes) -> None:
        import binascii

        # marshal is not safe on hostile data, so nothing unsigned reaches it.
        self.unsign(secret)
        try:
            self.value = marshal.loads(binascii.a2b_base64(self.value))
        except (EOFError, ValueError, TypeError) as error:
            raise CookieError(f"Cannot Unmarshal Cookie: {self.name}") from error

    def _verify(self, secret: str | bytes) -> None:
        self.unmarshal(secret)


def add_cookie(req: Any, cookie: Cookie | str, value: Any = "", **attributes: object) -> None:
    if not isinstance(cookie, Cookie):
        cookie = Cookie(cookie, value, **attributes)
    _cookies.add_header(req, str(cookie))


def get_cookies(req: Any, Class: type[Cookie] = Cookie, *args: Any, **kw: Any) -> dict[str, Cookie]:
    return Class.parse(req.headers_in.get("Cookie", ""), *args, **kw)


def get_cookie(
    req: Any, name: str, Class: type[Cookie] = Cookie, *args: Any, **kw: Any
) -> Cookie | None:
    return get_cookies(req, Class, *args, names=[name], **kw).get(name)
