"""What a page is given, described for the checker and for editors."""

import builtins
import functools
import inspect

from pspages import _page_names
from pspages._http.form import FieldStorage
from pspages._http.request import Request
from pspages._mod_python import Session, psp
from pspages._page import components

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

# By owner and name. The members that are left out are mod_python's rarer ones, and those of `dict`.
ABOUT = {
    "": {
        "req": "The request, and the response's status and headers.",
        "form": "The fields of the query and of a posted form.",
        "session": "The visitor's session: a dict that is saved by itself.",
        "psp": "Redirects, other responses and error pages.",
        "escape": "Escapes text for HTML. The result is not escaped again.",
        "raw": "Marks text as HTML, which is not escaped.",
        "tojson": "JSON that is safe in a script, and in an attribute with single quotes.",
        "capture": "Calls a function, and returns what it writes as safe HTML.",
        "PSP": "Another page, to run or render from this one.",
    },
    "req": {
        "args": "The query string, or None.",
        "construct_url": "A whole URL for a path on this host.",
        "content_type": "The response's type. A charset in it sets the output's encoding.",
        "document_root": "The site's folder.",
        "err_headers_out": "Response headers that are sent with an error too.",
        "filename": "The requested file.",
        "flush": "Sends the headers and the output so far.",
        "get_options": "The `options` of psp.toml that hold here.",
        "headers_in": "The request's headers, whose names ignore case.",
        "headers_out": "The response's headers.",
        "hostname": "From the Host header, which the visitor chooses.",
        "internal_redirect": "Answers with another URL of the site.",
        "is_https": "Whether the visitor came over TLS.",
        "json": "The parsed body. Absent unless its type is JSON.",
        "log_error": "Writes to the server's log.",
        "method": "Such as GET or POST.",
        "params": "The values for names such as `[id].psp`.",
        "path_info": "What follows the page's name in the URL.",
        "read": "Bytes of the request's body.",
        "register_cleanup": "Calls a function after the response.",
        "status": "The response's status.",
        "uri": "The URL's decoded path.",
        "user": "The name that an authentication handler has accepted.",
        "useragent_ip": "The visitor's address, also behind a trusted proxy.",
        "write": "Adds text or bytes to the output, as they are.",
    },
    "form": {
        "get": "A field, a list if it is repeated, or the default. With `type`, a converted value.",
        "getfirst": "The first field of a name, or the default.",
        "getlist": "Every field of a name.",
        "items": "Every name and field, in order.",
        "keys": "The fields' names.",
        "list": "Every field, in order.",
    },
    "session": {
        "id": "The session's id.",
        "invalidate": "Deletes the session and its cookie, as at logout.",
        "is_new": "Whether this request has made it.",
        "regenerate_id": "Gives the session a new id, as at login.",
        "reload": "Reads it anew. With `lock`, becomes its writer.",
        "save": "Saves it now, and not only at the request's end.",
        "set_timeout": "How many seconds it lasts unused.",
        "unlock": "Saves it, and lets the visitor's other requests go on.",
    },
    "psp": {
        "apply_data": "Calls a function with the fields that it has parameters for.",
        "download": "Sends a file as an attachment, and ends the page.",
        "events": "Sends server-sent events, and ends the page.",
        "flash": "Keeps a message for the visitor's next page.",
        "flashes": "The waiting messages, once.",
        "json": "Sends JSON, and ends the page.",
        "only_block": "Makes one block the whole response.",
        "redirect": "Sends the visitor elsewhere, and ends the page.",
        "set_error_page": "Names the page that takes over if this one fails.",
    },
}


@functools.cache
def describe(owner: str) -> list[tuple[str, str]]:
    """Each public member with its description in Markdown."""
    if owner not in CLASSES:
        return list(ABOUT[""].items()) if not owner else []
    names = (name for name in dir(CLASSES[owner]) if not name.startswith("_"))
    return [(name, _description(owner, name)) for name in names]


def _description(owner: str, name: str) -> str:
    heading = f"`{owner}.{name}{_parameters(CLASSES[owner], name)}`"
    return f"{heading}\n\n{ABOUT[owner].get(name, '')}".strip()


def _parameters(owner: type, name: str) -> str:
    try:
        signature = inspect.signature(getattr(owner, name))
    except (TypeError, ValueError):
        return ""
    plain = [each.replace(annotation=each.empty) for each in signature.parameters.values()]
    return str(inspect.Signature(plain[1:]))
