"""Published functions: /members/ calls index(), and /members/logout calls logout()."""

from typing import Any

from mod_python import apache, psp, util


def index(req: Any, greeting: str = "Welcome") -> object:
    return psp.PSP(req, "home.tmpl", vars={"title": f"{greeting}, {req.user}"})


def logout(req: Any) -> None:
    if req.method != "POST":
        raise apache.SERVER_RETURN(apache.HTTP_METHOD_NOT_ALLOWED)
    req.session.invalidate()
    util.redirect(req, "/")
