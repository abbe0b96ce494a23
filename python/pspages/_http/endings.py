"""The endings that any of a site's code can ask for: a redirect, and an error status."""

from __future__ import annotations

from pspages import _native
from pspages._constants import DONE
from pspages._http.request import Request, real_request

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Callable
    from typing import NoReturn

    # A response that has been checked and made ready. Calling it sends it, and ends the request.
    Prepared = Callable[[], NoReturn]


def abort(status: int) -> NoReturn:
    """End the current request with an error status, and with the site's document for it."""
    if not isinstance(status, int) or not 400 <= status < 600:
        raise ValueError(f"abort takes a status from 400 to 599, not {status!r}")
    request = _native.current_request()
    if request and request._streaming and not request._is_included:
        raise _native.Refused(int(status), "output has been sent, so the connection is cut")
    raise _native.SERVER_RETURN(int(status))


def redirect(url: str, status: int = 302) -> NoReturn:
    """End the current request with a redirect, in place of whatever has been written."""
    prepare_redirect(real_request(None), url, status)()


def prepare_redirect(
    request: Request, location: str | bytes, status: int, text: str | None = None
) -> Prepared:
    # Converted Python 2 code may have a `py2.Bytes` here.
    if isinstance(location, bytes) and request._app.settings["legacy_bytes"]:
        location = "".join(chr(byte) if byte < 128 else f"%{byte:02X}" for byte in bytes(location))
    if not isinstance(location, str):
        raise TypeError(f"the location must be a str, not {type(location).__name__}")
    if status not in (301, 302, 303, 307, 308):
        raise ValueError(f"{status!r} is no status to redirect with")
    location = "".join(
        letter if letter.isascii() else "".join(f"%{byte:02X}" for byte in letter.encode())
        for letter in location
    )
    request._check_header("Location", location)
    link = _native.escape(location, True)
    body = f'<p>The document has moved <a href="{link}">here</a></p>\n' if text is None else text

    def send() -> NoReturn:
        request.err_headers_out["Location"] = location
        request.status = status
        if not request._content_type_set:
            request.content_type = "text/html"
        request._settle(body)
        raise _native.SERVER_RETURN(DONE)

    return send
