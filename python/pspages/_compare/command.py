"""The steps of a comparison."""

import contextlib
import re
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

from pspages._tools.terminal import counted, printable, show_progress

from .client import Client, CompareError, Origin
from .crawl import Crawl
from .findings import Findings
from .har import Entry, read_visit
from .local_server import serving
from .replay import Replay
from .servers import Servers
from .targets import Target, within


@dataclass(frozen=True)
class Options:
    log: Path | None
    har: Path | None
    allows_writes: bool
    limit: int
    exclude: list[str]
    headers: list[str]
    rate: int


def compare(old_url: str, new: str, options: Options) -> int:
    headers, is_excluded = _headers(options.headers), _exclusion(options.exclude)
    old = Client(_origin(old_url), headers, options.rate)
    visit = options.har and _visit(options.har, old.origin, is_excluded, options.allows_writes)
    with contextlib.ExitStack() as stack:
        if "://" in new:
            servers = Servers(old, Client(_origin(new), headers, options.rate), None)
        else:
            local = stack.enter_context(serving(new))
            # So that pages see the address that they had.
            as_old = {"Host": old.origin.authority, "X-Forwarded-Proto": old.origin.scheme}
            client = Client(local.origin, as_old | headers, options.rate, checks_certificate=False)
            servers = Servers(old, client, local)
        findings = Findings("request" if visit else "URL", options.limit)
        if visit:
            Replay(servers, findings).run(visit, options.allows_writes)
        else:
            start = Target("GET", within(old.origin, old_url, "") or "/")
            Crawl(servers, findings, options.log).run(start, is_excluded)
    show_progress("")
    print("\n".join(map(printable, findings.report())))
    if not findings.compared:
        raise CompareError(f"{options.har} gives no request that may be sent")
    return 1 if findings.differences else 0


def _origin(url: str) -> Origin:
    if origin := Origin.of(url):
        return origin
    raise CompareError(f"{url} is not a URL that starts with http:// or https://")


def _headers(lines: list[str]) -> dict[str, str]:
    headers = {}
    for line in lines:
        if not (found := re.fullmatch(r"([\w-]+):[ \t]*([ -~]*)", line, re.ASCII)):
            raise CompareError("--header takes `Name: value` in ASCII, on one line")
        headers[found[1].title()] = found[2]
    return headers


def _exclusion(patterns: list[str]) -> Callable[[Target], bool]:
    try:
        excluded = [re.compile(pattern) for pattern in patterns]
    except re.error as error:
        raise CompareError(f"--exclude {error.pattern!r}: {error}") from error
    return lambda target: any(each.search(target.path) for each in excluded)


def _visit(
    file: Path, origin: Origin, is_excluded: Callable[[Target], bool], allows_writes: bool
) -> list[Entry]:
    visit = [entry for entry in read_visit(file, origin) if not is_excluded(entry.target)]
    if not visit:
        raise CompareError(f"{file}: --exclude leaves no request")
    writes = [entry.target for entry in visit if entry.target.is_write]
    if writes and not allows_writes:
        raise CompareError(
            f"{file} has {counted(len(writes), 'request')} that may change data on both sites, "
            f"such as {writes[0]}. Nothing was sent; pass --allow-writes to replay the visit"
        )
    return visit
