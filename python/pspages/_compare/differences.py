"""How a new answer differs from the old server's two."""

import html
import re
from dataclasses import replace
from typing import NamedTuple
from urllib.parse import urljoin

from .client import Answer, Origin
from .text_diff import unexplained

_SAME_TYPES = {
    "application/javascript": "text/javascript",
    "application/x-javascript": "text/javascript",
    "application/xml": "text/xml",
    "image/vnd.microsoft.icon": "image/x-icon",
    "application/font-woff": "font/woff",
    "application/x-gzip": "application/gzip",
}
_BYTES = re.compile(r"""\bb(?:['"]|&#x27;|&quot;)""")
_RELOAD_SCRIPT = re.compile(rb'<script src="/__psp__/reload\.js[^>]*></script>')
# PythonDebug's heading, which mod_python 3.3 alone writes in capitals.
_TRACEBACK = re.compile(rb'<pre>\s*(?:Mod_python error: "|MOD_PYTHON ERROR\b)')
_CONTEXT = 25
BODY_DIFFERS = "the body differs"


class Difference(NamedTuple):
    """URLs with the same `cause` are reported together."""

    cause: str
    detail: str = ""


def normalized(answer: Answer, path: str, own: Origin, old: Origin) -> Answer:
    """As if it had come from the old server's address."""
    try:
        location = answer.location and urljoin(f"{own}{path}", answer.location)
    except ValueError:
        location = answer.location
    # A browser escapes raw bytes in the same way.
    location = re.sub(r"[\x80-\xff]", lambda found: f"%{ord(found[0]):02X}", location)
    body = _RELOAD_SCRIPT.sub(b"", answer.body)
    for mine, theirs in [(str(own), str(old)), (own.authority, old.authority)]:
        whole = rf"(?<![\w.-]){re.escape(mine)}(?![\w-]|[.:]\w)"
        location = re.sub(whole, theirs, location)
        body = re.sub(whole.encode(), theirs.encode(), body)
    return replace(answer, location=location, body=body)


def shows_traceback(answer: Answer) -> bool:
    """The status is 200 if the page had begun to write, and then the traceback ends it."""
    may_have_failed = answer.status == 500 or answer.body.rstrip().endswith(b"</pre>")
    return may_have_failed and bool(_TRACEBACK.search(answer.body))


def fails_on_both(old: Answer, new: Answer) -> bool:
    has_old_failed = shows_traceback(old) or (old.status == 500 and _is_stock(old))
    return has_old_failed and (new.status == 500 or shows_traceback(new))


def difference(first: Answer, second: Answer, new: Answer, error: str) -> Difference | None:
    """All but cookies. `error` is what the new server has logged, if that is known."""
    if first.status != second.status:
        first = second = second if new.status == second.status else first
    if new.status != first.status:
        return _about_status(first, new, error)
    if first.location or new.location:
        if unexplained(first.location, second.location, new.location):
            return Difference(
                "the redirect leads elsewhere", f"{first.location} is now {new.location}"
            )
        # What a redirect says beside its target is never seen.
        if 300 <= new.status < 400:
            return None
    if _is_stock(first) and _is_stock(new):
        return None
    old_type, new_type = (
        _SAME_TYPES.get(each.media_type, each.media_type) for each in (first, new)
    )
    if old_type and old_type != new_type:
        return Difference(
            f"the content type {first.media_type} is now {new.media_type or 'missing'}"
        )
    return None if new.body == first.body else _about_text(first.text, second.text, new.text)


def about_cookies(only_old: set[str], only_new: set[str]) -> Difference | None:
    causes = [
        f"only the {side} server sets the cookie {', '.join(sorted(names))}"
        for side, names in [("old", only_old), ("new", only_new)]
        if names
    ]
    return Difference("; ".join(causes)) if causes else None


def _about_status(old: Answer, new: Answer, error: str) -> Difference | None:
    if {old.status, new.status} == {403, 404} and _is_stock(old):
        return None
    cause = f"status {old.status} is now {new.status}"
    if old.status in (401, 403) and new.status < 400:
        return Difference(f"{cause}: what was closed is open")
    if new.status == 500:
        # A server with --dev puts the exception in the title.
        title = re.search(r"<title>([\w.]+(?:Error|Exception)\b.*?)</title>", new.text)
        shown = html.unescape(title[1]) if title else "see the new server's log"
        return Difference(f"{cause}: {error or shown}")
    return Difference(cause, new.location)


def _is_stock(answer: Answer) -> bool:
    """Apache's page for an error status, or ours."""
    is_titled = f"<title>{answer.status} " in answer.text[:300]
    return answer.status >= 400 and (is_titled or not answer.body)


def _about_text(first: str, second: str, new: str) -> Difference | None:
    if len(_BYTES.findall(new)) > max(len(_BYTES.findall(old)) for old in (first, second)):
        marks = [found.start() for found in _BYTES.finditer(new)]
        start = next((at for at in marks if new[at : at + 10] not in first), marks[0])
        return Difference("bytes are printed as b'...'", _excerpt(new, range(start, start)))
    if changes := unexplained(first, second, new):
        before, after = _excerpt(first, changes[0].old), _excerpt(new, changes[0].new)
        line = first.count("\n", 0, changes[0].old.start) + 1
        return Difference(BODY_DIFFERS, f"line {line}: {before} is now {after}")
    return None


def _excerpt(text: str, place: range) -> str:
    end = min(place.stop, place.start + 2 * _CONTEXT) + _CONTEXT
    return f"`{text[max(0, place.start - _CONTEXT) : end]}`"
