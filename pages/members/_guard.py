"""Runs before everything under /members; psp.toml says so. The underscore keeps it unpublished."""

from typing import Any

from mod_python import apache, util


def authenhandler(req: Any) -> Any:
    req.user = req.session.get("user")
    if req.user is None:
        util.redirect(req, "/login.psp")
    return apache.OK
