"""``req``: the rest of mod_python's names for a request, over the native ones."""

from __future__ import annotations

from pspages import _native
from pspages._absent import absent
from pspages._http import log
from pspages._http.facts import METHODS, RequestFacts, starts_as

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Callable
    from datetime import timedelta
    from typing import Any


# The request behind a stand-in that captures output.
real_request: Callable[[object], Request] = _native.real_request  # type: ignore[assignment]


class Request(RequestFacts):
    main = starts_as(None)
    handler = starts_as("mod_python")
    mtime = starts_as(0.0)
    clength = starts_as(0)
    content_languages = starts_as(())
    no_cache = starts_as(0)
    no_local_copy = starts_as(0)
    used_path_info = starts_as(2)
    assbackwards = starts_as(0)
    proxyreq = starts_as(0)
    read_body = starts_as(2)
    hlist = absent()
    vlist_validator = absent()

    @property
    def status_line(self) -> str:
        from http.client import responses

        return f"{self.status} {responses.get(self.status, '')}".strip()

    @status_line.setter
    def status_line(self, line: str) -> None:
        self.status = int(line.split()[0])

    @property
    def content_encoding(self) -> str | None:
        encoding: str | None = self.headers_out.get("Content-Encoding")
        return encoding

    @content_encoding.setter
    def content_encoding(self, encoding: str) -> None:
        self.headers_out["Content-Encoding"] = encoding

    @property
    def allowed(self) -> int:
        return sum(1 << METHODS.index(name) for name in self.allowed_methods if name in METHODS)

    @property
    def allowed_xmethods(self) -> tuple[str, ...]:
        return tuple(name for name in self.allowed_methods if name not in (*METHODS, "HEAD"))

    @property
    def sent_bodyct(self) -> int:
        self._check_open()
        return int(self._streaming)

    @property
    def chunked(self) -> int:
        is_chunked = bool(self.sent_bodyct) and "Content-Length" not in self.headers_out
        return int(vars(self).get("chunked", is_chunked))

    @chunked.setter
    def chunked(self, value: int) -> None:
        """Has no effect on the response, whose framing follows from its length."""
        vars(self)["chunked"] = value

    @property
    def eos_sent(self) -> int:
        return int(self.phase in ("PythonLogHandler", "PythonCleanupHandler"))

    @property
    def remaining(self) -> int:
        return max(0, int(self._content_length or 0) - self.read_length)

    def set_cookie(
        self,
        name: str,
        value: str,
        *,
        max_age: float | timedelta | None = None,
        path: str = "/",
        domain: str | None = None,
        secure: bool | None = None,
        httponly: bool = True,
        samesite: str = "Lax",
    ) -> None:
        from pspages._http import cookies

        if secure is None:
            secure = self._app.settings["sessions"]["cookie_secure"]
        if secure is None:
            # Browsers drop such a cookie unless it is secure.
            secure = bool(self.is_https()) or str(samesite).lower() == "none"
        if max_age is not None:
            max_age = int(max_age if isinstance(max_age, int | float) else max_age.total_seconds())
        attributes = {"Max-Age": max_age, "Path": path, "Domain": domain, "SameSite": samesite}
        cookies.send(
            self, name, value, attributes | {"Secure": bool(secure), "HttpOnly": bool(httponly)}
        )

    def delete_cookie(self, name: str, *, path: str = "/", domain: str | None = None) -> None:
        self.set_cookie(name, "", max_age=0, path=path, domain=domain)

    def readlines(self, sizehint: int = -1) -> list[bytes]:
        lines, size = [], 0
        while (sizehint <= 0 or size < sizehint) and (line := self.readline()):
            lines.append(line)
            size += len(line)
        return lines

    def discard_request_body(self) -> int:
        while self.read(1 << 16):
            pass
        return 0

    def sendfile(self, path: str, offset: int = 0, len: int = -1) -> int:
        with open(path, "rb") as file:
            start = file.seek(offset)
            end = start + len if len >= 0 else 1 << 62
            while chunk := file.read(min(1 << 16, end - file.tell())):
                self.write(chunk)
            return file.tell() - start

    def send_http_header(self) -> None:
        """Does nothing, as in mod_python 3: headers go out with the body."""
        self._check_open()

    def set_content_length(self, len: int) -> None:
        self.headers_out["Content-Length"] = str(int(len))
        self.clength = len

    def update_mtime(self, dependency_mtime: float) -> None:
        self.mtime = max(self.mtime, float(dependency_mtime))

    def set_last_modified(self) -> None:
        from email.utils import formatdate

        modified = min(self.mtime, self.request_time)
        self.headers_out["Last-Modified"] = formatdate(modified, usegmt=True)

    def set_etag(self) -> None:
        size = f"{self.finfo.size:x}-" if self.finfo.filetype else ""
        weak = "W/" if self.request_time - self.mtime < 1 else ""
        self.headers_out["ETag"] = f'{weak}"{size}{round(self.mtime * 1e6):x}"'

    def meets_conditions(self) -> int:
        if not 200 <= self.status < 300 or self.no_local_copy:
            return 0
        return self._failed_precondition(self.mtime or None) or 0

    def _basic_credentials(self) -> tuple[bytes, bytes] | None:
        if not (header := self._authorization):
            return None
        import binascii

        scheme, _, encoded = header.partition(" ")
        try:
            user, colon, password = binascii.a2b_base64(encoded).partition(b":")
        except ValueError:
            return None
        return (user, password) if scheme.lower() == "basic" and colon else None

    def get_basic_auth_pw(self) -> str | None:
        credentials = self._basic_credentials()
        if credentials is None:
            return None
        self.user, self.ap_auth_type = credentials[0].decode("latin-1"), "Basic"
        return credentials[1].decode("latin-1")

    def get_remote_host(self, type: int = 1, str_is_ip: object = None) -> Any:
        from pspages._http.connection import remote_host

        name = remote_host(self.useragent_ip, type)
        return name if str_is_ip is None or name is None else (name, int(name == self.useragent_ip))

    def ssl_var_lookup(self, var_name: str) -> str | None:
        from pspages._http.cgi import tls_variables

        return tls_variables(self).get(var_name.upper())

    def add_common_vars(self) -> None:
        from pspages._http.cgi import variables

        self.subprocess_env.update(variables(self))

    def add_cgi_vars(self) -> None:
        self.add_common_vars()
        # mod_python 3.5's own version of this leaves out the query.
        self.subprocess_env["REQUEST_URI"] = self.uri

    def log_error(self, message: object, level: int = 3) -> None:
        self._check_open()
        log.log_error(message, level, self)
