"""Settles mixed tabs and spaces the way Python 2 read them."""

import re

from ..edits import Edit, apply
from .dialect import python3_error

_STRING_OR_INDENT = re.compile(
    r"""
    (?P<indent> (?:\A|(?<=[\r\n])) [ \t]+ (?=[^\s\#]) )
    | \# [^\r\n]*
    | (?P<quote> \"\"\" | ''' | " | ' ) (?: \\. | [^\\] )*? (?P=quote)
    """,
    re.VERBOSE | re.DOTALL,
)


def expand_mixed_tabs(python: str) -> str:
    """Changes nothing where Python 3 accepts the indentation, and nothing inside a string."""
    if not isinstance(python3_error(python), IndentationError):
        return python
    indents = (found for found in _STRING_OR_INDENT.finditer(python) if found["indent"])
    return apply(python, (Edit(*found.span(), found[0].expandtabs(8)) for found in indents))
