"""Flattens sections into scopes, in the order in which Apache merges them."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from pathlib import Path, PurePosixPath

from ..report import Report
from . import patterns
from .access import ACCESS_DIRECTIVES, GUARD_HANDLERS, forbids, is_about_access, restricts
from .layout import Layout, covers
from .patterns import Unsupported
from .syntax import Directive, denial, walk

_SERVER, _DIRECTORY, _DIRECTORY_MATCH, _FILES, _LOCATION = range(5)
_PLACES = ("<directory", "<directorymatch", "<files", "<filesmatch", "<location", "<locationmatch")

_USUAL_MODULES = re.compile("auth[nz]?_(core|host|user|basic)|access|alias|mime|python|rewrite|ssl")
_TO_OPEN = "say in a location what should hold, then remove `deny`"


@dataclass(eq=False)
class Scope:
    rank: tuple[int, ...]
    directory: PurePosixPath | None = None
    url: str | None = None
    files: str | None = None
    # Whether this is an .htaccess that so much as mentions an access rule.
    looks_restricted: bool = False
    directives: list[Directive] = field(default_factory=list)

    @property
    def is_server(self) -> bool:
        return self.rank == (_SERVER,)

    def applies_to(self, url: str, path: PurePosixPath, files: str | None) -> bool:
        return (
            (self.directory is None or path.is_relative_to(self.directory))
            and (self.url is None or covers(self.url, url))
            and self.files in (None, files)
        )


class ScopeTree:
    def __init__(self, layout: Layout, folders: list[Path], report: Report) -> None:
        self._layout = layout
        self._folders = [layout.on_server(folder) for folder in folders]
        self._report = report
        self._scopes: list[Scope] = []
        # URL patterns that were restricted, and that no location can express.
        self.closed_urls: list[str] = []
        self.script_aliases: list[Directive] = []

    def in_order(self) -> list[Scope]:
        return sorted(self._scopes, key=lambda scope: scope.rank)

    def add_scope(self, scope: Scope) -> None:
        self._scopes.append(scope)

    def close_url(self, url: str, cause: Directive) -> None:
        self.add_scope(Scope((_LOCATION,), url=url, directives=[denial(cause)]))

    def add_server(self, directives: list[Directive]) -> None:
        self._add(Scope((_SERVER,)), directives)

    def add_htaccess(self, folder: Path, directives: list[Directive]) -> None:
        old, directory = self._layout.old, PurePosixPath(folder)
        if folder.is_relative_to(old):
            directory = self._layout.home / folder.relative_to(old)
        rank = (_DIRECTORY, len(directory.parts), 1)
        looks_restricted = any(
            is_about_access(each) or _runs_scripts(each) for each in walk(directives)
        )
        if not self._allows_overrides(directory):
            directives = self._without_grants(directives, "`AllowOverride` had Apache ignore it")
        self._add(Scope(rank, directory, looks_restricted=looks_restricted), directives)

    def add_htaccess_above(self, directory: PurePosixPath, directives: list[Directive]) -> None:
        """Of a file above the site only the access rules are taken."""
        rules = [each for each in directives if any(map(is_about_access, walk([each])))]
        if restricts(list(walk(rules))) and self._allows_overrides(directory):
            rules = [denial(each) if any(map(forbids, walk([each]))) else each for each in rules]
            rules[0].tell(self._report, "denied", "this file above the site restricts it too")
            self._add(Scope((_DIRECTORY, len(directory.parts), 1), directory), rules)

    def _allows_overrides(self, directory: PurePosixPath) -> bool:
        said = [
            each.words
            for scope in self.in_order()
            if scope.directory and directory.is_relative_to(scope.directory)
            for each in scope.directives
            if each.name == "allowoverride"
        ]
        return said[-1:] != [["none"]]

    def _without_grants(self, directives: list[Directive], doubt: str) -> list[Directive]:
        """For rules that may not have counted: they can close more, but open nothing."""
        rules = [each for each in directives if each.name in ACCESS_DIRECTIVES]
        for each in rules:
            if each.words in (["all", "granted"], ["any"]) or each.name == "allow":
                each.tell(self._report, "review", f"lifts no other rule, since {doubt}")
        others = [
            replace(each, children=self._without_grants(each.children, doubt))
            for each in directives
            if each not in rules
        ]
        return others + [replace(each, spelling="<condition", children=rules) for each in rules[:1]]

    def _add(self, scope: Scope, directives: list[Directive]) -> None:
        self._scopes.append(scope)
        self._fill(scope, directives)

    def _fill(self, scope: Scope, directives: list[Directive]) -> None:
        for directive in directives:
            if directive.name in _PLACES:
                self._add_section(scope, directive)
            elif directive.name == "<ifmodule" and not "".join(directive.args).startswith("!"):
                inside = directive.children
                if not _USUAL_MODULES.search("".join(directive.args)):
                    inside = self._without_grants(inside, "its module may not have been loaded")
                self._fill(scope, inside)
            elif directive.name == "<ifmodule" and "python" in "".join(directive.args):
                continue
            elif directive.name.startswith("<") and directive.name not in ACCESS_DIRECTIVES:
                self._add_condition(scope, directive)
            elif directive.name == "scriptalias" and len(directive.args) == 2:
                self.script_aliases.append(directive)
            elif scope.files and directive.name.startswith(("redirect", "rewrite")):
                directive.skip(self._report, "stands in <Files>")
                if forbids(directive):
                    self._deny(scope, directive)
            else:
                scope.directives.append(directive)

    def _deny(self, scope: Scope, rule: Directive) -> None:
        rule.tell(
            self._report,
            "denied",
            f"cannot be carried over from here, so all that it covered answers 403; {_TO_OPEN}",
        )
        scope.directives.append(denial(rule))

    def _add_condition(self, scope: Scope, section: Directive) -> None:
        """Whatever the condition, the restrictions in it hold and nothing else does."""
        rules = []
        for child in section.children:
            if child.name in _PLACES and _may_guard(child):
                inner = replace(section, children=child.children)
                self._add_section(scope, replace(child, children=[inner]))
            elif child.name in ACCESS_DIRECTIVES:
                rules.append(child)
            elif child.name in GUARD_HANDLERS or (forbids(child) and child.name != "rewriterule"):
                child.tell(self._report, "review", "now holds whatever the condition around it")
                self._fill(scope, [child])
            elif forbids(child) or _is_own_handler(child) or _runs_scripts(child):
                self._deny(scope, child)
            elif child.name == "scriptalias" and child.args[:1] == ["/cgi-bin/"]:
                self._fill(scope, [child])
            elif child.children:
                self._add_condition(scope, child)
            else:
                child.skip(self._report, f"stands in {section.spelling}>")
        if restricts(rules):
            section.tell(self._report, "denied", "its access rules now hold for every request")
            scope.directives.append(replace(section, spelling="<condition", children=rules))
        else:
            replace(section, children=rules).skip(self._report, "conditions are not carried over")

    def _add_section(self, parent: Scope, section: Directive) -> None:
        try:
            for scope in list(self._scopes_of(parent, section)):
                self._add(scope, section.children)
        except Unsupported as reason:
            section.skip(self._report, str(reason))
            if _may_guard(section):
                self._close(parent, section)

    def _scopes_of(self, parent: Scope, section: Directive) -> Iterator[Scope]:
        if not section.args:
            raise Unsupported("it names no path")
        text = section.args[-1]
        is_regex = section.name.endswith("match") or section.args[0] == "~"
        is_wildcard = re.search(r"[*?\[]", text) is not None
        if section.name.startswith("<files"):
            files = patterns.from_pcre(text) if is_regex else f"^{patterns.from_wildcard(text)}$"
            yield Scope((_FILES, *parent.rank), parent.directory, parent.url, files)
        elif section.name.startswith("<location"):
            if is_regex or is_wildcard:
                raise Unsupported("a location is a plain URL prefix")
            url = text.rstrip("/") or "/"
            url_now = "/" if covers(url, self._layout.url_prefix) else self._layout.new_url(url)
            if url_now is not None and url.startswith("/"):
                yield Scope((_LOCATION,), url=url_now)
        elif is_regex or is_wildcard:
            pattern = text if is_regex else f"^{patterns.from_wildcard(text.rstrip('/'))}$"
            yield from self._matching_folders(section, pattern, is_regex)
        else:
            directory = self._layout.on_server(text)
            yield Scope((_DIRECTORY, len(directory.parts), 0), directory)

    def _matching_folders(self, section: Directive, pattern: str, is_regex: bool) -> list[Scope]:
        matcher = patterns.matcher(pattern)
        if matcher is None:
            raise Unsupported("its pattern cannot be read")
        found = [
            Scope((_DIRECTORY_MATCH,) if is_regex else (_DIRECTORY, len(folder.parts), 0), folder)
            for folder in [*self._layout.home.parents, *self._folders]
            if matcher.search(str(folder)) or matcher.search(f"{folder}/")
        ]
        if found:
            section.tell(self._report, "review", "applies to the folders that match it today")
        return found

    def _close(self, parent: Scope, section: Directive) -> None:
        if section.name.startswith("<location") and section.args:
            text = section.args[-1]
            is_regex = section.name.endswith("match") or section.args[0] == "~"
            try:
                pattern = text if is_regex else f"^{patterns.from_wildcard(text)}(/|$)"
                prefix = self._layout.url_prefix
                self.closed_urls += patterns.without_prefix(patterns.from_pcre(pattern), prefix)
            except Unsupported:
                pass
            else:
                section.tell(
                    self._report,
                    "denied",
                    "its URLs answer 403; write a location for them, then remove the [[redirect]]",
                )
                return
        section.tell(
            self._report,
            "denied",
            f"everything that it might have restricted answers 403; {_TO_OPEN}",
        )
        closed = Scope((_LOCATION, 1), parent.directory, parent.url, directives=[denial(section)])
        self._scopes.append(closed)


def _is_own_handler(directive: Directive) -> bool:
    """Without it, the files that it stood in front of would be sent as they are."""
    return directive.name == "pythonhandler" and directive.args[:1] != ["mod_python.psp"]


def _may_guard(section: Directive) -> bool:
    inside = list(walk(section.children))
    return restricts(inside) or any(map(_is_own_handler, inside))


def _runs_scripts(directive: Directive) -> bool:
    handler = "".join(directive.words[:1]) if directive.name in ("addhandler", "sethandler") else ""
    return bool(re.search("cgid?-script|x-httpd-", handler))
