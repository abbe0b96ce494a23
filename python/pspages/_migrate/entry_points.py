"""Modules that look as if Apache ran them, for a site whose configuration is unknown."""

import os
import re
from collections import defaultdict
from pathlib import Path

from .encoding import text_to_search
from .modules import SiteModules
from .report import Report
from .settings import toml_string
from .source_text import bare, imports_of
from .unit import Unit

_HANDLER = re.compile(r"(?m)^def\s+handler\s*\(\s*\w+\s*[,)]")
_TAKES_REQUEST = re.compile(r"(?m)^def\s+(?:index\s*\((?!\s*self\b)|[a-zA-Z]\w*\s*\(\s*req\b)")
# The publisher would send such a result as text.
_RETURNS_STATUS = re.compile(r"\breturn[\s(]+(?:apache\.(?:OK|DECLINED|DONE)|OK|DECLINED)\b")
_FUNCTION = re.compile(r"(?m)^def\s+([a-zA-Z]\w*)")
_VARIABLE = re.compile(r"(?m)^([a-zA-Z]\w*)[ \t]*=(?!=)")
_LINK = re.compile(
    r"""(?ix)(?:(?P<attribute>\b(?:href|action|src)\s*=\s*\\?["']?)|["'])"""
    r"""(?P<path>[\w./~-]+)(?=[?\#"'\\\s>])"""
)
_WITH_LINKS = (".htm", ".html", ".inc", ".js", ".psp", ".py", ".shtml", ".tmpl", ".tpl", ".xhtml")


def may_answer_requests(unit: Unit) -> bool:
    code = bare(unit.python)
    return bool(_HANDLER.search(code) or _TAKES_REQUEST.search(code) or "mod_python" in code)


def suggest_locations(
    units: list[Unit], files: list[Path], site: Path, modules: SiteModules, report: Report
) -> None:
    """Only the owner can tell, so nothing is published."""
    code = {
        unit.path: bare(unit.python)
        for unit in units
        if unit.path.suffix == ".py" and unit.path.is_relative_to(site) and not unit.is_page
    }
    handlers = [path for path in code if _HANDLER.search(code[path])]
    functions = {
        path: _FUNCTION.findall(code[path])
        for path in code
        if path not in handlers and not _RETURNS_STATUS.search(code[path]) and path.name[0] != "_"
    }
    linked = _linked(functions, files)
    imported = {
        path
        for unit in units
        for module, _ in imports_of(unit.python)
        for path in modules.files_behind(module, unit.path)
    }
    for path in code:
        if path in linked:
            report.scripts.discard(path)
            message = "links lead to its functions; pass --apache, or add its location below"
            report.add("breaks", path, 0, message)
            report.suggestions += _offer(path, code[path], linked[path], site, modules)
        elif path in handlers:
            message = "looks like a handler; pass --apache, or add a location like the one below"
            report.add("breaks", path, 0, message)
        elif _TAKES_REQUEST.search(code[path]):
            message = "may have answered requests, but nothing says how; if it did, pass --apache"
            report.add("review" if path in imported else "breaks", path, 0, message)
    if handlers:
        first = min(handlers, key=lambda path: len(path.parts))
        name = first.parent.name if first.stem == "__init__" else first.stem
        report.suggestions += _location(first.parent, site, name)


def _linked(functions: dict[Path, list[str]], files: list[Path]) -> dict[Path, set[str]]:
    """The modules that links call, each with the names by which they do: `a.py`, `a` or both."""
    by_stem = defaultdict(list)
    for path in functions:
        by_stem[path.stem].append(path)
    linked = defaultdict(set)
    for file in (file for file in files if by_stem and file.suffix in _WITH_LINKS):
        for link in _links_in(file):
            module, _, function = link.rpartition("/")
            name = module.rpartition("/")[2]
            namesakes = by_stem.get(name.removesuffix(".py"), [])
            candidates = [path for path in namesakes if function in functions[path]]
            if meant := _meant(module.removesuffix(".py") + ".py", file, candidates):
                linked[meant].add(name)
    return linked


def _links_in(file: Path) -> set[str]:
    """Those to this server. A form for a module alone calls its `index`."""
    text = text_to_search(file)
    links = set()
    for found in _LINK.finditer(text):
        link, attribute = found["path"].rstrip("/"), (found["attribute"] or "").lower()
        if link.endswith(".py") and attribute.startswith("action"):
            link += "/index"
        # Any other string might be a file's path.
        if (attribute or ".py/" in link) and not link.startswith("//"):
            links.add(link)
    return links


def _meant(url: str, referrer: Path, candidates: list[Path]) -> Path | None:
    """A template's links start from an unknown folder, and the site's prefix is unknown too."""
    if (beside := Path(os.path.normpath(referrer.parent / url))) in candidates:
        return beside
    if len(candidates) > 1:
        candidates = [path for path in candidates if path.parts[-2:] == Path(url).parts[-2:]]
    return candidates[0] if len(candidates) == 1 else None


def _offer(module: Path, code: str, names: set[str], site: Path, modules: SiteModules) -> list[str]:
    exposed = _FUNCTION.findall(code) + _VARIABLE.findall(code)
    for source, members in imports_of(code):
        if modules.files_behind(source, module):
            exposed += [f"all of {source}" if each == "*" else each for each in members]
    listing = ", ".join(name for name in dict.fromkeys(exposed) if name[0] != "_")
    lines = [f"# Any visitor could then call or read, in {module.relative_to(site)}: {listing}"]
    # A location for a folder of that name would publish the modules in it.
    for name in sorted(name for name in names if not module.with_name(name).is_dir()):
        lines += _location(module.with_name(name), site, "mod_python.publisher")
    return lines if len(lines) > 1 else lines + _location(module, site, "mod_python.publisher")


def _location(place: Path, site: Path, handler: str) -> list[str]:
    path = toml_string(str("/" / place.relative_to(site)))
    return ["[[location]]", f"path = {path}", f"handler = {toml_string(handler)}"]
