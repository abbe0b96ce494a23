"""`ScriptAlias`: a rewrite where mod_python ran its target, and otherwise CGI, which is closed."""

from dataclasses import dataclass, replace
from pathlib import PurePosixPath

from ..report import Report
from .handlers import SCRIPT_FOLDER, Handling, extensions_in
from .layout import Layout, covers
from .scopes import Scope, ScopeTree
from .syntax import Directive


@dataclass(frozen=True)
class ScriptAlias:
    """Two URLs of the new site, without their last slashes."""

    url: str
    target: str


def place_script_aliases(tree: ScopeTree, layout: Layout, report: Report) -> list[ScriptAlias]:
    aliases = []
    for directive in tree.script_aliases:
        url, path = (
            layout.new_url(directive.args[0].rstrip("/") or "/"),
            layout.on_server(directive.args[1]),
        )
        is_in_site = path.is_relative_to(layout.document_root)
        if url and is_in_site and _is_for_python(path, tree.in_order()):
            target = str("/" / path.relative_to(layout.document_root))
            aliases.append(ScriptAlias(url.rstrip("/"), target.rstrip("/")))
            _copy_locations(tree, aliases[-1])
            directive.tell(report, "review", "is now a rewrite, so `req.uri` is the target's URL")
        elif url:
            if is_in_site or layout.setting_for(path) or url != "/cgi-bin":
                directive.tell(report, "denied", "CGI scripts do not run here, and are not sent")
            tree.close_url(url, directive)
        if is_in_site:
            # Every file there was a script, unless a handler says otherwise.
            mark = Directive(SCRIPT_FOLDER, [], directive.path, directive.line)
            tree.add_scope(Scope((-1,), path, directives=[mark]))
    return aliases


def _is_for_python(path: PurePosixPath, scopes: list[Scope]) -> bool:
    around = [each for each in scopes if not each.directory or path.is_relative_to(each.directory)]
    named = {name for scope in around for each in scope.directives for name in extensions_in(each)}
    for extension in [path.suffix] if path.suffix else [None, *named]:
        handling = Handling(extension)
        for scope in around:
            handling.merge(scope)
        if handling.handlers("handler"):
            return True
    return False


def _copy_locations(tree: ScopeTree, alias: ScriptAlias) -> None:
    """A location sees the rewritten URL, so the alias's guards and handlers must be there too."""
    for scope in tree.in_order():
        if scope.url and scope.url != "/" and covers(scope.url, alias.url):
            tree.add_scope(replace(scope, url=alias.target or "/"))
        elif scope.url and scope.url != "/" and covers(alias.url, scope.url):
            tree.add_scope(replace(scope, url=alias.target + scope.url.removeprefix(alias.url)))
