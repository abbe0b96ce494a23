"""What mod_python's ``req`` tells of a request, worked out from the native members."""

from __future__ import annotations

import os

from pspages import _native

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Callable
    from typing import Any

    from pspages._http.connection import Connection, Server
    from pspages._http.cookies import CookieText
    from pspages._http.file_info import FileInfo

METHODS = (
    "GET", "PUT", "POST", "DELETE", "CONNECT", "OPTIONS", "TRACE", "PATCH", "PROPFIND",
    "PROPPATCH", "MKCOL", "COPY", "MOVE", "LOCK", "UNLOCK", "VERSION-CONTROL", "CHECKOUT",
    "UNCHECKOUT", "CHECKIN", "UPDATE", "LABEL", "REPORT", "MKWORKSPACE", "MKACTIVITY",
    "BASELINE-CONTROL", "MERGE",
)  # fmt: skip


if TYPE_CHECKING:
    from functools import cached_property as initially
else:

    class initially:
        """An attribute that is worked out on first use, and that handlers may assign to."""

        def __init__(self, compute: Callable[[Any], object]) -> None:
            self._compute = compute

        def __set_name__(self, owner: type, name: str) -> None:
            self._name = name

        def __get__(self, req: _native.Request | None, owner: type) -> Any:
            if req is None:
                return self
            req._check_open()
            return vars(req).setdefault(self._name, self._compute(req))


def starts_as(value: object) -> Any:
    return initially(lambda req: value)


class RequestFacts(_native.Request):
    canonical_filename = initially(lambda req: req._routed_file)
    extension = initially(lambda req: os.path.splitext(req._routed_file)[1] or None)
    header_only = initially(lambda req: int(req.method == "HEAD"))
    proto_num = initially(lambda req: int(req.protocol[5]) * 1000 + int(req.protocol[7]))
    range = initially(lambda req: req.headers_in.get("Range"))
    expecting_100 = initially(lambda req: int("Expect" in req.headers_in))
    read_chunked = initially(lambda req: int("Transfer-Encoding" in req.headers_in))
    useragent_addr = initially(lambda req: req._endpoints["client_address"])
    useragent_ip = initially(lambda req: req.useragent_addr[0])
    interpreter = initially(lambda req: req.hostname)
    notes = initially(lambda req: _native.table())

    @initially
    def _authority(self) -> tuple[str, int | None]:
        host = self.headers_in.get("Host", "").rpartition("@")[2].lower()
        name, colon, port = host.rpartition(":")
        if colon and port.isascii() and port.isdigit() and len(port) <= 5:
            return name, int(port)
        return (host, None) if host else self._endpoints["local"]

    @initially
    def hostname(self) -> str:
        return str(self._authority[0]).strip("[]")

    @initially
    def parsed_uri(self) -> tuple[Any, ...]:
        from urllib.parse import unquote

        path, mark, query = self.unparsed_uri.partition("?")
        port = self._authority[1]
        return (None, None, None, None, None, port, unquote(path), query if mark else None, None)

    @initially
    def the_request(self) -> str:
        if self.prev:
            return str(self.prev.the_request)
        return f"{self.method} {self.unparsed_uri} {self.protocol}"

    @initially
    def method_number(self) -> int:
        method = "GET" if self.header_only else self.method
        return METHODS.index(method) if method in METHODS else len(METHODS)

    @initially
    def json(self) -> Any:
        from pspages._http.json import of_body

        return of_body(self)

    @initially
    def path(self) -> str:
        return self._visitors_path

    @initially
    def cookies(self) -> dict[str, CookieText]:
        from pspages._http.cookies import received

        return received(self)

    @initially
    def params(self) -> dict[str, str]:
        if not self._app.settings["clean_urls"]:
            raise AttributeError("req.params needs `clean_urls = true` in psp.toml")
        return dict(self._route_parameters)

    @initially
    def finfo(self) -> FileInfo:
        from pspages._http.file_info import FileInfo

        return FileInfo(self.filename)

    @initially
    def connection(self) -> Connection:
        from pspages._http.connection import Connection

        return Connection(self._endpoints, self.server)

    @initially
    def server(self) -> Server:
        from pspages._http.connection import Server

        return Server(self._app, self.hostname, self._port)

    @property
    def _port(self) -> int:
        return self._authority[1] or (443 if self.is_https() else 80)

    @property
    def _content_length(self) -> str | None:
        """Counted where the client has not declared it: in chunks, or over HTTP/2."""
        declared: str | None = self.headers_in.get("Content-Length")
        may_have_body = self.read_chunked or (
            self.proto_num >= 2000 and self.method in ("POST", "PUT", "PATCH")
        )
        return str(self._body_length()) if declared is None and may_have_body else declared

    def construct_url(self, uri: str) -> str:
        scheme, usual_port = ("https", 443) if self.is_https() else ("http", 80)
        host = f"[{self.hostname}]" if ":" in self.hostname else self.hostname
        return f"{scheme}://{host}{'' if self._port == usual_port else f':{self._port}'}{uri}"

    def document_root(self) -> str:
        return self._app.root
