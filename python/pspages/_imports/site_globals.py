"""The names that ``globals`` in psp.toml gives to every page."""

from __future__ import annotations

from pspages import _native
from pspages._imports import importer
from pspages._page_names import OF_THE_REQUEST

# `from re import escape` must not take the place of the one that pages rely on.
_FOR_SAFETY = ("escape", "raw", "tojson")


def names(app: _native.App) -> dict[str, object]:
    module = importer.modules_of(app).scope(app.root).import_module(app.settings["globals"])
    listed = getattr(module, "__all__", None)
    public = [
        name
        for name, value in vars(module).items()
        if not name.startswith("_")
        and (name not in _FOR_SAFETY or getattr(value, "__module__", None) == module.__name__)
    ]
    return {
        name: getattr(module, name)
        for name in (public if listed is None else listed)
        # These stay the request's, whatever the module has imported for its own use.
        if name not in OF_THE_REQUEST
    }


def prepare(app: _native.App) -> None:
    """Does at a site's start what must not wait for its first page."""
    if app.settings["imports"] == "python":
        importer.modules_of(app)
    if app.settings["globals"] and not app.dev:
        names(app)
