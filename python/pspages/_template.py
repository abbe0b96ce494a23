"""Pages as templates, rendered to a string or a file."""

from __future__ import annotations

import os

from pspages._native import App, PageHandle, TemplatePage, is_file

TYPE_CHECKING = False  # Importing `typing` would double the time that `psp render` takes.
if TYPE_CHECKING:
    from collections.abc import Callable, Mapping, Sequence
    from typing import Literal

    from _typeshed import StrPath, SupportsWrite

    Syntax = Literal["classic", "modern"]


def _settings(**given: bool | str | None) -> list[tuple[str, str]]:
    """As the text that would stand in an environment variable."""
    texts = {
        name: value for name, value in given.items() if name in ("encoding", "syntax", "imports")
    }
    flags = {name: None if on is None else str(bool(on)).lower() for name, on in given.items()}
    return [(name, str(value)) for name, value in (flags | texts).items() if value is not None]


class Template:
    """A compiled page. Any number of threads may render it at once."""

    __module__ = "pspages"
    _page: TemplatePage
    # The form in which one block can be rendered by itself.
    _page_of_blocks: Callable[[], PageHandle]
    _globals: dict[str, object] | None = None
    _sources: Mapping[str, str] | None = None

    def __init__(
        self,
        source: str,
        autoescape: bool | None = None,
        *,
        literal_backslashes: bool | None = None,
        syntax: Syntax | None = None,
    ) -> None:
        given = _settings(
            autoescape=autoescape, literal_backslashes=literal_backslashes, syntax=syntax
        )
        self._compile(App.for_template(given), source)

    def _compile(self, app: App, source: str) -> None:
        name = f"<template {hash(source) & 0xFFFFFFFF:08x}>"
        source = source.removeprefix("\ufeff")
        self._page = TemplatePage(app.compile_text(source, name, False), False)
        with_blocks: list[PageHandle] = []

        def page_of_blocks() -> PageHandle:
            if not with_blocks:
                with_blocks.append(app.compile_text(source, name, True))
            return with_blocks[0]

        self._page_of_blocks = page_of_blocks
        self._sources = {**(self._sources or {}), name: source}

    def render(self, mapping: Mapping[str, object] | None = None, /, **vars: object) -> str:
        """Run the page with these globals, and return its output."""
        if type(mapping) is dict and not (vars or self._globals):
            vars = mapping
        elif mapping is not None or self._globals:
            vars = {**(self._globals or {}), **(mapping or {}), **vars}
        try:
            return self._page.render(vars, None, self._globals)
        except Exception:
            self._show_in_tracebacks()
            raise

    def render_block(self, name: str, /, **vars: object) -> str:
        """Run the code outside the page's blocks, and return the output of this one block."""
        return self._render(True, {**vars, "_psp_only": name}, None)

    def render_to(self, file: SupportsWrite[str], /, **vars: object) -> None:
        """Write the output to a text file, a piece at a time."""
        file.write(self._render(False, vars, file.write))

    def _with_globals(self, names: Mapping[str, object]) -> Template:
        """A copy that has these names too, also for the files that it imports."""
        copy = Template.__new__(Template)
        vars(copy).update(vars(self), _globals={**(self._globals or {}), **names})
        return copy

    def _render(
        self, is_for_block: bool, vars: dict[str, object], write: Callable[[str], object] | None
    ) -> str:
        try:
            page = self._page
            if is_for_block:
                page = TemplatePage(self._page_of_blocks(), False)
            return page.render({**(self._globals or {}), **vars}, write, self._globals)
        except Exception:
            self._show_in_tracebacks()
            raise

    def _show_in_tracebacks(self) -> None:
        import io
        import linecache

        for name, source in (self._sources or {}).items():
            lines = list(io.StringIO(source, newline=None))
            linecache.cache[name] = (len(source), None, lines, name)


class Environment:
    """Pages in a folder, a bundle, several folders, or a mapping from names to sources.

    The settings are those in the first folder's psp.toml, and an argument that is given takes the
    place of one. Edited files show within a second.
    """

    __module__ = "pspages"

    def __init__(
        self,
        root: StrPath | Sequence[StrPath] | Mapping[str, str],
        *,
        autoescape: bool | None = None,
        literal_backslashes: bool | None = None,
        encoding: str | None = None,
        syntax: Syntax | None = None,
        globals: Mapping[str, object] | None = None,
        imports: Literal["folders", "python"] | None = None,
    ) -> None:
        given = _settings(
            autoescape=autoescape,
            literal_backslashes=literal_backslashes,
            encoding=encoding,
            syntax=syntax,
            imports=imports,
        )
        self._globals = dict(globals) if globals else None
        self._sources: dict[str, str] = {}
        if isinstance(root, str | os.PathLike):
            self._app = App.open(root, given, use_environment=False)
        elif hasattr(root, "items") or not root:
            self._app = App.of_sources(dict(root), given)  # type: ignore[arg-type]
            for name, source in dict(root).items():  # type: ignore[arg-type]
                self._sources[os.path.join(self._app.root, name)] = source
        else:
            self._app = App.of_folders(list(root), given)

    def get_template(self, name: StrPath) -> Template:
        """The page at a path below the root. Raises FileNotFoundError or PageSyntaxError."""
        app = self._app
        folders = app.folders or [app.root]
        paths = [os.path.normpath(os.path.join(folder, name)) for folder in folders]
        below = [
            path
            for path, top in zip(paths, folders, strict=True)
            if path.startswith(os.path.join(top, ""))
        ]
        if not below:
            raise FileNotFoundError(f"{os.fspath(name)!r} is not below {app.root}")
        path = next(filter(is_file, below), below[0])
        template = self._new_template()
        template._page = TemplatePage(app.page(path), True)
        template._page_of_blocks = lambda: app.page(path, True)
        return template

    def from_string(self, source: str) -> Template:
        """A page with this environment's settings and globals, which may use its files."""
        template = self._new_template()
        template._compile(self._app, source)
        return template

    def _new_template(self) -> Template:
        template = Template.__new__(Template)
        template._globals, template._sources = self._globals, self._sources
        return template
