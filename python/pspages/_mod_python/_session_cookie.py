"""Writes the cookie that carries a session's id, and checks its signature."""

from __future__ import annotations

from pspages._mod_python import Cookie
from pspages._native import Request


def _setting(req: Request, key: str, *options: str) -> object:
    """mod_python's options come first: they can differ by location, and code can set them."""
    chosen = (value for value in map(req._option, options) if value is not None)
    return next(chosen, req._app.settings["sessions"][key])


def _path(req: Request) -> str:
    path = str(
        _setting(req, "cookie_path", "mod_python.session.application_path", "ApplicationPath")
    )
    prefix = req._app.settings["url_prefix"]
    # A path below the prefix would never come back from a visitor who does without the prefix.
    if req._omits_prefix and f"{path}/".startswith(f"{prefix}/"):
        return path.removeprefix(prefix) or "/"
    return path


def unsign(pair: str, name: str, secret: str | bytes) -> str:
    """The value of ``name=value``, or nothing if its signature is wrong."""
    signed = Cookie.SignedCookie.parse(pair, secret, Cookie.Cookie.IGNORE).get(name)
    return str(signed.value) if signed else ""


def make(req: Request, sid: str, secret: str | bytes | None) -> Cookie.Cookie:
    settings = req._app.settings["sessions"]
    secure = settings["cookie_secure"]
    attributes = {
        "path": _path(req),
        "domain": _setting(req, "cookie_domain", "mod_python.session.application_domain"),
        "secure": req.is_https() if secure is None else secure,
        "httponly": settings["cookie_httponly"],
        "samesite": settings["cookie_samesite"],
    }
    if secret:
        return Cookie.SignedCookie(req._session_cookie_name, sid, secret, **attributes)
    return Cookie.Cookie(req._session_cookie_name, sid, **attributes)


def send(req: Request, cookie: Cookie.Cookie, is_expired: bool) -> None:
    """Set the cookie, in place of any earlier one of its name in this response."""
    if is_expired:
        cookie.expires = 0
    headers = req.headers_out
    others = [
        value
        for name, value in headers.items()
        if name.lower() == "set-cookie" and not value.startswith(f"{cookie.name}=")
    ]
    del headers["Set-Cookie"]
    for value in others:
        headers.add("Set-Cookie", value)
    Cookie.add_cookie(req, cookie)
    req._keep_cookie(cookie.name)
