"""Checks the shape of the source: layers, no import circles, and one place for each way across.

Run it from the project's root, or give it that folder.
"""

import ast
import graphlib
import re
import sys
from collections.abc import Iterator
from pathlib import Path

Graph = dict[Path, set[Path]]
ModulePath = tuple[str, ...]

# For each folder, its parts in order: each uses only those before it. Every subfolder must be
# here, and so must every file of the two roots. Other files may use any part beside them.
LAYERS = {
    "src": "log clock fork syntax hooks compile site check pack lsp session wire runtime server "
    "cli native lib",
    "src/compile": "load blocks analysis codegen",
    "src/site": "settings private bundle routing",
    "src/site/private": "apache",
    "src/check": "rules",
    "src/runtime": "exchange page flow",
    "src/runtime/exchange": "session",
    "src/server": "http timeout threads dev processes service",
    "python/pspages": "_native _constants _absent _errors _old_names _hooks _page_names _served "
    "_imports _py2 _http _page _template _wsgi _dev _mod_python types py2 _process _tools "
    "_migrate _compare __init__ coverage django __main__",
    "python/pspages/_tools": "types",
    "python/pspages/_migrate": "code apache",
    "python/pspages/_migrate/code": "fixers",
}
ROOTS = ("src", "python/pspages")
NOT_CODE = re.compile(
    r"""//[^\n]*|r(#+)".*?"\1|\br"[^"]*"|"(?:\\.|[^"\\])*"|'(?:\\.|[^'\\])'""", re.S
)
USE = re.compile(r"^\s*(pub(?:\([\w: ]+\))? )?use ([^;]+);", re.M)


def python_imports(package: Path) -> Graph:
    """Every import counts, also one in a function or for type checkers alone."""
    files = {
        file.relative_to(package.parent).with_suffix("").parts: file
        for file in sorted(package.rglob("*.py*"))
        if file.suffix in (".py", ".pyi")
    }
    modules = {tuple(filter("__init__".__ne__, name)): file for name, file in files.items()}

    def imported(name: ModulePath, node: ast.AST) -> Iterator[ModulePath]:
        if isinstance(node, ast.Import):
            yield from (tuple(alias.name.split(".")) for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            base = name[: -node.level] if node.level else ()
            base += tuple(node.module.split(".")) if node.module else ()
            for alias in node.names:
                yield (*base, alias.name) if (*base, alias.name) in modules else base

    return {
        file: {
            modules[module]
            for node in ast.walk(ast.parse(file.read_bytes()))
            for module in imported(name, node)
            if module in modules
        }
        for name, file in files.items()
    }


def expand(tree: str) -> Iterator[ModulePath]:
    """``a::{self, b::c}`` gives ``a`` and ``a::b::c``."""
    tree = re.sub(r"\s+as\s+\w+|\s", "", tree)
    while group := re.search(r"([\w:]*)\{([^{}]*)\}", tree):
        items = ",".join(group[1] + item for item in group[2].split(",") if item)
        tree = tree[: group.start()] + items + tree[group.end() :]
    return (tuple(path.removesuffix("::self").split("::")) for path in tree.split(","))


class Crate:
    def __init__(self, source: Path) -> None:
        self.files = {
            tuple(
                part
                for part in file.relative_to(source).with_suffix("").parts
                if part not in ("mod", "lib")
            ): file
            for file in sorted(source.rglob("*.rs"))
        }
        self.code = {
            name: NOT_CODE.sub("", file.read_text()).partition("#[cfg(test)]")[0]
            for name, file in self.files.items()
        }
        self.uses = {
            name: {path[-1]: path for use in USE.finditer(code) for path in expand(use[2])}
            for name, code in self.code.items()
        }

    def home_of(self, module: ModulePath, path: ModulePath) -> ModulePath:
        """The module that defines what a path means in ``module``, past any re-export."""
        if not path:
            return module
        first, rest = path[0], path[1:]
        if first in ("crate", "super", "self"):
            return self.home_of({"crate": (), "super": module[:-1], "self": module}[first], rest)
        if (*module, first) in self.files:
            return self.home_of((*module, first), rest)
        used = self.uses[module].get(first)
        return self.home_of(module, used + rest) if used and used[0] != first else module

    def imports(self) -> Graph:
        graph = {}
        for name, code in self.code.items():
            private = [path for use in USE.finditer(code) if not use[1] for path in expand(use[2])]
            inline = re.findall(r"\w+(?:::\w+)+", USE.sub("", code))
            paths = [*private, *(tuple(path.split("::")) for path in inline)]
            graph[self.files[name]] = {self.files[self.home_of(name, path)] for path in paths}
        return graph

    def misplaced(self) -> Iterator[str]:
        for name, code in self.code.items():
            file = self.files[name]
            if "#[pymethods]" in code and name[:1] != ("native",):
                yield f"{file}: #[pymethods] belongs in src/native"
            if re.search(r"\.import\(|PyModule::import", code) and name != ("hooks",):
                yield f"{file}: an import of a Python module belongs in src/hooks.rs"
            # Its callers would depend on this file without naming it.
            for marks, kind in re.findall(r"^((?:#\[.*\n)*)impl(?:<.*?>)? (\w+)\S* \{", code, re.M):
                if "pymethods" not in marks and not re.search(rf"(struct|enum) {kind}\b", code):
                    yield f"{file}: the methods of {kind} belong in its own file"


def circles(graph: Graph) -> Iterator[str]:
    try:
        graphlib.TopologicalSorter({file: used - {file} for file, used in graph.items()}).prepare()
    except graphlib.CycleError as error:
        yield "import circle: " + " -> ".join(map(str, reversed(error.args[1])))


def ranks(file: Path, root: Path) -> Iterator[tuple[Path, int | None]]:
    """Each part on the way to a file, with its place in its folder's order if it has one."""
    parts = file.relative_to(root).with_suffix("").parts
    for depth, name in enumerate(parts):
        order = LAYERS.get("/".join(parts[:depth]), "").split()
        yield root.joinpath(*parts[: depth + 1]), order.index(name) if name in order else None


def unlisted(graph: Graph, root: Path) -> Iterator[str]:
    parts = {part for file in graph for part, rank in ranks(file, root) if rank is None}
    for part in sorted(parts):
        folder = part.parent.relative_to(root).as_posix()
        if folder in ROOTS or (part.is_dir() and folder.startswith(ROOTS)):
            yield f"{part} has no place among the LAYERS in lint/structure.py"


def upward_imports(graph: Graph, root: Path) -> Iterator[str]:
    for file, used in graph.items():
        for other in sorted(used):
            pairs = zip(ranks(file, root), ranks(other, root), strict=False)
            parting = ((own, its) for (one, own), (two, its) in pairs if one != two)
            own, its = next(parting, (None, None))
            if own is not None and its is not None and its > own:
                yield f"{file} uses {other}, which is in a later layer"


def faults(root: Path) -> list[str]:
    crate = Crate(root / "src")
    graph = crate.imports() | python_imports(root / "python" / "pspages")
    return [
        *circles(graph),
        *unlisted(graph, root),
        *upward_imports(graph, root),
        *crate.misplaced(),
    ]


if __name__ == "__main__":
    sys.exit("\n".join(faults(Path(*sys.argv[1:]))) or None)
