"""Runs a request's handlers, in Apache's order."""

from __future__ import annotations

import os
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

from pspages import _importer, _native
from pspages._config import Config, config_for
from pspages._errors import describe
from pspages._mod_python.apache import (
    DECLINED,
    DONE,
    HTTP_FORBIDDEN,
    HTTP_UNAUTHORIZED,
    OK,
    SERVER_RETURN,
)
from pspages._request import Request

# Each phase's key in psp.toml. Its function is named like the phase, in lower case.
PHASES = {
    "PythonHeaderParserHandler": "headerparser_handler",
    "PythonAccessHandler": "access_handler",
    "PythonAuthenHandler": "authentication_handler",
    "PythonAuthzHandler": "authorization_handler",
    "PythonTypeHandler": "",
    "PythonFixupHandler": "fixup_handler",
    "PythonHandler": "handler",
    "PythonLogHandler": "log_handler",
    "PythonCleanupHandler": "cleanup_handler",
}
FILTER_FUNCTIONS = {True: "inputfilter", False: "outputfilter"}
MAX_HANDLERS = 100

_importer.install()


class Handler(NamedTuple):
    """``"module"``, ``"module::function"`` or a callable, and the folder of its location."""

    target: object
    folder: str

    def module(self, site: _native.Site) -> object:
        name = str(self.target).partition("::")[0].strip()
        modules = _importer.modules_of(site)
        if "/" in name or name.endswith(".py"):
            return modules.import_file(os.path.join(self.folder, name))
        return modules.scope(self.folder).import_module(name)

    def resolve(self, site: _native.Site, default: str, req: Request | None) -> Callable[..., Any]:
        if callable(self.target):
            return self.target
        found: Any = self.module(site)
        for name in (str(self.target).partition("::")[2].strip() or default).split("."):
            # `module::Class.method` makes an instance for the request.
            found = getattr(found(req) if req and isinstance(found, type) else found, name)
        function: Callable[..., Any] = found
        return function


def _function_name(phase: str) -> str:
    return phase.removeprefix("Python").lower()


def _configured(config: Config, phase: str) -> list[Handler]:
    key = PHASES[phase]
    return [Handler(name, config.folders[key]) for name in config.values.get(key, ())]


def import_all(site: _native.Site) -> Iterator[Exception]:
    """Load every configured handler and filter, and yield what goes wrong."""
    for index in range(len(site.settings["location"])):
        config = Config(site, (index,))
        wanted = [
            (one, _function_name(name)) for name in PHASES for one in _configured(config, name)
        ]
        for (_, is_input), target in config.filters.items():
            wanted.append((Handler(*target), FILTER_FUNCTIONS[is_input]))
        for handler, default in wanted:
            try:
                handler.resolve(site, default, None)
            except Exception as error:
                yield error


def current_folder(req: Request) -> str:
    return str(vars(req).get("_handler_folder") or os.path.dirname(req.filename))


def add_handler(req: Request, phase: str, target: object, folder: str | None) -> None:
    if phase not in PHASES:
        raise IndexError(f"{phase!r} is not a phase; the phases are {', '.join(PHASES)}")
    req._shared["has_handlers"] = True
    req._added_handlers.setdefault(phase, []).append(Handler(target, folder or current_folder(req)))


def _handlers(req: Request, phase: str) -> Iterator[Callable[[Any], object]]:
    """The phase's functions, with those that are added while it runs."""
    req.phase = phase
    waiting = _configured(req._config, phase)
    for _ in range(MAX_HANDLERS):
        waiting += req._added_handlers.pop(phase, ())
        if not waiting:
            return
        handler = waiting.pop(0)
        req._handler_folder = handler.folder
        yield handler.resolve(req._site, _function_name(phase), req)
    raise RecursionError(f"more than {MAX_HANDLERS} handlers ran as {phase}")


def _call(req: Request, function: Callable[[Any], object]) -> int:
    """Return OK or DECLINED. Any other result ends the request."""
    try:
        result = function(req)
    except _native.Refused:
        raise
    except SERVER_RETURN as ending:
        result = ending.args[0] if ending.args else None
        if len(ending.args) > 1 and ending.args[1]:
            req.status = ending.args[1]
    # False equals OK, and a guard that returns it means the opposite.
    if not isinstance(result, int) or isinstance(result, bool):
        name = getattr(function, "__qualname__", function)
        raise TypeError(f"handler {name} returned {result!r}, not a status such as apache.OK")
    if result not in (OK, DECLINED):
        raise SERVER_RETURN(result)
    if req.next is not None:
        raise SERVER_RETURN(DONE)
    return result


def _run_all(req: Request, phase: str) -> bool:
    """Run every handler. Return whether any took the request."""
    return OK in [_call(req, function) for function in _handlers(req, phase)]


def _run_first(req: Request, phase: str) -> bool:
    """Run handlers until one takes the request. Return whether one did."""
    return any(_call(req, function) == OK for function in _handlers(req, phase))


def _has(req: Request, phase: str) -> bool:
    return bool(req._config.values.get(PHASES[phase]) or req._added_handlers.get(phase))


def _admit(req: Request) -> None:
    """Run the phases that guard a location. Whatever nobody has allowed is refused."""
    _run_all(req, "PythonHeaderParserHandler")
    _run_all(req, "PythonAccessHandler")
    if _has(req, "PythonAuthenHandler"):
        if not _run_first(req, "PythonAuthenHandler"):
            raise SERVER_RETURN(HTTP_UNAUTHORIZED)
    elif req.requires():
        req.log_error("403: this location has `require` but no `authentication_handler`")
        raise SERVER_RETURN(HTTP_FORBIDDEN)
    has_authorizer = _has(req, "PythonAuthzHandler")
    if _run_first(req, "PythonAuthzHandler") or not (has_authorizer or req.requires()):
        return
    for rule, *names in filter(None, (line.split() for line in req.requires())):
        if rule.lower() == "valid-user" or (rule.lower() == "user" and req.user in names):
            return
    raise SERVER_RETURN(HTTP_FORBIDDEN)


def _admit_under(req: Request, locations: list[int]) -> None:
    # If these refuse, their settings stay, so that the challenge is theirs too.
    own, req._config = req._config, config_for(req._site, tuple(locations))
    _admit(req)
    req._config = own


def admit_to_published(req: Request, module: str, names: list[str]) -> None:
    """Apply the guards of every other URL that leads to the same object."""
    spellings = req._locations_of_published(module, "/".join(names))
    if spellings is None:
        raise SERVER_RETURN(HTTP_FORBIDDEN)
    for locations in spellings:
        _admit_under(req, locations)
    req.phase = "PythonHandler"


def run(req: Request) -> None:
    req._shared["has_handlers"] = True
    try:
        if req._direct_locations:
            _admit_under(req, req._direct_locations)
        _admit(req)
        _run_first(req, "PythonTypeHandler")
        _run_all(req, "PythonFixupHandler")
        for name in req._config.values.get("filters", ()):
            req._filters.add(name)
        if req._is_settled or not _run_all(req, "PythonHandler"):
            req.phase = "PythonHandler"
            req._respond_by_default(req.filename)
    except SERVER_RETURN as ending:
        if ending.args[:1] == (HTTP_UNAUTHORIZED,) and not req._streaming:
            _ask_for_password(req)
        raise


def _ask_for_password(req: Request) -> None:
    has_asked = "WWW-Authenticate" in req.err_headers_out or "WWW-Authenticate" in req.headers_out
    if not has_asked and (req.auth_type() or "basic").lower() == "basic":
        req._challenge(req.auth_name() or "Restricted")


def clean_up(req: Request) -> None:
    """After the last byte: log handlers, cleanups, temporary files. One failure stops no other."""
    shared = req._shared

    def attempt(function: Callable[[Any], object], argument: object) -> None:
        try:
            function(argument)
        except (SERVER_RETURN, SystemExit):
            pass
        except Exception as error:
            req.log_error(describe(error))

    def run_phase(phase: str) -> None:
        for function in _handlers(req, phase):
            attempt(function, req)

    # Their locks are gone already; a save from here on must take one again.
    for session in shared.get("sessions", ()):
        session._note_lock_gone()
    if "has_handlers" in shared:
        attempt(run_phase, "PythonLogHandler")
        attempt(run_phase, "PythonCleanupHandler")
    # As in Apache, the last to be registered is the first to run.
    while shared.get("cleanups"):
        attempt(*shared["cleanups"].pop())
    for file in shared.get("uploads", ()):
        file.close()
    for stream in shared.get("streams", ()):
        stream.flush()
    for redirected in shared.get("redirects", ()):
        vars(redirected).clear()
