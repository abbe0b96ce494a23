"""``mod_python.psp``: pages run from Python."""

from __future__ import annotations

import os
import sys

from pspages import _native
from pspages._mod_python import Session, apache, util
from pspages._page_module import PageModule
from pspages._request import Request, real_request

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Callable, Mapping
    from typing import Any, NoReturn

STRING_NAME = "__psp__"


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
        self._folder = os.path.dirname(own_file)
        self.filename: str | None = None
        if self.string is not None and not filename:
            self._page = request._app.page_from_text(self.string, STRING_NAME, self._folder)
            return
        self.filename = os.path.join(self._folder, filename or own_file)
        try:
            self._page = request._app.page(self.filename)
        except FileNotFoundError:
            request.log_error(f"there is no page {self.filename}", apache.APLOG_WARNING)
            raise apache.SERVER_RETURN(apache.HTTP_NOT_FOUND) from None

    def run(self, vars: Mapping[str, object] | None = None, flush: int = 0) -> None:
        # A page that a module keeps is given each new request by assignment.
        request = self.req if isinstance(self.req, Request) else self._request
        self._page.run(self.req, request, {**self.vars, **(vars or {})})
        if flush:
            self.req.flush()

    def __str__(self) -> str:
        """Run the page, which writes its own output."""
        self.run()
        return ""

    def display_code(self) -> None:
        from pspages._debug import listing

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
            page = self.filename if os.path.isabs(self.filename) else request.filename
            self.error_page = os.path.join(os.path.dirname(page), filename)

    def apply_data(self, object: Callable[..., Any], **kw: Any) -> Any:
        return util.apply_fs_data(object, self.form, **{"req": self.req, **kw})

    def redirect(self, location: str, permanent: int = 0) -> NoReturn:
        util.redirect(self.req, location, permanent)


def _translate(path: str, text: str | None) -> str:
    req = _native.current_request()
    app = req._app if req else _native.App.for_template(False, False)
    # Callers may `exec` this with nothing but `req`, as they could mod_python's.
    imports = "from pspages._native import _psp_escape, _psp_relocate, _psp_write\n"
    return imports + app.translate(os.path.abspath(path), text)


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
    if not os.path.isfile(file) or (is_routed and (app.is_secret(file) or not app.may_run(file))):
        return apache.HTTP_NOT_FOUND
    if is_routed and os.path.basename(file).startswith("_") and req.prev is None:
        return apache.HTTP_NOT_FOUND
    PSP(req).run()
    return apache.OK


PAGE_NAMES = {"PSP": PSP, "Session": Session, "apache": apache, "util": util}

sys.modules[__name__].__class__ = PageModule
