"""Says how to restore an `Alias` whose folder did not come along."""

from pathlib import PurePosixPath
from typing import NamedTuple

from ..report import Report
from ..settings import toml_string
from .access import restricts
from .layout import Layout, covers
from .patterns import escape
from .scopes import Scope
from .script_aliases import ScriptAlias
from .syntax import Directive, walk


class MissingAlias(NamedTuple):
    directive: Directive
    url: str
    target: PurePosixPath


def advise_on_missing(
    missing: list[MissingAlias],
    script_aliases: list[ScriptAlias],
    scopes: list[Scope],
    layout: Layout,
    report: Report,
) -> list[str]:
    """Returns the URLs that a ScriptAlias's rewrite should leave to these aliases."""
    awaited = []
    for directive, url, target in missing:
        advice = f"{target} is not here; copy it, and add it to [aliases]"
        if any(
            restricts(list(walk(scope.directives)))
            for scope in scopes
            if scope.directory and scope.directory.is_relative_to(target)
        ):
            advice += " with a location for its access rules"
        is_rewritten = any(covers(alias.url, url) for alias in script_aliases)
        if is_rewritten or (script_aliases and layout.was_hidden):
            top = url.split("/")[1].partition(".")[0]
            # Until the alias is there, its URL would lead to the site's own files of that name.
            if any(each.name.partition(".")[0] == top for each in layout.site_folder.iterdir()):
                pattern = toml_string(f"^{escape(url)}(/.*)?$")
                advice += f', and a first [[rewrite]] with pattern = {pattern} and to = "$0"'
            else:
                awaited.append(url)
        directive.skip(report, advice)
    return awaited
