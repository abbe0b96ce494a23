"""Writes the fewest `[[location]]` tables that give every URL what Apache gave it.

Apache merges by kind of section and psp.toml by length of path, so sections cannot be copied one
for one. Instead, each combination of path, file pattern and extension is worked out Apache's way,
and gets a table where the tables so far would give it something else.
"""

from pathlib import PurePosixPath
from typing import Any

from ..report import Report
from .access import Access, is_about_access
from .addresses import as_setting
from .handlers import PHASES, Handler, Handling, extensions_in, is_foreign
from .layout import covers
from .scopes import Scope
from .syntax import walk

Table = dict[str, Any]

_EVERY_ADDRESS = ["0.0.0.0/0", "::/0", "unix"]
_GUARDS = ("deny", "allow_from", "require", "authentication_handler", "authorization_handler")
_DEFAULTS: Table = {
    **{phase: [] for phase in PHASES.values()},
    "require": [],
    "allow_from": [],
    "env": {},
    "filters": [],
    "deny": False,
}


class Locations:
    def __init__(
        self, scopes: list[Scope], mounts: dict[str, PurePosixPath], has_shtml: bool, report: Report
    ) -> None:
        self._scopes = scopes
        self._mounts = mounts
        self._report = report
        self.tables: list[Table] = []
        self.page_extensions = [".psp"]
        # Folders whose handler modules are used from a location elsewhere.
        self.handler_folders: list[PurePosixPath] = []
        self.restricted_urls: list[str] = []
        server = Handling(None)
        for scope in (scope for scope in scopes if scope.is_server):
            server.merge(scope)
        # What `req.server` tells, and what every location starts from.
        self.site_wide: Table = {"debug": server.debug, "options": server.options}
        urls = {*mounts, *(url for scope in scopes for url in self.urls_of(scope))}
        features = {feature for url in urls for feature in self._features_at(url)}
        # `Options All` is too common to count for a site that has no use for it.
        is_named = any(
            "includes" in "".join(each.words)
            for scope in scopes
            for each in scope.directives
            if each.name == "options"
        )
        self.site_wide["ssi"] = "includes" in features and (has_shtml or is_named)
        self.site_wide["clean_urls"] = "multiviews" in features
        for url in sorted(urls, key=lambda url: (len(url), url)):
            self._add_path(url)
        for table in self.tables:
            if table.get("allow_from") == []:
                table["allow_from"] = _EVERY_ADDRESS

    def _features_at(self, url: str) -> set[str]:
        handling = Handling(None)
        for scope in self._scopes:
            if scope.applies_to(url, self._path_of(url), None):
                handling.merge(scope)
        return handling.features

    def urls_of(self, scope: Scope) -> list[str]:
        """The topmost URLs that a scope applies to; none if it lies outside the site."""
        if scope.directory is None:
            return [scope.url or "/"]
        urls = []
        for url, folder in self._mounts.items():
            if folder.is_relative_to(scope.directory):
                urls.append(url)
            elif scope.directory.is_relative_to(folder):
                urls.append(str(url / scope.directory.relative_to(folder)))
        return urls

    def _path_of(self, url: str) -> PurePosixPath:
        mount = max((prefix for prefix in self._mounts if covers(prefix, url)), key=len)
        return self._mounts[mount] / url.removeprefix(mount).lstrip("/")

    def _add_path(self, url: str) -> None:
        path = self._path_of(url)
        near = [scope for scope in self._scopes if scope.applies_to(url, path, scope.files)]
        extensions = {
            extension
            for scope in near
            for directive in scope.directives
            for extension in extensions_in(directive)
        }
        extensions |= {".shtml"} if self.site_wide["ssi"] else set()
        first_new = len(self.tables)
        for files in dict.fromkeys([None, *(scope.files for scope in near)]):
            applying = [scope for scope in near if scope.files in (None, files)]
            for extension in [None, *sorted(extensions)]:
                wanted = self._wanted(applying, extension)
                changes = self._changes(wanted, url, files, extension)
                is_overridden = any("deny" in table for table in self.tables[first_new:])
                if extension is None and self._must_restate(near, url, files, is_overridden):
                    changes |= {key: wanted[key] for key in _GUARDS if wanted[key] or key == "deny"}
                if not files and not extension and any(wanted[key] for key in _GUARDS):
                    self.restricted_urls.append(url)
                self._add_table(url, files, extension, changes)
        if any("files" in table and "deny" in table for table in self.tables[first_new:]):
            self._guard_overlaps(near, url)

    def _guard_overlaps(self, near: list[Scope], url: str) -> None:
        """Keeps a later pattern from admitting to a file that an earlier one still guards."""

        def guards(*patterns: str) -> Table:
            wanted = self._wanted([each for each in near if each.files in (None, *patterns)], None)
            return {key: wanted[key] for key in _GUARDS if wanted[key]}

        patterns = list(dict.fromkeys(scope.files for scope in near if scope.files))
        for index, earlier in enumerate(patterns):
            for later in patterns[index + 1 :]:
                together, alone = guards(earlier, later), guards(later)
                if together and together != alone and "deny" not in alone:
                    self._add_table(url, earlier, None, together)

    def _must_restate(
        self, near: list[Scope], url: str, files: str | None, is_overridden: bool
    ) -> bool:
        if files is None:
            # The server refuses a folder with such an .htaccess until it has a table of its own.
            path = self._path_of(url)
            return any(scope.looks_restricted and scope.directory == path for scope in near)
        # A file may match two patterns, and then the later one has to win.
        ruling = [
            scope
            for scope in near
            if scope.files == files and any(map(is_about_access, scope.directives))
        ]
        return any(is_overridden or url in self.urls_of(scope) for scope in ruling)

    def _wanted(self, scopes: list[Scope], extension: str | None) -> Table:
        handling, access = Handling(extension), Access()
        for scope in scopes:
            handling.merge(scope)
            access = access.within(scope.directives)
        wanted: Table = {phase: handling.handlers(phase) for phase in PHASES.values()}
        wanted |= handling.registered
        wanted |= {
            "filters": handling.filters,
            "debug": handling.debug,
            "options": handling.options,
            "env": handling.env,
        }
        rule = access.verdict
        requirement = () if rule.admits_nobody else rule.users
        if requirement and not wanted["authentication_handler"]:
            self._report_login(scopes)
            requirement = ()
        if not requirement:
            # Apache authenticates only where something is required.
            wanted |= {"authentication_handler": [], "authorization_handler": []}
        wanted |= {"auth_type": access.auth_type, "auth_name": access.auth_name}
        wanted["require"] = list(requirement or ())
        wanted["deny"] = requirement == () or is_foreign(handling.server_handler)
        if not wanted["deny"] and extension == ".shtml" and self.site_wide["ssi"]:
            wanted["deny"] = self._closes_includes(handling, scopes)
        wanted["allow_from"] = (
            None if wanted["deny"] else list(map(as_setting, rule.networks or ()))
        )
        return wanted

    def _closes_includes(self, handling: Handling, scopes: list[Scope]) -> bool:
        """`ssi` is for the whole site, and must run no code where Apache ran none."""
        if "includes" in handling.features:
            return False
        options = [
            each
            for scope in [*self._scopes, *scopes]
            for each in scope.directives
            if each.name == "options"
        ]
        message = "`ssi` is on, so .shtml files answer 403 wherever `Options Includes` did not hold"
        options[-1].tell(self._report, "denied", message)
        return True

    def _report_login(self, scopes: list[Scope]) -> None:
        rules = [
            each for scope in scopes for each in walk(scope.directives) if each.name == "require"
        ]
        message = "Apache checked these passwords; add an authentication_handler, remove `deny`"
        rules[-1].tell(self._report, "denied", message)

    def _changes(self, wanted: Table, url: str, files: str | None, extension: str | None) -> Table:
        current = self._current(url, files, extension)
        changes: Table = {}
        for key, value in wanted.items():
            if key in ("options", "env"):
                if key == "options" and (unset := sorted(current[key].keys() - value.keys())):
                    changes["unset_options"] = unset
                value = {
                    name: text for name, text in value.items() if current[key].get(name) != text
                }
                changes |= {key: value} if value else {}
            elif value is not None and _names(value) != current.get(key):
                changes[key] = value
        is_page = _names(wanted["handler"]) == ["mod_python.psp"] and not current["handler"]
        # mod_python shows a page's source for .psp_, which is better left out.
        is_known = extension in (*self.page_extensions, ".psp_")
        if is_page and extension and url == "/" and not files and not is_known:
            self.page_extensions.append(extension)
            is_known = True
        if is_page and is_known:
            del changes["handler"]
        return changes

    def _current(self, url: str, files: str | None, extension: str | None) -> Table:
        """What psp.toml gives these requests so far."""
        current: Table = _DEFAULTS | self.site_wide
        for table in self.tables:
            is_for_file = table.get("files") in (None, files)
            is_for_extension = extension in table.get("extensions", [extension])
            if covers(table["path"], url) and is_for_file and is_for_extension:
                merged = {key: current[key] | table.get(key, {}) for key in ("options", "env")}
                for name in table.get("unset_options", []):
                    merged["options"].pop(name, None)
                current |= table | merged
        return current

    def _add_table(
        self, url: str, files: str | None, extension: str | None, changes: Table
    ) -> None:
        if not changes:
            return
        for value in changes.values():
            for handler in value.values() if isinstance(value, dict) else _as_list(value):
                is_site_code = isinstance(handler, Handler) and "mod_python." not in handler.name
                if is_site_code and handler.folder not in (None, self._path_of(url)):
                    self.handler_folders.append(handler.folder)
        table: Table = {"path": url}
        table |= {"extensions": [extension]} if extension else {}
        table |= {"files": files} if files else {}
        table |= {key: _names(value) for key, value in changes.items()}
        last = self.tables[-1] if self.tables else {}
        if table == last:
            return
        if extension and last | {"extensions": [extension]} == table and "extensions" in last:
            last["extensions"].append(extension)
        else:
            self.tables.append(table)


def _as_list(value: object) -> list[Any]:
    return value if isinstance(value, list) else []


def _names(value: Any) -> Any:
    """`value` as psp.toml has it."""
    if isinstance(value, dict):
        return {key: _names(each) for key, each in value.items()}
    if isinstance(value, list):
        return [_names(each) for each in value]
    return value.name if isinstance(value, Handler) else value
