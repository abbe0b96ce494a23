"""Reads the requests to one origin from a browser's HAR file."""

import json
import re
from collections import Counter
from datetime import datetime
from pathlib import Path
from typing import NamedTuple

from .client import CompareError, Origin
from .har_fields import Fields
from .har_request_body import LostBody, sent_body
from .har_response import Recorded
from .targets import Target, within

_TOKEN = re.compile(r"[\w!#$%&'*+.^`|~-]+", re.ASCII)
# HTTP/2's own, the connection's, and those that speak of the browser's cookies or cache.
_NOT_REPLAYED = re.compile(
    r":.*|Host|Connection|Keep-Alive|Proxy-.*|Te|Trailer|Transfer-Encoding|Upgrade|Expect"
    r"|Http2-Settings|Content-Length|Accept-Encoding|Cookie2?|If-.*"
)


class Entry(NamedTuple):
    target: Target
    headers: dict[str, str]
    body: bytes | None
    recorded: Recorded
    # Why it cannot be sent as the browser sent it.
    obstacle: str


def read_visit(file: Path, origin: Origin) -> list[Entry]:
    visit, others = [], Counter[Origin]()
    for fields in _in_order(_log(file).children("entries")):
        url = fields.child("request").required("url")
        try:
            if path := within(origin, url, ""):
                visit.append(_entry(fields, path))
            elif other := Origin.of(url):
                others[other] += 1
        except ValueError as error:
            raise CompareError(f"{fields.place} cannot be read: {error}") from error
    if not visit:
        most = ", ".join(str(other) for other, _ in others.most_common(3))
        hint = f", only to others such as {most}" if others else ""
        raise CompareError(f"{file} has no request to {origin}{hint}")
    return visit


def _log(file: Path) -> Fields:
    try:
        # Given bytes, json copes with a BOM and with UTF-16.
        document = json.loads(file.read_bytes())
    except (ValueError, RecursionError) as error:
        raise CompareError(f"{file} is not a HAR file, which is JSON in UTF-8: {error}") from error
    if not isinstance(document, dict) or "log" not in document:
        raise CompareError(f"{file} is not a HAR file: it has no `log`")
    return Fields(document["log"], f"{file}: log")


def _in_order(entries: list[Fields]) -> list[Fields]:
    """The format leaves sorting to the reader. Without times, the file's order stands."""
    try:
        return sorted(
            entries, key=lambda each: datetime.fromisoformat(each.get("startedDateTime", ""))
        )
    except (ValueError, TypeError):
        return entries


def _entry(fields: Fields, path: str) -> Entry:
    request = fields.child("request")
    target, headers = Target(request.required("method"), path), request.headers()
    if not _TOKEN.fullmatch(target.method):
        raise CompareError(f"{request.place}.method is not a method: {target.method!r}")
    if kind := request.child("postData").get("mimeType", ""):
        headers.setdefault("Content-Type", kind)
    body, obstacle = None, ""
    try:
        body = sent_body(request, headers) or None
    except LostBody as lost:
        obstacle = str(lost)
    replayed = {
        # http.client sends each character as one byte.
        name: value.encode().decode("latin-1")
        for name, value in headers.items()
        if not _NOT_REPLAYED.fullmatch(name)
    }
    for name, value in replayed.items():
        if not _TOKEN.fullmatch(name) or re.search(r"[\0\r\n]", value):
            obstacle = f"its header {name!r} is malformed"
    return Entry(target, replayed, body, Recorded.of(fields.child("response")), obstacle)
