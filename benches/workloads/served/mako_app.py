"""Mako under Granian, through both of its interfaces; the faster is the peer."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

from mako.template import Template

PAGES = {
    f"/{path.name}": Template(path.read_text()) for path in Path(__file__).parent.glob("*.mako")
}
HEADERS = [("content-type", "text/html; charset=utf-8")]


def wsgi(environ: dict[str, Any], start_response: Callable[..., object]) -> list[bytes]:
    start_response("200 OK", HEADERS)
    return [PAGES[environ["PATH_INFO"]].render().encode()]


async def rsgi(scope: Any, protocol: Any) -> None:
    protocol.response_str(200, HEADERS, PAGES[scope.path].render())
