"""Compares the requests of a recorded visit, sending each to each server once."""

from .client import Answer
from .differences import (
    BODY_DIFFERS,
    Difference,
    about_cookies,
    difference,
    fails_on_both,
    normalized,
)
from .findings import Findings
from .har import Entry
from .hidden_fields import HiddenFields
from .servers import Servers, Unanswered
from .visitor import Visitor

_WITHOUT_SAMPLE = f"{BODY_DIFFERS}, perhaps by itself: the HAR file lacks the recorded one"


class Replay:
    def __init__(self, servers: Servers, findings: Findings) -> None:
        self._servers, self._findings = servers, findings
        self._old, self._new = Visitor(servers, servers.old), Visitor(servers, servers.new)
        self._hidden_fields = HiddenFields()

    def run(self, visit: list[Entry], allows_writes: bool) -> None:
        findings = self._findings
        for entry in visit:
            if entry.target.looks_harmful and not allows_writes:
                findings.harmful.append(entry.target)
            elif entry.obstacle:
                findings.unsent.append((entry.target, entry.obstacle))
            elif findings.admits_another():
                findings.count(entry.target, self._compare(entry))
            else:
                break

    def _compare(self, entry: Entry) -> Difference | None:
        try:
            old = self._old.ask(entry)
            new = self._new.ask(entry)
        except Unanswered as silence:
            return silence.difference
        error, origin = self._servers.last_error(), self._servers.old.origin
        recorded = normalized(entry.recorded.beside(old), entry.target.path, origin, origin)
        if departure := self._departure(entry, old, recorded):
            self._findings.unfaithful.append((entry.target, departure))
        self._hidden_fields.note(old)
        if fails_on_both(old, new):
            self._findings.failing.append(entry.target)
            return None
        found = difference(old, old if _is_turned_away(old, recorded) else recorded, new, error)
        if found and found.cause == BODY_DIFFERS and not entry.recorded.body_beside(old):
            return found._replace(cause=_WITHOUT_SAMPLE)
        return found or about_cookies(
            old.cookie_names - self._new.cookies_ever_set,
            new.cookie_names - self._old.cookies_ever_set,
        )

    def _departure(self, entry: Entry, old: Answer, recorded: Answer) -> str | None:
        """Why the request may have run other code than it did for the browser."""
        if name := self._hidden_fields.stale_in(entry):
            return f"the form's hidden field `{name}` now has another value"
        if old.status != recorded.status:
            return f"the old server answered {recorded.status} then, and {old.status} now"
        if _page_of(old.location) != _page_of(recorded.location):
            return f"the old server led to {recorded.location} then, and to {old.location} now"
        return None


def _is_turned_away(old: Answer, recorded: Answer) -> bool:
    """What the browser was let in to see is no excuse for showing it to a stranger."""
    return old.status != recorded.status and (old.status in (401, 403) or bool(old.location))


def _page_of(location: str) -> list[str]:
    """Leaves out the query and the numbers, which differ for each thing that a form creates."""
    steps = location.partition("?")[0].split("/")[3:]
    return ["" if any(map(str.isdigit, step)) else step for step in steps]
