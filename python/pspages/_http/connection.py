"""``req.connection`` and ``req.server``."""

from __future__ import annotations

import atexit
from collections.abc import Callable
from typing import Any

from pspages import _constants, _native
from pspages._absent import absent
from pspages._http.log import log_error


class Connection:
    read = absent()
    readline = absent()
    write = absent()
    keepalives = absent()
    remote_host = None
    remote_logname = None
    local_host = None
    aborted = 0
    keepalive = _constants.AP_CONN_UNKNOWN
    double_reverse = 0

    def __init__(self, endpoints: dict[str, Any], server: Server) -> None:
        self.id: int = endpoints["id"]
        self.base_server = server
        self.notes = _native.table()
        self.local_addr: tuple[str, int] = endpoints["local"]
        self.local_ip = self.local_addr[0]
        # Old code reads the visitor's address here, so a trusted proxy's word counts here too.
        self.client_addr = self.remote_addr = endpoints["client_address"]
        self.client_ip = self.remote_ip = self.client_addr[0]

    def log_error(self, message: object, level: int = _constants.APLOG_ERR) -> None:
        log_error(message, level)


class Server:
    defn_name = None
    defn_line_number = 0
    server_admin = "[no address given]"
    names = ()
    wild_names = ()
    error_fname = None
    loglevel = _constants.APLOG_DEBUG
    is_virtual = 0
    keep_alive = 1
    keep_alive_max = 0
    path = None
    pathlen = 0
    limit_req_fields = 100

    def __init__(self, app: _native.App, hostname: str, port: int) -> None:
        self._app = app
        self.server_hostname, self.port = hostname, port
        limits = app.settings["limits"]
        self.timeout: float = limits["body_timeout"]
        self.keep_alive_timeout: float = limits["idle_timeout"]
        self.limit_req_line = self.limit_req_fieldsize = limits["headers"]

    def get_config(self) -> _native.table:
        return self._app.directives()

    def get_options(self) -> _native.table:
        return _native.table(self._app.settings["options"])

    def log_error(self, message: object, level: int = _constants.APLOG_ERR) -> None:
        log_error(message, level)

    def register_cleanup(
        self, request: object, callable: Callable[[Any], object], data: object = None
    ) -> None:
        atexit.register(callable, data)


def remote_host(address: str, kind: int) -> str | None:
    """As Apache with ``HostnameLookups Off``: only a double reverse lookup asks the DNS."""
    if kind != _constants.REMOTE_DOUBLE_REV:
        return None if kind == _constants.REMOTE_HOST else address
    import socket

    try:
        name = socket.gethostbyaddr(address)[0]
        addresses = {found[4][0] for found in socket.getaddrinfo(name, None)}
    except OSError:
        return None
    return name if address in addresses else None
