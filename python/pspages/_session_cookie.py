"""The cookie that carries a session's id."""

from __future__ import annotations

from pspages._mod_python import Cookie
from pspages._native import SessionStore
from pspages._request import Request

# A browser may hold one for each path; each costs a lookup.
MAX_CANDIDATES = 4


def _setting(req: Request, key: str, *options: str) -> str:
    """mod_python's options come first: they can differ by location, and code can set them."""
    chosen = vars(req).get("_options", req._config.options)
    for option in options if chosen else ():
        if option in chosen:
            return str(chosen[option])
    value: str = req._site.settings["sessions"][key]
    return value


def _name(req: Request) -> str:
    return _setting(req, "cookie_name", "mod_python.session.cookie_name", "session_cookie_name")


def ids(req: Request, secret: str | bytes | None) -> list[str]:
    """The well-formed ids that the request carries."""
    name = _name(req)
    found = []
    for pair in req.headers_in.get("Cookie", "").split(";"):
        key, _, value = pair.partition("=")
        if key.strip() != name:
            continue
        if secret:
            signed = Cookie.SignedCookie.parse(pair, secret, Cookie.Cookie.IGNORE).get(name)
            value = signed.value if signed else ""
        if SessionStore.is_id(value := value.strip()):
            found.append(value)
    return found[:MAX_CANDIDATES]


def make(req: Request, sid: str, secret: str | bytes | None) -> Cookie.Cookie:
    settings = req._site.settings["sessions"]
    secure = settings["cookie_secure"]
    attributes = {
        "path": _setting(
            req, "cookie_path", "mod_python.session.application_path", "ApplicationPath"
        ),
        "domain": _setting(req, "cookie_domain", "mod_python.session.application_domain"),
        "secure": req.is_https() if secure is None else secure,
        "httponly": settings["cookie_httponly"],
        "samesite": settings["cookie_samesite"],
    }
    if secret:
        return Cookie.SignedCookie(_name(req), sid, secret, **attributes)
    return Cookie.Cookie(_name(req), sid, **attributes)


def send(req: Request, cookie: Cookie.Cookie) -> None:
    """Set the cookie, in place of any earlier one of its name in this response."""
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
