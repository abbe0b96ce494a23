"""The CGI and mod_ssl variables of a request."""

import os

from pspages._http.facts import RequestFacts
from pspages._native import __version__

# Credentials stay out of subprocesses, and HTTP_PROXY would redirect their own requests.
WITHHELD = {"authorization", "proxy-authorization", "proxy", "content-type", "content-length"}


def variables(req: RequestFacts) -> dict[str, str]:
    found: dict[str, object] = {
        f"HTTP_{name.upper().replace('-', '_')}": value
        for name, value in req.headers_in.items()
        # X_Real_IP must not pass for X-Real-IP.
        if name.lower() not in WITHHELD and name.replace("-", "").isalnum()
    }
    root, path_info = req.document_root(), req.path_info or ""
    asked_path = str(req.parsed_uri[6])
    found |= {
        "AUTH_TYPE": req.ap_auth_type,
        "CONTENT_LENGTH": req._content_length,
        "CONTENT_TYPE": req.headers_in.get("Content-Type"),
        "CONTEXT_DOCUMENT_ROOT": root,
        "CONTEXT_PREFIX": "",
        "DOCUMENT_ROOT": root,
        "GATEWAY_INTERFACE": "CGI/1.1",
        "HTTPS": "on" if req.is_https() else None,
        "PATH": os.environ.get("PATH", os.defpath),
        "PATH_INFO": path_info or None,
        "PATH_TRANSLATED": root + path_info if path_info else None,
        "QUERY_STRING": req.args or "",
        "REMOTE_ADDR": req.useragent_ip,
        "REMOTE_PORT": req.useragent_addr[1],
        "REMOTE_USER": req.user,
        "REQUEST_METHOD": req.method,
        "REQUEST_SCHEME": "https" if req.is_https() else "http",
        "REQUEST_URI": req.the_request.split(" ")[1],
        "SCRIPT_FILENAME": req.filename,
        "SCRIPT_NAME": req.uri.removesuffix(path_info),
        "SCRIPT_URI": req.construct_url(asked_path),
        "SCRIPT_URL": asked_path,
        "SERVER_ADDR": req.connection.local_ip,
        "SERVER_ADMIN": req.server.server_admin,
        "SERVER_NAME": req.hostname,
        "SERVER_PORT": req.server.port,
        "SERVER_PROTOCOL": req.protocol,
        "SERVER_SIGNATURE": "",
        "SERVER_SOFTWARE": f"pspages/{__version__}",
    }
    if req.prev:
        found |= {
            "REDIRECT_QUERY_STRING": req.prev.args,
            "REDIRECT_URL": req.prev.uri,
        }
    return {name: str(value) for name, value in found.items() if value is not None}


def tls_variables(req: RequestFacts) -> dict[str, str | None]:
    found: dict[str, str | None] = {"HTTPS": "on"} if req.is_https() else {}
    if tls := req._endpoints["tls"]:
        found |= dict(zip(("SSL_PROTOCOL", "SSL_CIPHER", "SSL_TLS_SNI"), tls, strict=True))
        key_size = "128" if "AES_128" in tls[1] else "256"
        found |= {"SSL_CIPHER_USEKEYSIZE": key_size, "SSL_CLIENT_VERIFY": "NONE"}
    return found
