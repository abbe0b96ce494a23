"""The ``[[location]]`` tables that apply to a request, merged."""

from __future__ import annotations

from pspages._native import Site

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any


class Config:
    def __init__(self, site: Site, locations: tuple[int, ...]) -> None:
        self.values: dict[str, Any] = {}
        # Where the modules that each key names are looked for first.
        self.folders: dict[str, str] = {}
        self.options: dict[str, str] = dict(site.settings["options"])
        self.filters: dict[tuple[str, bool], tuple[str, str]] = {}
        for location in (site.settings["location"][index] for index in locations):
            folder = site.file_for(location["path"])
            chosen = {key: value for key, value in location.items() if value is not None}
            self.values.update(chosen)
            self.folders.update(dict.fromkeys(chosen, folder))
            self.options.update(location["options"])
            for key, is_input in (("input_filters", True), ("output_filters", False)):
                for name, handler in location[key].items():
                    self.filters[name.upper(), is_input] = (handler, folder)

    def directives(self, site: Site) -> dict[str, str]:
        """What ``req.get_config()`` shows."""
        directives = {}
        if site.dev or "debug" in self.values:
            directives["PythonDebug"] = str(int(self.values.get("debug", True)))
        if path := site.settings["python_path"]:
            directives["PythonPath"] = f"{path!r} + sys.path"
        return directives


def config_for(site: Site, locations: tuple[int, ...]) -> Config:
    configs: dict[tuple[int, ...], Config] = vars(site).setdefault("configs", {})
    return configs.get(locations) or configs.setdefault(locations, Config(site, locations))
