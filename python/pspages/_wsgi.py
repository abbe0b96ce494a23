"""A site as a WSGI application."""

from __future__ import annotations

import os

from pspages._native import App, serve_wsgi

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Iterable
    from wsgiref.types import StartResponse, WSGIApplication, WSGIEnvironment


def wsgi(site: str | os.PathLike[str]) -> WSGIApplication:
    """Serve a folder or a bundle from any WSGI server, or from inside Flask or Django."""
    from pspages._http.wsgi_call import WsgiCall
    from pspages._imports import site_globals

    opened = App.open(site, [], use_environment=True)
    site_globals.prepare(opened)

    def application(environ: WSGIEnvironment, start_response: StartResponse) -> Iterable[bytes]:
        call = WsgiCall(environ, start_response)
        serve_wsgi(opened, call)
        return call.result()

    return application
