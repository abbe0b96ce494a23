"""``mod_python.psp``: pages run from Python."""

from __future__ import annotations

import os
import sys
from functools import lru_cache as _lru_cache

from pspages import _native
from pspages._http import endings as _endings
from pspages._http.request import Request, real_request
from pspages._mod_python import Session, apache, util
from pspages._page import components as _components
from pspages._page.module import PageModule

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Callable, Iterable, Mapping
    from typing import Any, NoReturn

    from pspages._http.downloads import Source
    from pspages._http.endings import Prepared

STRING_NAME = "__psp__"
# The key in a session.
FLASHES = "_psp_flashes"


@_lru_cache(1024)
def _beside(own_file: str, name: str) -> tuple[str, str]:
    """The folder of a file, and a name's path from there."""
    folder = os.path.dirname(own_file)
    return folder, os.path.join(folder, name)


class PSP:
    """A page from a file or a string. ``req`` may be any object with ``write``."""

    def __init__(
        self,
        req: Any,
        filename: str | os.PathLike[str] | None = None,
        string: str | bytes | None = None,
        vars: Mapping[str, object] | None = None,
    ) -> None:
        if filename and string:
            raise ValueError("give either filename or string, not both")
        self._request = request = real_request(req)
        self.req, self.vars = req, {} if vars is None else vars
        self.string = string.decode() if isinstance(string, bytes) else string
        own_file = getattr(req, "filename", None) or request.filename
        self._folder, path = _beside(own_file, os.fspath(filename or own_file))
        self.filename: str | None = None
        if self.string is not None and not filename:
            self._page = request._app.page_from_text(self.string, STRING_NAME, self._folder)
            return
        self.filename = path
        try:
            self._page = request._page_at(path)
        except FileNotFoundError:
            request.log_error(f"there is no page {self.filename}", apache.APLOG_WARNING)
            raise apache.SERVER_RETURN(apache.HTTP_NOT_FOUND) from None

    def run(self, vars: Mapping[str, object] | None = None, flush: int = 0) -> None:
        # A page that a module keeps is given each new request by assignment.
        request = self.req if isinstance(self.req, Request) else self._request
        self._page.run(self.req, request, {**self.vars, **(vars or {})})
        if flush:
            self.req.flush()

    def render(self, vars: Mapping[str, object] | None = None) -> str:
        """Run the page, and return its output instead of writing it."""
        request = self.req if isinstance(self.req, Request) else self._request
        names = {**self.vars, **(vars or {})}
        return request._capture(lambda: self._page.run(request, request, names))

    def __str__(self) -> str:
        """Run the page, which writes its own output."""
        self.run()
        return ""

    def display_code(self) -> None:
        from pspages._dev.error_page import listing

        file = self.filename or os.path.join(self._folder, STRING_NAME)
        self.req.write(listing(self._request, file, None if self.filename else self.string), 0)


class PSPInterface:
    """``psp``, inside a page."""

    def __init__(self, req: Any, filename: str) -> None:
        self.req, self.filename = req, filename
        self.error_page: str | None = None

    @property
    def form(self) -> Any:
        return real_request(self.req).form

    def set_error_page(self, filename: str | None) -> None:
        """Relative to this page, or with a leading slash to the site's root."""
        request = real_request(self.req)
        if not filename:
            self.error_page = None
        elif filename.startswith("/"):
            self.error_page = request.document_root() + filename
        else:
            self.error_page = os.path.join(self._folder(), filename)

    def apply_data(self, object: Callable[..., Any], **kw: Any) -> Any:
        return util.apply_fs_data(object, self.form, **{"req": self.req, **kw})

    def redirect(self, location: str, permanent: int = 0, *, status: int | None = None) -> NoReturn:
        """The second argument may be the status, too."""
        if status is None:
            status = permanent if permanent in range(301, 309) else 301 if permanent else 302
        self._end(_endings.prepare_redirect(real_request(self.req), location, status))

    def abort(self, status: int) -> NoReturn:
        _endings.abort(status)

    def only_block(self, name: str) -> None:
        """Make one block the whole response. The code outside blocks still runs."""
        _components.only_block(real_request(self.req), name)

    def json(self, value: object, status: int = 200) -> NoReturn:
        from pspages._http.responses import prepare_json

        response = prepare_json(real_request(self.req), value, status)
        # An error unwinds the blocks around it, so that a transaction rolls back.
        if status >= 400:
            response()
        self._end(response)

    def download(self, path: Source, name: str | None = None, *, inline: bool = False) -> NoReturn:
        """Send a file, bytes or a binary file object. A relative path cannot leave the site."""
        from pspages._http.downloads import prepare

        self._end(prepare(real_request(self.req), self._folder(), path, name, inline))

    def events(self, iterable: Iterable[object]) -> NoReturn:
        """Send server-sent events until there are no more, or the client has left."""
        from pspages._http.responses import send_events

        send_events(real_request(self.req), iterable)

    def event(self, data: object, name: str | None = None, id: object = None) -> object:
        """An item for `events` that has a name or an id."""
        from pspages._http.responses import Event

        return Event(data, name, id)

    def flash(self, text: str) -> None:
        """Keep a message for this visitor's next call of `flashes`."""
        request = real_request(self.req)
        request.session[FLASHES] = [*request.session.get(FLASHES, ()), text]
        vars(request)[FLASHES] = True

    def flashes(self) -> list[str]:
        request = real_request(self.req)
        # A layout asks on every page, which must not give every visitor a session.
        has_cookie = request._session_cookie_name in request.headers_in.get("Cookie", "")
        if not (has_cookie or FLASHES in vars(request)) or FLASHES not in request.session:
            return []
        return list(request.session.pop(FLASHES))

    def _end(self, response: Prepared) -> NoReturn:
        response()

    def _deferring(self, keep: Callable[[Request, Prepared], None]) -> PSPInterface:
        """A copy whose endings hand their response to `keep`, and then do return."""
        copy = object.__new__(type(self))
        vars(copy).update(vars(self), _end=lambda response: keep(real_request(self.req), response))
        return copy

    def _folder(self) -> str:
        is_file = os.path.isabs(self.filename)
        return os.path.dirname(self.filename if is_file else real_request(self.req).filename)


def _translate(path: str, text: str | None) -> str:
    req = _native.current_request()
    app = req._app if req else _native.App.for_template([])
    # Callers may `exec` this with nothing but `req`, as they could mod_python's.
    python = app.translate(os.path.abspath(path), text)
    imports = "from pspages._native import _psp_escape, _psp_relocate, _psp_write"
    if "_some(" in python:
        imports += ", _psp_escape_some, _psp_write_some"
    if "_psp_import(" in python:
        imports += "; from pspages._native import import_file as _psp_import"
    if "_psp_new_ending(" in python:
        imports += "; from pspages._page.ending import Ending as _psp_new_ending"
    return f"{imports}\n{python}"


def parse(filename: str, dir: str | None = None) -> str:
    """The Python that a page's file becomes."""
    return _translate(os.path.join(dir or "", filename), None)


def parsestring(string: str | bytes) -> str:
    """The Python that a page becomes."""
    return _translate(STRING_NAME, string.decode() if isinstance(string, bytes) else string)


def handler(req: Request) -> int:
    """Run the requested file as a page, whatever its extension."""
    app, file = req._app, req.filename
    is_routed = file == req._routed_file
    if not _native.is_file(file) or (is_routed and (app.is_secret(file) or not app.may_run(file))):
        return apache.HTTP_NOT_FOUND
    if is_routed and os.path.basename(file).startswith("_") and req.prev is None:
        return apache.HTTP_NOT_FOUND
    page = PSP(req)
    page._page.check_method(req)
    page.run()
    return apache.OK


PAGE_NAMES = {"PSP": PSP, "Session": Session, "apache": apache, "util": util}

sys.modules[__name__].__class__ = PageModule
