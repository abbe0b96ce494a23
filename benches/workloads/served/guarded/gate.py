"""Lets in whoever has the key."""

from typing import Any

from mod_python import apache


def accesshandler(req: Any) -> Any:
    return apache.OK if req.headers_in.get("X-Key") == "open" else apache.HTTP_FORBIDDEN
