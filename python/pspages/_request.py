"""``req``: mod_python's request object, over the native one."""

from __future__ import annotations

import os

from pspages import _native
from pspages._native import table

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Callable, Iterable
    from typing import Any, NoReturn

    from pspages._config import Config
    from pspages._connection import Connection, Server
    from pspages._filters import Filters
    from pspages._finfo import FileInfo

# The site of this worker, for code that asks outside a request.
SERVED_SITES: list[_native.Site] = []

METHODS = (
    "GET", "PUT", "POST", "DELETE", "CONNECT", "OPTIONS", "TRACE", "PATCH", "PROPFIND",
    "PROPPATCH", "MKCOL", "COPY", "MOVE", "LOCK", "UNLOCK", "VERSION-CONTROL", "CHECKOUT",
    "UNCHECKOUT", "CHECKIN", "UPDATE", "LABEL", "REPORT", "MKWORKSPACE", "MKACTIVITY",
    "BASELINE-CONTROL", "MERGE",
)  # fmt: skip
LOG_LEVELS = ("emerg", "alert", "crit", "error", "warning", "notice", "info", "debug")


class initially:
    """An attribute that is worked out on first use, and that handlers may assign to."""

    def __init__(self, compute: Callable[[Any], object]) -> None:
        self._compute = compute

    def __set_name__(self, owner: type, name: str) -> None:
        self._name = name

    def __get__(self, req: Request | None, owner: type) -> Any:
        if req is None:
            return self
        req._check_open()
        return vars(req).setdefault(self._name, self._compute(req))


def starts_as(value: object) -> Any:
    return initially(lambda req: value)


class absent:
    """A member that only has a meaning inside Apache."""

    def __set_name__(self, owner: type, name: str) -> None:
        self._name = f"{owner.__name__.lower()}.{name}"

    def __get__(self, instance: object, owner: type) -> Any:
        return self if instance is None else raise_absent(self._name)


def raise_absent(name: str) -> NoReturn:
    raise AttributeError(f"{name} is absent from pspages: it has a meaning only inside Apache")


def real_request(req: object) -> Request:
    """The request behind a stand-in that captures output."""
    if isinstance(req, Request):
        return req
    real = _native.current_request()
    if real is None:
        raise RuntimeError("this needs a request, and the thread is not serving one")
    return real


class Request(_native.Request):
    uri = initially(lambda req: req._routed[0])
    args = initially(lambda req: req._routed[1])
    filename = initially(lambda req: req._routed[2])
    canonical_filename = initially(lambda req: req._routed[2])
    path_info = initially(lambda req: req._routed[3])
    extension = initially(lambda req: os.path.splitext(req._routed[2])[1] or None)
    header_only = initially(lambda req: int(req.method == "HEAD"))
    proto_num = initially(lambda req: int(req.protocol[5]) * 1000 + int(req.protocol[7]))
    range = initially(lambda req: req.headers_in.get("Range"))
    expecting_100 = initially(lambda req: int("Expect" in req.headers_in))
    read_chunked = initially(lambda req: int("Transfer-Encoding" in req.headers_in))
    useragent_addr = initially(lambda req: req._endpoints["visitor"])
    useragent_ip = initially(lambda req: req.useragent_addr[0])
    interpreter = initially(lambda req: req.hostname)
    notes = initially(lambda req: table())
    subprocess_env = initially(lambda req: table())
    _added_handlers = initially(lambda req: {})
    user = starts_as(None)
    ap_auth_type = starts_as(None)
    next = starts_as(None)
    main = starts_as(None)
    phase = starts_as("PythonHandler")
    handler = starts_as("mod_python")
    mtime = starts_as(0.0)
    clength = starts_as(0)
    allowed_methods = starts_as(())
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
    def form(self) -> Any:
        shared = self._shared
        if "form" not in shared:
            from pspages._form import FieldStorage

            shared["form"] = FieldStorage._of(self)
        return shared["form"]

    @form.setter
    def form(self, form: object) -> None:
        self._shared["form"] = form

    @form.deleter
    def form(self) -> None:
        self._shared.pop("form", None)

    @property
    def session(self) -> Any:
        assigned = self._shared.get("session")
        if assigned is not None:
            return assigned
        from pspages._mod_python.Session import Session

        return Session(self)

    @session.setter
    def session(self, session: object) -> None:
        self._shared["session"] = session

    @session.deleter
    def session(self) -> None:
        self._shared.pop("session", None)

    @initially
    def _config(self) -> Config:
        from pspages._config import config_for

        return config_for(self._site, tuple(self._locations))

    @initially
    def _filters(self) -> Filters:
        from pspages._filters import Filters

        return Filters(self)

    @initially
    def _options(self) -> table:
        return table(self._config.options)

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
    def parsed_uri(self) -> tuple[object, ...]:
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
    def finfo(self) -> FileInfo:
        from pspages._finfo import FileInfo

        return FileInfo(self.filename)

    @initially
    def connection(self) -> Connection:
        from pspages._connection import Connection

        return Connection(self)

    @initially
    def server(self) -> Server:
        from pspages._connection import Server

        return Server(self._site, self.hostname, self._port)

    @property
    def _port(self) -> int:
        return self._authority[1] or (443 if self.is_https() else 80)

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
        return int(bool(self.sent_bodyct) and "Content-Length" not in self.headers_out)

    @property
    def eos_sent(self) -> int:
        return int(self.phase in ("PythonLogHandler", "PythonCleanupHandler"))

    @property
    def remaining(self) -> int:
        return max(0, int(self.headers_in.get("Content-Length", 0)) - self.read_length)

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

    def allow_methods(self, methods: Iterable[str], reset: int = 0) -> None:
        self.allowed_methods = tuple(
            dict.fromkeys([*(() if reset else self.allowed_methods), *methods])
        )
        self._shared["allowed_methods"] = self.allowed_methods

    def construct_url(self, uri: str) -> str:
        scheme, usual_port = ("https", 443) if self.is_https() else ("http", 80)
        host = f"[{self.hostname}]" if ":" in self.hostname else self.hostname
        return f"{scheme}://{host}{'' if self._port == usual_port else f':{self._port}'}{uri}"

    def document_root(self) -> str:
        return self._site.root

    def get_options(self) -> table:
        options: table = self._options
        return options

    def get_config(self) -> table:
        return table(self._config.directives(self._site))

    def get_addhandler_exts(self) -> str:
        return " ".join(name.lstrip(".") for name in self._config.values.get("extensions", ()))

    def auth_name(self) -> str | None:
        name: str | None = self._config.values.get("auth_name")
        return name

    def auth_type(self) -> str | None:
        kind: str | None = self._config.values.get("auth_type")
        return kind

    def requires(self) -> tuple[str, ...]:
        return tuple(self._config.values.get("require", ()))

    def _basic_credentials(self) -> tuple[bytes, bytes] | None:
        import binascii

        scheme, _, encoded = self.headers_in.get("Authorization", "").partition(" ")
        try:
            user, colon, password = binascii.a2b_base64(encoded).partition(b":")
        except ValueError:
            return None
        return (user, password) if scheme.lower() == "basic" and colon else None

    def _challenge(self, realm: object) -> None:
        quoted = str(realm).replace("\\", "\\\\").replace('"', '\\"')
        self.err_headers_out["WWW-Authenticate"] = f'Basic realm="{quoted}"'

    def get_basic_auth_pw(self) -> str | None:
        credentials = self._basic_credentials()
        if credentials is None:
            return None
        self.user, self.ap_auth_type = credentials[0].decode("latin-1"), "Basic"
        return credentials[1].decode("latin-1")

    def get_remote_host(self, type: int = 1, str_is_ip: object = None) -> object:
        from pspages._connection import remote_host

        name = remote_host(self.useragent_ip, type)
        return name if str_is_ip is None or name is None else (name, int(name == self.useragent_ip))

    def ssl_var_lookup(self, var_name: str) -> str | None:
        from pspages._cgi import tls_variables

        return tls_variables(self).get(var_name.upper())

    def add_common_vars(self) -> None:
        from pspages._cgi import variables

        self.subprocess_env.update(variables(self))

    def add_cgi_vars(self) -> None:
        self.add_common_vars()
        # mod_python 3.5's own version of this leaves out the query.
        self.subprocess_env["REQUEST_URI"] = self.uri

    def log_error(self, message: object, level: int = 3) -> None:
        self._check_open()
        _native.log(LOG_LEVELS[level & 7], str(message), self)

    def register_cleanup(self, callable: Callable[[Any], object], data: object = None) -> None:
        if not hasattr(callable, "__call__"):  # noqa: B004 - mod_python's name hides the builtin
            raise ValueError("a cleanup must be callable")
        self._shared.setdefault("cleanups", []).append((callable, data))

    def add_handler(self, htype: str, handler: object, dir: str | None = None) -> None:
        from pspages._handlers import add_handler

        add_handler(self, htype, handler, dir)

    def register_input_filter(self, filter_name: str, filter: Any, dir: str | None = None) -> None:
        self._filters.register(filter_name, filter, dir, is_input=True)

    def register_output_filter(self, filter_name: str, filter: Any, dir: str | None = None) -> None:
        self._filters.register(filter_name, filter, dir, is_input=False)

    def add_input_filter(self, filter_name: str) -> None:
        self._filters.add(filter_name, is_input=True)

    def add_output_filter(self, filter_name: str) -> None:
        self._filters.add(filter_name, is_input=False)

    # The rest is called by the runtime.

    def _follow_redirect(self) -> None:
        previous = self.prev
        assert previous is not None
        previous.next = self
        self.user, self.ap_auth_type = previous.user, previous.ap_auth_type
        for name, value in previous.subprocess_env.items():
            self.subprocess_env[f"REDIRECT_{name}"] = value
        self.subprocess_env["REDIRECT_STATUS"] = str(self.status)
        # The query is new, so the form is too; the posted fields stay as they were parsed.
        shared = self._shared
        if self.args != previous.args:
            shared.pop("form", None)
            shared.pop("parsed_form", None)
        shared.setdefault("redirects", []).append(self)

    def _show_error_text(self, text: str) -> None:
        if text.startswith(("http://", "https://")):
            self.status, self.headers_out["Location"] = 302, text
        else:
            self.content_type = "text/html"
            self.write(text)

    def _before_streaming(self) -> None:
        """A page that may yet use the session has its last chance to give a new visitor one."""
        from pspages._session_cookie import ids

        if self._session_policy == "write" and not self._shared.get("sessions"):
            store = self._session_store()
            if not any(store.load(sid) for sid in ids(self, None)):
                self.session.id()

    def _prepare_response(self) -> None:
        shared = self._shared
        if self.status in (405, 501) and "allowed_methods" in shared and not self._streaming:
            self.headers_out["Allow"] = ", ".join(shared["allowed_methods"])
        for session in shared.get("sessions", ()):
            session._finish()

    def _clean_up(self) -> None:
        shared = self._shared
        if shared.keys() <= _NEEDS_NO_CLEANUP:
            return
        from pspages._handlers import clean_up

        clean_up(self)


_NEEDS_NO_CLEANUP = {"form", "parsed_form", "posted", "session", "sessions", "allowed_methods"}
