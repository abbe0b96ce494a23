"""The guards of the staff's pages."""

from collections.abc import Iterator
from typing import Any

from mod_python import apache


def accesshandler(req: Any) -> Any:
    return apache.HTTP_FORBIDDEN if "X-Banned" in req.headers_in else apache.OK


def shift(req: Any) -> Iterator[None]:
    req.shift = "early"
    yield
