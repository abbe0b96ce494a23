"""The steps of a comparison, and its report."""

import contextlib
import re
from collections import defaultdict, deque
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

from pspages._tools.terminal import counted, printable, show_progress

from .client import Answer, Client, CompareError, NoAnswer, Origin
from .differences import Difference, difference, normalized
from .local_server import LocalServer, serving
from .targets import Target, linked_from, logged_in, within

_URLS_SHOWN = 10


@dataclass(frozen=True)
class Options:
    log: Path | None
    limit: int
    exclude: list[str]
    headers: list[str]
    rate: int


def compare(old_url: str, new: str, options: Options) -> int:
    old = Client(_origin(old_url), _headers(options.headers), options.rate)
    with contextlib.ExitStack() as stack:
        headers = _headers(options.headers)
        if "://" in new:
            comparison = Comparison(old, Client(_origin(new), headers, options.rate), None, options)
        else:
            server = stack.enter_context(serving(new))
            # So that pages see the address that they had.
            as_old = {"Host": old.origin.authority, "X-Forwarded-Proto": old.origin.scheme}
            client = Client(server.origin, as_old | headers, options.rate, checks_certificate=False)
            comparison = Comparison(old, client, server, options)
        comparison.run(Target("GET", within(old.origin, old_url, "") or "/"))
    show_progress("")
    print("\n".join(map(printable, comparison.report())))
    return 1 if comparison.found else 0


def _origin(url: str) -> Origin:
    if origin := Origin.of(url):
        return origin
    raise CompareError(f"{url} is not a URL that starts with http:// or https://")


def _headers(lines: list[str]) -> dict[str, str]:
    headers = {"User-Agent": "psp-compare", "Accept": "text/html,*/*"}
    for line in lines:
        if not (found := re.fullmatch(r"([\w-]+):[ \t]*([ -~]*)", line, re.ASCII)):
            raise CompareError("--header takes `Name: value` in ASCII, on one line")
        headers[found[1].title()] = found[2]
    return headers


class Comparison:
    def __init__(
        self, old: Client, new: Client, server: LocalServer | None, options: Options
    ) -> None:
        self._old, self._new, self._server, self._options = old, new, server, options
        try:
            self._excluded = [re.compile(pattern) for pattern in options.exclude]
        except re.error as error:
            raise CompareError(f"--exclude {error.pattern!r}: {error}") from error
        self._waiting: deque[Target] = deque()
        self._harmful: list[Target] = []
        self._compared = 0
        self._is_cut_short = False
        self.found: dict[str, list[tuple[Target, str]]] = defaultdict(list)

    def run(self, start: Target) -> None:
        self._waiting.append(start)
        log, seen = self._options.log, set()
        for target in logged_in(log) if log else self._followed():
            if target[:2] in seen or any(each.search(target.path) for each in self._excluded):
                continue
            seen.add(target[:2])
            if target.looks_harmful:
                self._harmful.append(target)
            elif self._compared == self._options.limit:
                self._is_cut_short = True
                break
            else:
                if found := self._compare(target):
                    self.found[found.cause].append((target, found.detail))
                self._compared += 1
                show_progress(f"{counted(self._compared, 'URL')} compared")
        if not self._compared:
            raise CompareError(f"{log or start} gives no GET or HEAD request that may be sent")

    def _followed(self) -> Iterator[Target]:
        while self._waiting:
            yield self._waiting.popleft()

    def _ask(self, client: Client, target: Target) -> Answer:
        answer = client.ask(target.method, target.path)
        return normalized(answer, target.path, client.origin, self._old.origin)

    def _compare(self, target: Target) -> Difference | None:
        asked = self._old
        try:
            first = self._ask(asked, target)
            if not self._options.log:
                self._waiting.extend(linked_from(self._old.origin, target, first))
            # Between the old server's two answers, so that a clock in a page lies between theirs.
            new = self._ask(asked := self._new, target)
            second = self._ask(asked := self._old, target)
        except NoAnswer as cause:
            if not self._compared and asked is self._old:
                raise CompareError(f"{asked.origin} does not answer: {cause}") from cause
            side = "old" if asked is self._old else "new"
            return Difference(f"the {side} server gives no whole answer", str(cause))
        return difference(first, second, new, self._server.last_error() if self._server else "")

    def report(self) -> Iterator[str]:
        for cause in sorted(
            self.found, key=lambda cause: ("closed" not in cause, "status" not in cause)
        ):
            places = self.found[cause]
            yield f"{cause} ({counted(len(places), 'URL')})"
            for target, detail in places[:_URLS_SHOWN]:
                yield f"  {target}: {detail}" if detail else f"  {target}"
            if len(places) > _URLS_SHOWN:
                yield f"  and {len(places) - _URLS_SHOWN} more"
            yield ""
        if self._harmful:
            first = ", ".join(map(str, self._harmful[:3]))
            urls = counted(len(self._harmful), "URL")
            yield f"Skipped {urls} that may log out or delete, such as {first}."
        if self._is_cut_short:
            yield "Stopped at --limit; there are more."
        differing = sum(map(len, self.found.values()))
        yield f"{counted(self._compared, 'URL')} compared, {differing} different."
