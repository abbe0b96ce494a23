"""Tells when a recorded form sends a token that its page no longer gives out."""

import contextlib
import re
from collections import defaultdict
from html.parser import HTMLParser
from urllib.parse import parse_qsl

from .client import Answer
from .har import Entry

_PART = re.compile(r'; name="([^"]*)"\r\n\r\n(.*?)\r\n--', re.DOTALL)


class HiddenFields(HTMLParser):
    def __init__(self) -> None:
        super().__init__()
        self._offered: dict[str, set[str]] = defaultdict(set)

    def note(self, page: Answer) -> None:
        if page.media_type in ("text/html", "application/xhtml+xml"):
            self.reset()
            # The parser asserts on some malformed declarations.
            with contextlib.suppress(AssertionError, ValueError):
                self.feed(page.text)

    def handle_starttag(self, tag: str, attrs: list[tuple[str, str | None]]) -> None:
        kind, name, value = (dict(attrs).get(key) or "" for key in ("type", "name", "value"))
        # An empty field is for a script to fill, and other text may be sent in any charset.
        if tag == "input" and kind.lower() == "hidden" and re.fullmatch("[!-~]+", value):
            self._offered[name].add(value)

    def stale_in(self, entry: Entry) -> str | None:
        """The name of the first such field."""
        body = (entry.body or b"").decode("latin-1")
        is_multipart = entry.headers.get("Content-Type", "").startswith("multipart/")
        fields = _PART.findall(body) if is_multipart else parse_qsl(body)
        for name, value in fields:
            if value not in self._offered.get(name, {value}):
                return str(name)
        return None
