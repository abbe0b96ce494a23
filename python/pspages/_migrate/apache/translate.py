"""From the configuration files to the settings, with every directive accounted for."""

import os
import re
from dataclasses import replace
from pathlib import Path, PurePosixPath

from ..report import MigrationError, Report, SourceError
from .access import ACCESS_DIRECTIVES, report_losses
from .handlers import (
    FILTER_USES,
    HANDLER_DIRECTIVES,
    PHASES,
    SCRIPT_FOLDER,
    is_foreign,
    named_handlers,
)
from .hosts import choose_host
from .layout import Layout, covers
from .locations import Locations, Table
from .missing_aliases import MissingAlias, advise_on_missing
from .scopes import Scope, ScopeTree
from .script_aliases import place_script_aliases
from .side_doors import close_side_doors
from .site_wide import SITE_WIDE_DIRECTIVES, SiteWide
from .syntax import Directive, Reader, denial, walk
from .url_rules import REDIRECTS, REWRITES, UrlRules

_CARRIED = {
    *(*ACCESS_DIRECTIVES, *HANDLER_DIRECTIVES, *SITE_WIDE_DIRECTIVES, *REDIRECTS, *REWRITES),
    *("accessfilename", "alias", "documentroot", SCRIPT_FOLDER),
}
_ADVICE = {
    "authuserfile": "check passwords in an authentication_handler",
    "pythonimport": "import the module from a page or a handler",
}


def translate(
    old: Path,
    files: list[Path],
    folders: list[Path],
    config: Path | None,
    server_path: str | None,
    report: Report,
) -> tuple[Layout, Table]:
    directives, layout = choose_host(
        _read_server(config, report), old, folders, server_path, report
    )
    if not config:
        layout = _with_prefix_of_htaccess(layout, report)
    if layout.url_prefix:
        message = f"the site was at {layout.url_prefix}/; it answers there and at /"
        report.add("review", config or layout.site_folder / ".htaccess", 0, message)
    tree = ScopeTree(layout, sorted({old, *(file.parent for file in files)}), report)
    tree.add_server(directives)
    names = [each.args for each in walk(directives) if each.name == "accessfilename"]
    for above, directory in zip(layout.old.parents, layout.home.parents, strict=False):
        if os.path.isfile(file := above / ".htaccess"):
            tree.add_htaccess_above(directory, _read_htaccess(file, report))
    mounts, missing = _mounts(tree.in_order(), layout, report)
    outside = [Path(folder) for folder in mounts.values() if not layout.setting_for(folder)]
    for file in dict.fromkeys(
        files + [file for each in outside for file in each.rglob(".htaccess")]
    ):
        if file.name in (".htaccess", *(names[-1] if names else [])):
            tree.add_htaccess(file.parent, _read_htaccess(file, report))
    script_aliases = place_script_aliases(tree, layout, report)
    scopes = tree.in_order()
    locations = Locations(scopes, mounts, any(file.suffix == ".shtml" for file in files), report)
    site_wide = SiteWide(layout, report)
    for scope in scopes:
        urls = locations.urls_of(scope)
        if urls:
            _account_for(scope, scopes, locations.site_wide["ssi"], report)
            _report_idle_handlers(scope, locations.tables, report)
            _report_old_paths(scope, layout, report)
            site_wide.add_scope(scope.directives, "/" in urls and scope.files is None)
    site_wide.add_files(files, scopes)
    for folder in locations.handler_folders:
        site_wide.add_module_folder(folder)
    rules = _url_rules(scopes, locations, layout, report)
    awaited = advise_on_missing(missing, script_aliases, scopes, layout, report)
    rules.add_script_aliases(script_aliases, [*mounts, *awaited])
    settings: Table = site_wide.settings() | {
        "page_extensions": locations.page_extensions if len(locations.page_extensions) > 1 else [],
        "url_prefix": layout.url_prefix,
        **locations.site_wide,
        "aliases": {
            url: layout.setting_for(path) or str(path) for url, path in mounts.items() if url != "/"
        },
        "redirect": [{"pattern": url, "status": 403} for url in tree.closed_urls] + rules.redirects,
        "rewrite": rules.rewrites,
        "location": locations.tables,
    }
    settings["location"] += close_side_doors(tree.closed_urls, files, layout.site_folder, settings)
    return layout, {key: value for key, value in settings.items() if value}


def _read_server(config: Path | None, report: Report) -> list[Directive]:
    try:
        return Reader(config, report).read() if config else []
    except SourceError as error:
        # Going on without it would open whatever it restricts.
        raise MigrationError(str(error).replace(":0:", ":", 1)) from error


def _read_htaccess(path: Path, report: Report) -> list[Directive]:
    try:
        return Reader(path, report).read()
    except SourceError as error:
        report.add("error", error.path, error.line, f"{error.message}; its folder answers 403")
        return [denial(Directive(path.name, [], path, 0))]


def _with_prefix_of_htaccess(layout: Layout, report: Report) -> Layout:
    """The top .htaccess may tell at which URL its folder was."""
    file = layout.site_folder / ".htaccess"
    for each in walk(_read_htaccess(file, report) if file.is_file() else []):
        is_cookie_path = each.name == "pythonoption" and each.args[:1] in (
            ["ApplicationPath"],
            ["mod_python.session.application_path"],
        )
        if (is_cookie_path or each.name == "rewritebase") and each.args:
            url = each.args[-1].rstrip("/")
            if (
                re.fullmatch(r"(/[\w~-][\w.~-]*)+", url)
                and not (layout.site_folder / url[1:]).exists()
            ):
                return replace(layout, url_prefix=url)
    return layout


def _mounts(
    scopes: list[Scope], layout: Layout, report: Report
) -> tuple[dict[str, PurePosixPath], list[MissingAlias]]:
    mounts, missing = {"/": layout.document_root}, []
    for scope in scopes:
        for alias in (each for each in scope.directives if each.name == "alias"):
            args = [scope.url, *alias.args] if scope.url else alias.args
            url = layout.new_url(args[0].rstrip("/") or "/") if len(args) == 2 else None
            if url is None or not url.startswith("/"):
                if len(args) != 2 or layout.setting_for(layout.on_server(args[1])):
                    alias.skip(report, "it names no URL of the site")
                continue
            target = layout.on_server(args[1])
            if url in mounts:
                if target != mounts[url]:
                    alias.skip(report, "its URL is taken")
            elif layout.setting_for(target):
                mounts[url] = target
            elif target.is_absolute() and Path(target).exists():
                alias.tell(report, "review", f"{target} is outside the site, and was not copied")
                mounts[url] = target
            else:
                missing.append(MissingAlias(alias, url, target))
    return mounts, missing


def _report_old_paths(scope: Scope, layout: Layout, report: Report) -> None:
    for each in scope.directives:
        if each.name in ("pythonoption", "setenv"):
            paths = re.findall(r"(?<![\w.])/[^\s'\",:;]+", " ".join(each.args[1:]))
            if home := next(filter(None, map(layout.home_in, paths)), None):
                message = f"{home} is the old site's folder; correct the path in psp.toml"
                each.tell(report, "breaks", message)


def _account_for(scope: Scope, scopes: list[Scope], has_ssi: bool, report: Report) -> None:
    report_losses(scope.directives, report)
    for directive in scope.directives:
        if directive.name not in _CARRIED:
            directive.skip(report, _ADVICE.get(directive.name, "psp.toml has no such setting"))
        elif directive.name in HANDLER_DIRECTIVES and not _is_complete(directive):
            directive.skip(report, "it has the wrong number of arguments")
        elif directive.name in ("addhandler", "sethandler") and is_foreign(directive.args[0]):
            message = (
                "this handler does not run here, so its files answer 403; serve them from a proxy"
            )
            directive.tell(report, "denied", message)
        elif directive.name == "options":
            _account_for_options(directive, report)
        elif directive.name in FILTER_USES:
            known = _python_filters(scopes) | ({"INCLUDES"} if has_ssi else set())
            for name in set(directive.args[0].split(";")) - known:
                directive.skip(report, f"{name} is not a Python filter")


def _account_for_options(options: Directive, report: Report) -> None:
    enabled = {word.lstrip("+") for word in options.words}
    if "indexes" in enabled:
        options.tell(report, "review", "folders are not listed here")
    if "includesnoexec" in enabled:
        options.tell(
            report,
            "breaks",
            "includes are not carried out here, since `ssi = true` would also run #python",
        )


def _report_idle_handlers(scope: Scope, tables: list[Table], report: Report) -> None:
    for directive in scope.directives:
        if phase := PHASES.get(directive.name):
            in_use = {"mod_python.psp", *(name for each in tables for name in each.get(phase, []))}
            if any(handler.name not in in_use for handler in named_handlers(directive, scope)):
                needs = "AddHandler or SetHandler" if phase == "handler" else "Require"
                directive.skip(report, f"no request reaches it; was its {needs} somewhere else?")


def _is_complete(directive: Directive) -> bool:
    if directive.name in ("sethandler", "pythondebug"):
        return len(directive.args) == 1
    return len(directive.args) > directive.name.startswith("add")


def _python_filters(scopes: list[Scope]) -> set[str]:
    return {
        each.args[-1]
        for scope in scopes
        for each in scope.directives
        if each.name in ("pythoninputfilter", "pythonoutputfilter") and each.args
    }


def _url_rules(
    scopes: list[Scope], locations: Locations, layout: Layout, report: Report
) -> UrlRules:
    rules = UrlRules(layout, locations.restricted_urls, report)
    placed = [(scope, url) for scope in scopes for url in locations.urls_of(scope)]
    # The server's rules come first; among folders, the deepest one's.
    placed.sort(key=lambda pair: (bool(pair[0].directory or pair[0].url), -len(pair[1])))
    for scope, url in placed:
        is_in_folder = bool(scope.directory or scope.url)
        rewrites = [each for each in scope.directives if each.name in REWRITES]
        engine = [
            each.words
            for other in scopes
            if any(covers(top, url) for top in locations.urls_of(other))
            for each in other.directives
            if each.name == "rewriteengine" and (is_in_folder or other is scope)
        ]
        if engine[-1:] == [["on"]]:
            rules.add_rewrites(rewrites, url if is_in_folder else None)
        else:
            for directive in rewrites:
                directive.skip(report, "RewriteEngine is off")
        for directive in scope.directives:
            if directive.name in REDIRECTS:
                rules.add_redirect(directive, url)
    return rules
