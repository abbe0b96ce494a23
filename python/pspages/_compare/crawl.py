"""Compares the URLs that links or an access log lead to, asking the old server twice."""

from collections import deque
from collections.abc import Callable, Iterator
from pathlib import Path

from .client import CompareError
from .differences import Difference, about_cookies, difference, fails_on_both
from .findings import Findings
from .servers import Servers, Unanswered
from .targets import Target, linked_from, logged_in


class Crawl:
    def __init__(self, servers: Servers, findings: Findings, log: Path | None) -> None:
        self._servers, self._findings, self._log = servers, findings, log
        self._waiting: deque[Target] = deque()

    def run(self, start: Target, is_excluded: Callable[[Target], bool]) -> None:
        self._waiting.append(start)
        findings, seen = self._findings, set()
        for target in logged_in(self._log) if self._log else self._followed():
            if target[:2] in seen or is_excluded(target):
                continue
            seen.add(target[:2])
            if target.looks_harmful:
                findings.harmful.append(target)
            elif findings.admits_another():
                findings.count(target, self._compare(target))
            else:
                break
        if not findings.compared:
            source = self._log or start
            raise CompareError(f"{source} gives no GET or HEAD request that may be sent")

    def _followed(self) -> Iterator[Target]:
        while self._waiting:
            yield self._waiting.popleft()

    def _compare(self, target: Target) -> Difference | None:
        servers = self._servers
        try:
            first = servers.ask(servers.old, target)
            if not self._log:
                self._waiting.extend(linked_from(servers.old.origin, target, first))
            # Between the old server's two answers, so that a clock in a page lies between theirs.
            new = servers.ask(servers.new, target)
            second = servers.ask(servers.old, target)
        except Unanswered as silence:
            return silence.difference
        error = servers.last_error()
        if fails_on_both(first, new) or fails_on_both(second, new):
            self._findings.failing.append(target)
            return None
        return difference(first, second, new, error) or about_cookies(
            (first.cookie_names & second.cookie_names) - new.cookie_names,
            new.cookie_names - first.cookie_names - second.cookie_names,
        )
