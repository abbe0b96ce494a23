"""Python Server Pages: HTML with ``<% Python %>`` in it."""

from pspages import _old_names
from pspages._errors import PageSyntaxError
from pspages._http.endings import abort, redirect
from pspages._http.json import tojson
from pspages._http.request import Request
from pspages._native import __version__
from pspages._page.components import capture
from pspages._page_names import escape, raw
from pspages._template import Environment, Template
from pspages._wsgi import wsgi

# Pickles name a function by its module.
capture.__module__ = escape.__module__ = tojson.__module__ = __name__
abort.__module__ = redirect.__module__ = __name__
_old_names.install()

__all__ = [
    "Environment",
    "Form",
    "PageSyntaxError",
    "Request",
    "Session",
    "Template",
    "__version__",
    "abort",
    "capture",
    "escape",
    "raw",
    "redirect",
    "tojson",
    "wsgi",
]

TYPE_CHECKING = False
if TYPE_CHECKING:
    from pspages._http.form import FieldStorage as Form
    from pspages._mod_python.Session import BaseSession as Session
else:

    def __getattr__(name: str) -> type:
        """These two are imported when they are asked for, since a template needs neither."""
        if name == "Form":
            from pspages._http.form import FieldStorage

            return FieldStorage
        if name == "Session":
            from pspages._mod_python.Session import BaseSession

            return BaseSession
        raise AttributeError(f"module 'pspages' has no attribute {name!r}")
