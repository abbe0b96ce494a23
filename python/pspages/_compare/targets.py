"""Which URLs to ask for: those that pages link to, or those in an access log."""

import gzip
import io
import re
from collections.abc import Iterator
from html.parser import HTMLParser
from pathlib import Path
from typing import NamedTuple
from urllib.parse import quote, unquote, urljoin, urlsplit

from .client import Answer, CompareError, Origin

_HARMFUL = re.compile(
    r"(log|sign)[-_ ]?(out|off)|delete|remove|destroy|unsubscribe"
    r"|(?<![a-z])(del|rm|drop|purge|erase|trash|reset|clear)(?![a-z])",
    re.IGNORECASE,
)
_LOGGED = re.compile(
    r'^[^"]*"(GET|HEAD) (/(?:[^\s"\\]|\\\S)*)(?: HTTP/[\d.]+)?"'
    r'|^\{.*"method": ?"(GET|HEAD)".*"target": ?"(/(?:[^\s"\\]|\\\S)*)"'
)


class Target(NamedTuple):
    method: str
    path: str
    # The words of the link that led here.
    label: str = ""

    def __str__(self) -> str:
        return self.path if self.method == "GET" else f"{self.method} {self.path}"

    @property
    def is_write(self) -> bool:
        return self.method not in ("GET", "HEAD")

    @property
    def looks_harmful(self) -> bool:
        return bool(_HARMFUL.search(f"{unquote(self.path)} {self.label}"))


def _encoded(path: str | bytes) -> str:
    data = path if isinstance(path, bytes) else path.encode(errors="surrogateescape")
    return quote(data, "!$%&'()*+,/:;=?@[]|")


def within(origin: Origin, base: str, reference: str) -> str | None:
    """The path and query that a reference leads to, unless it leaves the origin."""
    try:
        url = urljoin(base, reference.strip())
        parts = urlsplit(url)
    except ValueError:
        return None
    if Origin.of(url) != origin:
        return None
    return _encoded((parts.path or "/") + (f"?{parts.query}" if parts.query else ""))


class _Links(HTMLParser):
    def __init__(self) -> None:
        super().__init__()
        self.base = ""
        self.labels: dict[str, str] = {}
        self._open_link: str | None = None

    def handle_starttag(self, tag: str, attrs: list[tuple[str, str | None]]) -> None:
        attributes = dict(attrs)
        reference = attributes.get("href") or attributes.get("src")
        if tag == "base":
            self.base = self.base or reference or ""
        elif reference:
            self.labels.setdefault(reference, "")
            self._open_link = reference if tag == "a" else self._open_link
        self.handle_data(attributes.get("alt") or attributes.get("title") or "")

    def handle_data(self, data: str) -> None:
        if self._open_link:
            self.labels[self._open_link] += f" {data}"

    def handle_endtag(self, tag: str) -> None:
        self._open_link = None if tag == "a" else self._open_link


def linked_from(origin: Origin, target: Target, answer: Answer) -> Iterator[Target]:
    links, base = _Links(), f"{origin}{target.path}"
    if answer.location:
        links.labels[answer.location] = ""
    elif answer.media_type in ("text/html", "application/xhtml+xml"):
        try:
            links.feed(answer.text)
            base = urljoin(base, links.base)
        # The parser asserts on some malformed declarations.
        except (AssertionError, ValueError):
            pass
    for reference, label in links.labels.items():
        if path := within(origin, base, reference):
            yield Target("GET", path, label)


def logged_in(file: Path) -> Iterator[Target]:
    """From Apache's common and combined formats and our JSON, gzipped or not."""
    with file.open("rb") as raw:
        opened = gzip.GzipFile(fileobj=raw) if raw.peek(2)[:2] == b"\x1f\x8b" else raw
        is_wide = opened.peek(2)[:2] in (b"\xff\xfe", b"\xfe\xff")
        encoding = "utf-16" if is_wide else "utf-8-sig"
        try:
            for line in io.TextIOWrapper(opened, encoding, "surrogateescape"):
                if found := _LOGGED.match(line):
                    yield Target(found[1] or found[3], _encoded(_unescaped(found[2] or found[4])))
        except (EOFError, UnicodeError) as error:
            raise CompareError(f"{file}: cannot be read to its end: {error}") from error


def _unescaped(logged: str) -> bytes:
    return re.sub(
        rb"\\(?:x([0-9a-fA-F]{2})|(.))",
        lambda found: found[2] or bytes([int(found[1], 16)]),
        logged.encode(errors="surrogateescape"),
    )
