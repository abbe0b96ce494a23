"""Which Python code handles a request, as the handler and option directives have it."""

from dataclasses import dataclass, field
from pathlib import PurePosixPath

from .scopes import Scope
from .syntax import Directive

PHASES = {
    "pythonhandler": "handler",
    "pythonpostreadrequesthandler": "headerparser_handler",
    "pythoninithandler": "headerparser_handler",
    "pythonheaderparserhandler": "headerparser_handler",
    "pythonaccesshandler": "access_handler",
    "pythonauthenhandler": "authentication_handler",
    "pythonauthzhandler": "authorization_handler",
    "pythonfixuphandler": "fixup_handler",
    "pythonloghandler": "log_handler",
    "pythoncleanuphandler": "cleanup_handler",
}
# These have no key of their own, so their functions are named.
_EARLY = ("pythonpostreadrequesthandler", "pythoninithandler")
SCRIPT_FOLDER = "<scripts"
FILTER_USES = ("setinputfilter", "setoutputfilter", "addinputfilter", "addoutputfilter")
HANDLER_DIRECTIVES = (
    *(*PHASES, *FILTER_USES, "pythoninputfilter", "pythonoutputfilter"),
    *(
        "sethandler",
        "addhandler",
        "removehandler",
        "pythonoption",
        "pythondebug",
        "setenv",
        "options",
    ),
)
_MOD_PYTHON = ("mod_python", "python-program")
_STATIC = ("none", "default-handler", "send-as-is", "server-parsed", "type-map")


@dataclass(frozen=True)
class Handler:
    name: str
    # Where mod_python looked for the module first.
    folder: PurePosixPath | None


def extensions_in(directive: Directive) -> list[str]:
    if directive.name in PHASES:
        words = " ".join(directive.args).partition("|")[2].split()
    elif directive.name in ("addhandler", "addinputfilter", "addoutputfilter"):
        words = directive.args[1:]
    else:
        words = directive.args if directive.name == "removehandler" else []
    return ["." + word.removeprefix(".") for word in words]


def named_handlers(directive: Directive, scope: Scope) -> list[Handler]:
    names = " ".join(directive.args).partition("|")[0].split()
    if directive.name in _EARLY:
        function = directive.name.removeprefix("python")
        names = [name if "::" in name else f"{name}::{function}" for name in names]
    return [_handler(name, scope) for name in names]


def is_foreign(server_handler: str) -> bool:
    """CGI, PHP and the like, whose files would be sent as they are if nothing stopped it."""
    return server_handler.lower() not in (*_MOD_PYTHON, *_STATIC)


@dataclass
class Handling:
    """What holds for files with `extension`, after merging the scopes that apply to them."""

    extension: str | None
    debug: bool = False
    options: dict[str, str] = field(default_factory=dict)
    env: dict[str, str] = field(default_factory=dict)
    # The words of `Options` that are in force.
    features: set[str] = field(default_factory=set)
    registered: dict[str, dict[str, Handler]] = field(default_factory=dict)
    _forced: str = "none"
    _by_extension: str = "none"
    # Keyed by the directive, and by whether it named the extension.
    _phases: dict[tuple[str, bool], list[Handler]] = field(default_factory=dict)
    _filters: dict[str, list[str]] = field(default_factory=dict)

    @property
    def server_handler(self) -> str:
        return self._by_extension if self._forced == "none" else self._forced

    @property
    def filters(self) -> list[str]:
        known = {name for names in self.registered.values() for name in names}
        return [name for names in self._filters.values() for name in names if name in known]

    def handlers(self, phase: str) -> list[Handler]:
        if phase == "handler" and self.server_handler not in _MOD_PYTHON:
            return []
        chains = (
            self._phases.get((name, True)) or self._phases.get((name, False), [])
            for name, its_phase in PHASES.items()
            if its_phase == phase
        )
        return [handler for chain in chains for handler in chain]

    def merge(self, scope: Scope) -> None:
        phases: dict[tuple[str, bool], list[Handler]] = {}
        for directive in scope.directives:
            extensions = extensions_in(directive)
            if extensions and self.extension not in extensions:
                continue
            if directive.name in PHASES:
                chain = phases.setdefault((directive.name, bool(extensions)), [])
                chain += named_handlers(directive, scope)
            else:
                self._set(directive, scope)
        self._phases |= phases

    def _set(self, directive: Directive, scope: Scope) -> None:
        match directive.name, directive.args:
            case "sethandler", [name]:
                self._forced = name.lower()
            case "addhandler", [name, _, *_]:
                self._by_extension = name.lower()
            case "removehandler", [_, *_]:
                self._by_extension = "none"
            case "pythondebug", [_]:
                self.debug = directive.words == ["on"]
            case "pythonoption", [key] | [key, ""]:
                self.options.pop(key, None)
            case "pythonoption", [key, *value]:
                self.options[key] = " ".join(value)
            case "setenv", [key, *value]:
                self.env[key] = " ".join(value)
            case "options", _:
                self._set_features(directive.words)
            case name, _ if name == SCRIPT_FOLDER:
                self._by_extension = "cgi-script"
            case "pythoninputfilter" | "pythonoutputfilter", [target, *label]:
                function = directive.name.removeprefix("python")
                named = _handler(target if "::" in target else f"{target}::{function}", scope)
                table = self.registered.setdefault(function.replace("filter", "_filters"), {})
                table[label[0] if label else target] = named
            case name, [names, *_] if name in FILTER_USES:
                self._filters[name] = names.split(";")

    def _set_features(self, words: list[str]) -> None:
        if not any(word.startswith(("+", "-")) for word in words):
            self.features = set()
        for word in words:
            name = word.lstrip("+-").replace("all", "includes")
            self.features.discard(name)
            if name.startswith("includes"):
                self.features -= {"includes", "includesnoexec"}
            if not word.startswith("-"):
                self.features.add(name)


def _handler(name: str, scope: Scope) -> Handler:
    module, separator, function = name.partition("::")
    if "/" not in module:
        return Handler(name, scope.directory)
    file = (scope.directory or PurePosixPath("/")) / module.removeprefix("~/")
    return Handler(file.stem + separator + function, file.parent)
