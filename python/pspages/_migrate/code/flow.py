"""What can be told of a value from the code of its own file."""

import re

from .job import Job
from .tree import Node, callee, keyword, syms, text_of, token

# Their functions take text, as Python 3's built-ins do.
_TEXT_MODULES = (
    *("builtins", "cgi", "commands", "html", "json", "logging", "mod_python", "os", "re"),
    *("simplejson", "string", "textwrap", "xml"),
)


def assigned_value(job: Job, name: Node) -> Node | None:
    """What a variable holds, if only one statement sets it."""
    if name.type != token.NAME or name.value in job.augmented:
        return None
    bindings = job.scopes.bindings(name)
    return job.assignments.get(bindings[0].since) if len(bindings) == 1 else None


def is_bytes(job: Job, node: Node) -> bool:
    node = assigned_value(job, node) or node
    text = text_of(node) if node.type in (token.STRING, syms.power) else ""
    return bool(
        re.fullmatch(r"""(?s)[bB]r?['"].*|.*(\.encode|\.digest|\burandom)\([^()]*\)""", text)
    )


def is_float(node: Node) -> bool:
    if node.type == token.NUMBER:
        return re.fullmatch(r"[\d.]*(\.|\d[eE][-+]?)\d*", node.value) is not None
    if node.type in (syms.atom, syms.term, syms.arith_expr, syms.factor):
        return any(map(is_float, node.children))
    return node.type == syms.power and text_of(node.children[0]) == "float"


def module_taking(job: Job, value: Node) -> str | None:
    """The module whose function gets the value as an argument, if that is not the site's own."""
    argument = value.parent if keyword(value.parent) else value
    if callee(argument) is None:
        return None
    call = argument.parent.parent if argument.parent.type == syms.arglist else argument.parent
    found = next((it for it in job.references if it.last is call.prev_sibling), None)
    top = found.module.partition(".")[0] if found else None
    return None if top is None or job.survey.modules.has_anywhere(top) else top


def may_stay_plain(job: Job, value: Node) -> bool:
    """Whether bytes here go straight to what takes bytes, and so never meet text."""
    if callee(value) == ".write" and text_of(value.parent.parent).startswith("req.write("):
        return True
    return module_taking(job, value) not in (None, *_TEXT_MODULES)
