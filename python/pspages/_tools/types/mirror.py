"""A copy of a site's code that mypy can read: pages as modules, and imports by unique names."""

import ast
import os
import re
import warnings
from collections.abc import Mapping
from importlib.util import decode_source
from pathlib import Path
from typing import NamedTuple

from pspages import _mod_python
from pspages._page_names import OF_THE_REQUEST
from pspages._tools import exports
from pspages._tools.types import given
from pspages._tools.types.edits import EditedSource
from pspages._tools.types.modules import Modules, SiteSettings, member_of, own_file

PAGE = "_psp_page_"
_ANYTHING = "import typing\ndef __getattr__(name: str) -> typing.Any: ...\n"
_FROM_MODULE = re.compile(rb"from\s+([\w.\x80-\xff]+)")


class Page(NamedTuple):
    python: str
    # In another program's template, a name such as `form` is that program's.
    has_request: bool


class Copy(NamedTuple):
    """One file of the mirror."""

    original: str
    source: EditedSource
    tree: ast.Module
    is_page: bool


def parse(text: str) -> ast.Module | None:
    try:
        with warnings.catch_warnings(action="ignore"):
            return ast.parse(text)
    except (SyntaxError, ValueError, RecursionError, MemoryError):
        return None


def read_module(file: str) -> str | None:
    try:
        text = decode_source(Path(file).read_bytes())
    except (OSError, SyntaxError, ValueError):
        return None
    # The copy is in UTF-8, whatever the first lines said.
    return re.sub(r"\A((?:.*\n)??[ \t\f]*#.*?coding)[:=]", r"\1 ", text)


class Mirror:
    """Holds the files that were added, and those that they import."""

    def __init__(self, folder: Path, site: SiteSettings, pages: Mapping[str, Page]) -> None:
        self._folder, self._site, self._pages = folder, site, pages
        self._modules = Modules(site)
        self.page_names: dict[str, str] = {}
        # By the path from the mirror's folder.
        self.copies: dict[str, Copy] = {}
        self._given = given.MODULES | self._globals()

    def add(self, path: str) -> str:
        """Gives the name of the module that stands for a file."""
        return self._page_name(path) if path in self._pages else self._modules.name(path)

    def write(self, request_attributes: set[str]) -> None:
        self._put(f"{given.MODULE}.pyi", given.source(request_attributes).encode())
        # Each copy may name more files.
        done: set[str] = set()
        while pages := self.page_names.keys() - done:
            for path in sorted(pages):
                text = self._pages[path].python if path in self._pages else None
                self._copy(path, f"{self.page_names[path]}.py", text, is_page=True)
            done |= pages
        done = set()
        while modules := self._modules.names.keys() - done:
            for path in sorted(modules):
                self._copy_module(path, self._modules.names[path].replace(".", "/"))
            done |= modules

    def _page_name(self, path: str) -> str:
        return self.page_names.setdefault(path, f"{PAGE}{len(self.page_names)}")

    def _globals(self) -> dict[str, str]:
        """The names of the `globals` setting, each with its module."""
        root, python_path, _, module = self._site
        if module is None:
            return {}
        try:
            names = exports.names(root, python_path, module)
        except (OSError, SyntaxError, ValueError):
            names = None
        unique = self._absolute(module, os.path.join(root, "psp.toml"))
        return {name: unique for name in sorted(names or ()) if name not in OF_THE_REQUEST}

    def _put(self, name: str, content: bytes) -> None:
        (self._folder / name).parent.mkdir(parents=True, exist_ok=True)
        (self._folder / name).write_bytes(content)

    def _copy_module(self, path: str, stem: str) -> None:
        file = own_file(path) if os.path.isdir(path) else path
        if file is None:
            # The modules in such a folder go by their top-level names.
            has_members_elsewhere = path in self._modules.tops
            self._put(f"{stem}/__init__.py", _ANYTHING.encode() if has_members_elsewhere else b"")
            return
        ending = os.path.splitext(file)[1].lower()
        name = stem + ending if file == path else f"{stem}/__init__{ending}"
        self._copy(file, name, read_module(file), is_page=False)

    def _copy(self, original: str, name: str, text: str | None, *, is_page: bool) -> None:
        tree = None if text is None else parse(text)
        if text is None or tree is None:
            # The check reports a syntax error by itself.
            self._put(name, _ANYTHING.encode())
            return
        copy = self.copies[name] = Copy(original, EditedSource(text), tree, is_page)
        for node in ast.walk(tree):
            self._redirect_import(copy, node)
        if is_page:
            lacking = () if self._pages[original].has_request else OF_THE_REQUEST
            names = {name: home for name, home in self._given.items() if name not in lacking}
            copy.source.header = [given.PAGE_SETTINGS, *given.header(tree, names)]
            _redeclare(copy)
        self._put(name, copy.source.result())

    def _redirect_import(self, copy: Copy, node: ast.AST) -> None:
        match node:
            case ast.Import(aliases):
                for alias in aliases:
                    copy.source.replace(alias, self._plain_import(alias, copy.original))
            case ast.ImportFrom("__future__") if copy.is_page:
                copy.source.replace(node, "pass")
            case ast.ImportFrom("mod_python", [ast.alias("*")], 0):
                names = ", ".join(_mod_python.__all__)
                copy.source.replace(node, f"from {_mod_python.__name__} import {names}")
            case ast.ImportFrom():
                self._redirect_from(copy, node)
            case ast.Assign(
                [ast.Name(name)], ast.Call(ast.Name("_psp_import"), [_, ast.Constant(str(path))])
            ):
                page = self._page_name(os.path.join(self._site.root, path))
                copy.source.replace(node, f"import {page} as {name}")

    def _plain_import(self, alias: ast.alias, importer: str) -> str:
        whole, top = self._absolute(alias.name, importer), alias.name.partition(".")[0]
        if whole == alias.name:
            return ast.unparse(alias)
        if alias.asname or top == alias.name:
            return f"{whole} as {alias.asname or top}"
        return (
            f"{self._absolute(top, importer)} as {top}, {whole} as _psp_{whole.replace('.', '_')}"
        )

    def _redirect_from(self, copy: Copy, node: ast.ImportFrom) -> None:
        names, taken = node.module.split(".") if node.module else [], [it.name for it in node.names]
        if node.level:
            package = copy.original
            for _ in range(node.level):
                package = os.path.dirname(package)
            module = self._below(package, names, taken)
        else:
            module = self._absolute(".".join(names), copy.original, taken)
        if written := _FROM_MODULE.match(copy.source.line(node.lineno), node.col_offset):
            copy.source.replace_part(node.lineno, *written.span(1), module)

    def _absolute(self, module: str, importer: str, taken: list[str] | None = None) -> str:
        top, *rest = module.split(".")
        if top == "mod_python":
            return ".".join([_mod_python.__name__, *rest])
        path = self._modules.find(top, importer)
        return self._below(path, rest, taken or []) if path else module

    def _below(self, path: str, names: list[str], taken: list[str]) -> str:
        """The name of a module inside another. What is `taken` from it may be modules too."""
        for index, name in enumerate(names):
            inner = member_of(path, name)
            if inner is None:
                return ".".join([self._modules.name(path), *names[index:]])
            path = inner
        for member in filter(None, (member_of(path, name) for name in taken)):
            self._modules.name(member)
        return self._modules.name(path)


def _redeclare(page: Copy) -> None:
    """An include or a layout may declare a name that has a value: check that, and take the type."""
    bound = set()
    for node in given.top_level(page.tree):
        match node:
            case ast.AnnAssign(ast.Name(name) as target, _, None) if name in bound:
                declared = f"_psp_declared_{node.lineno}_{node.col_offset}"
                page.source.replace(target, declared)
                page.source.append(node, f" = {name}; {name} = {declared}")
            case ast.Name(name, ast.Store()):
                bound.add(name)
