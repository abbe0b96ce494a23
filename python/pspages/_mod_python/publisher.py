"""``mod_python.publisher``: a URL names a module and an object in it."""

from __future__ import annotations

import functools
import inspect
import re
import types
from typing import Any, NoReturn

from pspages._http.request import Request
from pspages._imports import importer as _importer
from pspages._imports.importer import is_site_module as _is_sites
from pspages._imports.loaders import IMPORTER as _IMPORTER
from pspages._mod_python import apache, util
from pspages._mod_python._guards import Gate, is_bare_function

METHODS = ["GET", "POST", "HEAD"]
_ENDS_AS_HTML = re.compile(r"</html\s*>\s*$", re.IGNORECASE)


def handler(req: Request) -> int:
    req.allow_methods(METHODS)
    if req.method not in METHODS:
        return apache.HTTP_METHOD_NOT_ALLOWED
    file, names = req._admit_to_published()
    req.filename = file
    module = _importer.modules_of(req._app).import_file(file)
    gate = Gate(req)
    gate.check(module)
    found: object = module
    for name in names:
        if name.startswith("_"):
            _forbid(req, f"{name!r} starts with an underscore")
        if found is not module and not _is_traversable(found):
            _forbid(req, f"a {type(found).__name__} has no published attributes")
        try:
            found = getattr(found, name)
        except AttributeError:
            return apache.HTTP_NOT_FOUND
        if isinstance(found, types.ModuleType):
            _forbid(req, f"{name!r} is a module")
        gate.check(found)
    _publish(req, found, gate)
    return apache.OK


def _forbid(req: Request, reason: str) -> NoReturn:
    req.log_error(f"403: not published: {reason}", apache.APLOG_WARNING)
    raise apache.SERVER_RETURN(apache.HTTP_FORBIDDEN)


def _is_traversable(found: object) -> bool:
    """Only instances of the site's own classes: a library's objects have dangerous methods."""
    return not isinstance(found, type) and _is_sites(type(found).__module__)


def _is_publishable(found: Any) -> bool:
    if is_bare_function(found):
        return _IMPORTER in found.__globals__
    if isinstance(found, type | types.ModuleType):
        return False
    if not callable(found):
        return True
    if isinstance(found, functools.partial):
        return _is_publishable(found.func)
    if isinstance(found, types.MethodType):
        return _is_sites(getattr(found, "__module__", None)) and not found.__name__.startswith("__")
    inner = inspect.unwrap(found)
    if not isinstance(inner, types.FunctionType):
        return _is_sites(type(inner).__module__)
    # `from shutil import rmtree` must not publish it. A library decorator's wrapper is a closure.
    return _IMPORTER in inner.__globals__ or any(
        _is_sites(getattr(held, "__module__", None)) for held in Gate.enclosed(inner)
    )


def _publish(req: Request, found: Any, gate: Gate) -> None:
    if not _is_publishable(found):
        _forbid(req, f"it is a {type(found).__name__} that the site does not define")
    while callable(found):
        found = _call(req, found)
        if callable(found):
            gate.check(found)
    if found is None:
        return
    body = found if isinstance(found, bytes | bytearray) else str(found)
    if not req._content_type_set and not req._streaming:
        end = body[-100:] if isinstance(body, str) else body[-100:].decode("latin-1")
        is_html = (not body and req.content_type == "text/html") or _ENDS_AS_HTML.search(end)
        req.content_type = "text/html" if is_html else "text/plain"
    req.write(body)


def _call(req: Request, function: Any) -> object:
    arguments = util._arguments_for(function, req.form, {"req": req})
    try:
        return function(**arguments)
    except TypeError as error:
        # With no frame of the function in it, the call itself failed: a field is missing.
        if error.__traceback__ and error.__traceback__.tb_next is None and "missing" in str(error):
            req.log_error(f"400: {error}", apache.APLOG_WARNING)
            raise apache.SERVER_RETURN(apache.HTTP_BAD_REQUEST) from None
        raise
