"""Python Server Pages: HTML with ``<% Python %>`` in it."""

from pspages import _old_names
from pspages._errors import PageSyntaxError
from pspages._http.json import tojson
from pspages._native import __version__
from pspages._page.components import capture
from pspages._page_names import escape, raw
from pspages._template import Environment, Template
from pspages._wsgi import wsgi

# Pickles name a function by its module.
capture.__module__ = escape.__module__ = tojson.__module__ = __name__
_old_names.install()

__all__ = [
    "Environment",
    "PageSyntaxError",
    "Template",
    "__version__",
    "capture",
    "escape",
    "raw",
    "tojson",
    "wsgi",
]
