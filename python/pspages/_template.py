"""Pages as templates, rendered to a string."""

from __future__ import annotations

import os

from pspages._native import App, PageHandle

TYPE_CHECKING = False  # Importing `typing` would double the time that `psp render` takes.
if TYPE_CHECKING:
    from collections.abc import Callable


class Template:
    """A compiled page. Any number of threads may render it at once."""

    __module__ = "pspages"
    _page: Callable[[], PageHandle]
    _source: tuple[str, str] | None = None

    def __init__(
        self, source: str, autoescape: bool = False, *, literal_backslashes: bool = False
    ) -> None:
        app = App.for_template(autoescape, literal_backslashes)
        name = f"<template {hash(source) & 0xFFFFFFFF:08x}>"
        source = source.removeprefix("\ufeff")
        page = app.compile_text(source, name)
        self._page = lambda: page
        self._source = (name, source)

    def render(self, /, **vars: object) -> str:
        """Run the page with these globals, and return its output."""
        try:
            return self._page().render(vars)
        except Exception:
            if self._source:
                _show_in_tracebacks(*self._source)
            raise


class Environment:
    """A folder of pages, or a bundle, with the settings in its psp.toml.

    An argument that is given takes the place of that setting. Edited files show within a second.
    """

    __module__ = "pspages"

    def __init__(
        self,
        root: str | os.PathLike[str],
        *,
        autoescape: bool | None = None,
        literal_backslashes: bool | None = None,
        encoding: str | None = None,
    ) -> None:
        flags = {"autoescape": autoescape, "literal_backslashes": literal_backslashes}
        given = [(name, str(bool(on)).lower()) for name, on in flags.items() if on is not None]
        if encoding is not None:
            given.append(("encoding", encoding))
        self._app = App.open(root, given, use_environment=False)

    def get_template(self, name: str | os.PathLike[str]) -> Template:
        """The page at a path below the root. Raises FileNotFoundError or PageSyntaxError."""
        app = self._app
        path = os.path.normpath(os.path.join(app.root, name))
        if not path.startswith(os.path.join(app.root, "")):
            raise FileNotFoundError(f"{os.fspath(name)!r} is not below {app.root}")
        app.page(path)
        template = Template.__new__(Template)
        template._page = lambda: app.page(path)
        return template


def _show_in_tracebacks(name: str, source: str) -> None:
    import io
    import linecache

    linecache.cache[name] = (len(source), None, list(io.StringIO(source, newline=None)), name)
