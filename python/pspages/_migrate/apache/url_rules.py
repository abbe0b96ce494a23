"""Carries over Redirect and RewriteRule."""

import re
from urllib.parse import quote

from pspages import _native

from ..report import Report
from . import patterns
from .access import forbids
from .layout import Layout, covers
from .locations import Table
from .patterns import Unsupported
from .script_aliases import ScriptAlias
from .syntax import Directive

REDIRECTS = ("redirect", "redirectmatch", "redirectpermanent", "redirecttemp")
REWRITES = ("rewriteengine", "rewritebase", "rewritecond", "rewriterule")

_STATUSES = {"permanent": 301, "temp": 302, "seeother": 303, "gone": 410}
_KNOWN_FLAGS = {"end", "f", "g", "l", "nc", "ne", "ns", "pt", "qsa", "qsd", "r"}
_FILE_NAMES = ("%{request_filename}", "%{script_filename}", "%{document_root}%{request_uri}")


class UrlRules:
    def __init__(self, layout: Layout, restricted_urls: list[str], report: Report) -> None:
        self._layout = layout
        self._restricted_urls = restricted_urls
        self._report = report
        self.redirects: list[Table] = []
        self.rewrites: list[Table] = []

    def add_redirect(self, directive: Directive, url: str) -> None:
        """`url` is that of the section the directive stands in."""
        try:
            self.redirects.append(self._redirect(directive, url))
        except Unsupported as reason:
            directive.skip(self._report, str(reason))
            if forbids(directive):
                self._close(directive, _everything_under(url))

    def add_rewrites(self, directives: list[Directive], folder: str | None) -> None:
        """The rules of one scope. `folder` is its URL, or None for the server as a whole."""
        bases = [each.args[0] for each in directives if each.name == "rewritebase" and each.args]
        base = folder or "/"
        if bases and not bases[-1].rstrip("/").endswith(base.rstrip("/")):
            base = self._layout.new_url(bases[-1]) or base
        conditions: list[Directive] = []
        spares_files = False
        for directive in directives:
            if directive.name == "rewritecond":
                conditions.append(directive)
            elif directive.name == "rewriterule":
                if (
                    _file_tests(conditions, "")
                    and directive.args[1:2] == ["-"]
                    and _ends(directive)
                ):
                    spares_files = True
                else:
                    self._add_rule(directive, conditions, folder, base, spares_files)
                conditions = []

    def add_script_aliases(self, aliases: list[ScriptAlias], mounts: list[str]) -> None:
        if not aliases:
            return
        self.rewrites += [_unchanged(_everything_under(url)) for url in mounts if url != "/"]
        for alias in aliases:
            to = quote(alias.target) + "${1}"
            self.rewrites.append({"pattern": f"^{patterns.escape(alias.url)}(/.*)?$", "to": to})
        if self._layout.was_hidden and all(alias.url for alias in aliases):
            # No other URL led into the folder. A name with a dot in front is never served.
            self.rewrites.append({"pattern": "^/.*$", "to": "/.not-served"})

    def _redirect(self, directive: Directive, url: str) -> Table:
        args, first = directive.args, "".join(directive.words[:1])
        status = 301 if directive.name == "redirectpermanent" else 302
        if first in _STATUSES or first.isdecimal():
            status, args = _status(first), args[1:]
        has_target = 300 <= status < 400
        if len(args) != 1 + has_target:
            if len(args) != has_target or url == "/":
                raise Unsupported("it has the wrong number of arguments")
            source, to = _everything_under(url), self._target(args[0]) if args else ""
        elif directive.name == "redirectmatch":
            source, to = (
                _only_under(url, self._pattern(args[0])),
                self._target(args[-1]) if has_target else "",
            )
        else:
            prefix = self._layout.new_url(args[0])
            if prefix is None or not args[0].startswith("/"):
                raise Unsupported("it lies outside the site")
            source = f"^{patterns.escape(prefix)}" + (
                "(.*)$" if prefix.endswith("/") else "(/.*)?$"
            )
            to = args[-1].replace("$", "$$") + "${1}"
        return {"pattern": source, **({"to": to} if has_target else {}), "status": status}

    def _add_rule(
        self,
        rule: Directive,
        conditions: list[Directive],
        folder: str | None,
        base: str,
        spares_files: bool,
    ) -> None:
        flags = _flags(rule)
        pattern = _everything_under(folder or "/")
        try:
            if len(rule.args) not in (2, 3) or rule.args[0].startswith("!"):
                raise Unsupported("it is not a pattern and a target")
            own = rule.args[0]
            own = patterns.below(folder, patterns.from_pcre(own)) if folder else self._pattern(own)
            pattern = ("(?i)" if "nc" in flags else "") + own
            if unknown := sorted(flags.keys() - _KNOWN_FLAGS):
                raise Unsupported(f"it has the flag {unknown[0].upper()}")
            if conditions and not _file_tests(conditions, "!"):
                raise Unsupported("it depends on a RewriteCond")
            self._add_simple_rule(rule, pattern, base, bool(conditions) or spares_files)
        except Unsupported as reason:
            for directive in [*conditions, rule]:
                directive.skip(self._report, str(reason))
            if forbids(rule):
                self._close(rule, pattern)

    def _add_simple_rule(
        self, rule: Directive, pattern: str, base: str, unless_exists: bool
    ) -> None:
        flags, target = _flags(rule), rule.args[1]
        is_external = re.match(r"https?://", target) is not None
        status = 403 if "f" in flags else 410 if "g" in flags else None
        if status is None and ("r" in flags or is_external):
            status = _status(flags.get("r") or "temp")
        if status and unless_exists:
            raise Unsupported("a redirect cannot depend on whether a file exists")
        if status and not 300 <= status < 400:
            self.redirects.append({"pattern": pattern, "status": status})
            return
        if target == "-":
            if _ends(rule):
                self.rewrites.append(_unchanged(pattern))
            return
        if re.search(r"(?<!\\)(%[{\d]|\$\{)", re.sub(r"%[\da-fA-F]{2}", "", target)):
            raise Unsupported("its target uses a variable")
        if not is_external and not target.startswith("/"):
            target = f"{self._layout.url_prefix}{base.rstrip('/')}/{target}"
        if "$0" in target and pattern != rule.args[0] and not rule.args[0].startswith("^/"):
            raise Unsupported("its target uses $0")
        to = self._target(target if status else self._moved(target)) + (
            "?" if "qsd" in flags and "?" not in target else ""
        )
        if status and "qsa" in flags and "?" in to:
            raise Unsupported("a redirect cannot join two queries")
        if status:
            self.redirects.append({"pattern": pattern, "to": to, "status": status})
            return
        self._keep_guards(rule, pattern, to)
        table: Table = {"pattern": pattern, "to": to}
        table |= {"append_query": True} if "qsa" in flags else {}
        self.rewrites.append(table | ({"unless_exists": True} if unless_exists else {}))

    def _keep_guards(self, rule: Directive, pattern: str, to: str) -> None:
        """Apache checked access before rewriting; a location sees only the rewritten URL."""
        for url in self._restricted_urls:
            if patterns.may_match_under(pattern, url) and not covers(url, to.partition("?")[0]):
                message = f"not applied under {url}, since it would lead past the access rule there"
                rule.tell(self._report, "denied", message)
                if (guard := _unchanged(_everything_under(url))) not in self.rewrites:
                    self.rewrites.append(guard)

    def _close(self, directive: Directive, pattern: str) -> None:
        directive.tell(
            self._report,
            "denied",
            f"every URL that matches {pattern} answers 403; "
            "do what it did in an access_handler, then remove the [[redirect]]",
        )
        self.redirects.append({"pattern": pattern, "status": 403})

    def _pattern(self, text: str) -> str:
        pattern = patterns.from_pcre(text)
        prefix = f"^{patterns.escape(self._layout.url_prefix)}/"
        return "^/" + pattern.removeprefix(prefix) if pattern.startswith(prefix) else pattern

    def _moved(self, target: str) -> str:
        """A target on the old server may be a file's path, or have the site's old prefix."""
        if covers(str(self._layout.document_root), target):
            return target.removeprefix(str(self._layout.document_root)) or "/"
        return (self._layout.new_url(target) or target) if target.startswith("/") else target

    def _target(self, text: str) -> str:
        def translate(found: re.Match[str]) -> str:
            return f"${{{found[1]}}}" if found[1] else found[0][-1].replace("$", "$$")

        return re.sub(r"\$(\d)|\\.|\$", translate, text)


def _everything_under(url: str) -> str:
    return f"^{patterns.escape(url.rstrip('/'))}(?:/.*)?$"


def _only_under(url: str, pattern: str) -> str:
    """A folder's RedirectMatch sees the whole path, but only of requests for that folder."""
    folder = patterns.escape(url)
    if url == "/" or pattern.removeprefix("(?i)").startswith(f"^{folder}"):
        return pattern
    if "|" not in pattern and (start := re.match(r"\^?(\(?)\.[*+]", pattern)):
        return f"^{start[1]}{folder}/.*{pattern[start.end() :]}"
    if "^" in re.sub(r"\[\^", "", pattern):
        raise Unsupported("its pattern cannot be limited to its folder")
    return pattern if pattern.startswith(folder) else f"^{folder}(?:/.*?)?(?:{pattern})"


def _unchanged(pattern: str) -> Table:
    """A rewrite that only keeps later ones from applying."""
    is_whole = pattern.startswith("^") and pattern.endswith("$") and "|" not in pattern
    return {"pattern": pattern if is_whole else f"^.*?(?:{pattern}).*$", "to": "${0}"}


def _status(word: str) -> int:
    status = int(word) if word.isdecimal() else _STATUSES.get(word, 0)
    if not 300 <= status < 600:
        raise Unsupported(f"{word} is no status to redirect with")
    return status


def _flags(rule: Directive) -> dict[str, str]:
    return _native.rewrite_flags(rule.args)


def _ends(rule: Directive) -> bool:
    return bool(_flags(rule)) and _flags(rule).keys() <= {"l", "end", "nc", "pt"}


def _file_tests(conditions: list[Directive], sign: str) -> bool:
    """Whether the conditions ask only if the file exists, or with `sign` "!", if it does not."""
    tests = [sign + test for test in ("-f", "-d", "-l", "-s")]
    return bool(conditions) and all(
        len(each.args) > 1 and each.words[0] in _FILE_NAMES and each.args[1] in tests
        for each in conditions
    )
