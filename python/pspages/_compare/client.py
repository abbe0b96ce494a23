"""Requests to one origin. Nothing here follows a redirect, keeps a cookie or uses a proxy."""

import contextlib
import http.client
import re
import ssl
import time
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple
from urllib.parse import urlsplit

from pspages import _native

MAX_BODY = 16 << 20
TIMEOUT = 65
_DEFAULT_HEADERS = {"User-Agent": "psp-compare", "Accept": "text/html,*/*"}
_DEFAULT_PORTS = {"http": 80, "https": 443}


class CompareError(Exception):
    """Stops the comparison."""


class Origin(NamedTuple):
    scheme: str
    host: str
    port: int

    @classmethod
    def of(cls, url: str) -> "Origin | None":
        try:
            parts = urlsplit(url)
            if parts.scheme not in _DEFAULT_PORTS or not parts.hostname:
                return None
            return cls(parts.scheme, parts.hostname, parts.port or _DEFAULT_PORTS[parts.scheme])
        except ValueError:
            return None

    @property
    def authority(self) -> str:
        host = f"[{self.host}]" if ":" in self.host else self.host
        return host if self.port == _DEFAULT_PORTS[self.scheme] else f"{host}:{self.port}"

    def __str__(self) -> str:
        return f"{self.scheme}://{self.authority}"


@dataclass(frozen=True)
class Answer:
    status: int
    location: str
    content_type: str
    body: bytes
    set_cookies: tuple[str, ...] = ()

    @property
    def cookie_names(self) -> set[str]:
        return {re.split("[=;]", header)[0].strip() for header in self.set_cookies} - {""}

    @cached_property
    def media_type(self) -> str:
        return _native.parse_header(self.content_type)[0]

    @cached_property
    def text(self) -> str:
        label = _native.parse_header(self.content_type)[1].get("charset")
        text = _native.decode_document(self.body, label)
        return self.body.decode("cp1252", "surrogateescape") if text is None else text


class NoAnswer(Exception):
    @property
    def is_broken_off(self) -> bool:
        return isinstance(self.__cause__, http.client.IncompleteRead | ConnectionResetError)


class Client:
    def __init__(
        self, origin: Origin, headers: dict[str, str], rate: int, checks_certificate: bool = True
    ) -> None:
        self.origin, self.headers = origin, headers
        self._pause, self._next_start = 1 / rate, 0.0
        self._tls = ssl.create_default_context() if origin.scheme == "https" else None
        if self._tls and not checks_certificate:
            self._tls.check_hostname, self._tls.verify_mode = False, ssl.CERT_NONE

    @property
    def address(self) -> str:
        """The origin as the server's pages see it."""
        scheme = self.headers.get("X-Forwarded-Proto", self.origin.scheme)
        return f"{scheme}://{self.headers.get('Host', self.origin.authority)}"

    def ask(
        self,
        method: str,
        target: str,
        headers: Mapping[str, str] | None = None,
        content: bytes | None = None,
    ) -> Answer:
        sent = {**_DEFAULT_HEADERS, **self.headers, **(headers or {})}
        time.sleep(max(0.0, self._next_start - time.monotonic()))
        self._next_start = time.monotonic() + self._pause
        try:
            with contextlib.closing(self._connection()) as connection:
                connection.request(method, target, content, sent)
                reply = connection.getresponse()
                body = _read_body(reply)
        except (OSError, http.client.HTTPException, UnicodeError) as error:
            raise NoAnswer(str(error) or type(error).__name__) from error
        location, kind = (reply.getheader(name, "") for name in ("Location", "Content-Type"))
        cookies = tuple(reply.headers.get_all("Set-Cookie", ()))
        return Answer(reply.status, location, kind, body, cookies)

    def _connection(self) -> http.client.HTTPConnection:
        _, host, port = self.origin
        if self._tls:
            return http.client.HTTPSConnection(host, port, timeout=TIMEOUT, context=self._tls)
        return http.client.HTTPConnection(host, port, timeout=TIMEOUT)


def _read_body(reply: http.client.HTTPResponse) -> bytes:
    """Its first `MAX_BODY` bytes."""
    body, deadline = bytearray(), time.monotonic() + TIMEOUT
    while len(body) < MAX_BODY:
        if time.monotonic() > deadline:
            raise TimeoutError(f"the body does not end within {TIMEOUT} s")
        if not (piece := reply.read1(MAX_BODY - len(body))):
            if reply.length:
                raise http.client.IncompleteRead(b"", reply.length)
            break
        body += piece
    return bytes(body)
