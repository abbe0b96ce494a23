"""The served pages with wheezy.template, for FastPySGI and for both of Granian's interfaces."""

from collections.abc import Callable
from pathlib import Path
from typing import Any
from urllib.parse import parse_qsl

from cells import ROWS
from records import MEMBERS, sorted_books
from wheezy.html.utils import escape_html
from wheezy.template import CoreExtension, Engine, FileLoader

FOLDER = Path(__file__).parent / "peer"
ENGINE = Engine(loader=FileLoader([str(FOLDER)]), extensions=[CoreExtension()])
ENGINE.global_vars["h"] = escape_html
RENDER = {path.stem: ENGINE.get_template(path.name).render for path in FOLDER.iterdir()}
HEADERS = [("content-type", "text/html; charset=utf-8")]
PAGES: dict[str, Callable[[str], str]] = {
    "/healthz": lambda query: "ok\n",
    "/line.psp": lambda query: RENDER["line"]({}),
    "/table.psp": lambda query: RENDER["table"]({"rows": ROWS}),
    "/query.psp": lambda query: RENDER["query"](dict(parse_qsl(query))),
    "/books.psp": lambda query: RENDER["books"]({"books": sorted_books()}),
    "/guarded/members.psp": lambda query: RENDER["members"]({"members": MEMBERS}),
    "/published/club.py/members": lambda query: RENDER["members"]({"members": MEMBERS}),
}


def wsgi(environ: dict[str, Any], start_response: Callable[..., object]) -> list[bytes]:
    path = environ["PATH_INFO"]
    if path.startswith("/guarded/") and environ.get("HTTP_X_KEY") != "open":
        start_response("403 Forbidden", HEADERS)
        return []
    start_response("200 OK", HEADERS)
    return [PAGES[path](environ.get("QUERY_STRING", "")).encode()]


async def rsgi(scope: Any, protocol: Any) -> None:
    if scope.path.startswith("/guarded/") and scope.headers.get("x-key") != "open":
        protocol.response_empty(403, HEADERS)
    else:
        protocol.response_str(200, HEADERS, PAGES[scope.path](scope.query_string))
