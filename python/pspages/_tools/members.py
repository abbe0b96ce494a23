"""What a page is given, described for the checker and for editors."""

import builtins
import functools
import inspect

from pspages import _page_names
from pspages._http.form import FieldStorage
from pspages._http.request import Request
from pspages._mod_python import Session, psp
from pspages._page import components
from pspages._tools import about

CLASSES = {
    "req": Request,
    "form": FieldStorage,
    "session": Session.BaseSession,
    "psp": psp.PSPInterface,
}
GIVEN_NAMES = {
    *vars(builtins),
    *CLASSES,
    *_page_names.PAGE_NAMES,
    *psp.PAGE_NAMES,
    *components.PAGE_NAMES,
}


@functools.cache
def describe(owner: str) -> list[tuple[str, str]]:
    """Each public member with its description in Markdown."""
    if owner not in CLASSES:
        return list(about.NAMES.items()) if not owner else []
    names = (name for name in dir(CLASSES[owner]) if not name.startswith("_"))
    return [(name, _description(owner, name)) for name in names]


def _description(owner: str, name: str) -> str:
    text = (about.MEMBERS[owner] | about.OLD_MEMBERS[owner]).get(name, "")
    return f"`{signature(owner, name)}`\n\n{text}".strip()


def signature(owner: str, name: str) -> str:
    return f"{owner}.{name}{_parameters(CLASSES[owner], name)}"


def _parameters(owner: type, name: str) -> str:
    try:
        signature = inspect.signature(getattr(owner, name))
    except (TypeError, ValueError):
        return ""
    plain = [each.replace(annotation=each.empty) for each in signature.parameters.values()]
    return str(inspect.Signature(plain[1:]))
