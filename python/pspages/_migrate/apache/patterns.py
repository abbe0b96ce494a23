"""Translates Apache's wildcards and regular expressions to those of psp.toml."""

import re
import warnings
from collections.abc import Iterator

_TOKEN = re.compile(
    r"\\.|\[\^?\]?(?:\[:\w+:\]|\\.|[^\]\\])*\]|\(\?[^:)<=!>]*[:)<=!>]?[=!]?|\{[\d,]+\}|."
)
_GROUP_OPENING = re.compile(r"\(\?[imsx]*(-[imsx]+)?[:)]|\(\?P?<")
_SHARED_ESCAPES = "AbBdDfnrsStwWxz"


class Unsupported(Exception):
    """Says why a directive cannot be carried over."""


def escape(text: str) -> str:
    return re.sub(r"[\\.+*?()|\[\]{}^$]", r"\\\g<0>", text)


def from_wildcard(wildcard: str) -> str:
    """Not anchored."""
    meanings = {"*": "[^/]*", "?": "[^/]"}
    return "".join(
        _class(part.replace("[!", "[^", 1)) if len(part) > 1 else meanings.get(part, escape(part))
        for part in re.findall(r"\[[^\]]+\]|.", wildcard)
    )


def from_pcre(pattern: str) -> str:
    parts: list[str] = []
    for token in _TOKEN.findall(pattern):
        if token.startswith("(?") and not _GROUP_OPENING.fullmatch(token):
            raise Unsupported("its pattern looks ahead or behind")
        if token.startswith("\\"):
            token = _escaped(token)
        elif token.startswith("["):
            token = _class(token)
        elif token in ("{", "}") or token.startswith("{,"):
            token = escape(token)
        elif token == "+" and parts and parts[-1] in ("*", "+", "?"):
            raise Unsupported("its pattern has a possessive quantifier")
        parts.append(token)
    if matcher("".join(parts)) is None:
        raise Unsupported("its pattern cannot be read")
    return "".join(parts)


def matcher(pattern: str) -> re.Pattern[str] | None:
    """Python's reading of `pattern`, if it has one."""
    pattern = re.sub(r"\(\?<(?=\w)", "(?P<", pattern).replace(r"\z", r"\Z")
    if "(?i)" in pattern:
        pattern = "(?i)" + pattern.replace("(?i)", "")
    with warnings.catch_warnings(action="ignore"):
        try:
            return re.compile(pattern)
        except (re.error, OverflowError):
            return None


def _escaped(token: str) -> str:
    char = token[1]
    if not char.isalnum():
        # To Rust, \< and \> are word boundaries.
        return token if char.isascii() and char not in "<>/" else char
    if char not in _SHARED_ESCAPES:
        raise Unsupported(f"its pattern uses {token}")
    return token


def _class(token: str) -> str:
    """Rust has nested classes and set operators, and lets no range start at the likes of \\w."""
    parts = re.findall(r"\[:\w+:\]|\\.|.", token[1:-1])
    for index, part in enumerate(parts):
        around = parts[max(index - 1, 0) : index + 2]
        if part.startswith("\\"):
            parts[index] = _escaped(part)
        elif part in "[]&~" or (part == "-" and {r"\w", r"\d", r"\s", r"\-"} & set(around)):
            parts[index] = "\\" + part
    return f"[{''.join(parts)}]"


def _alternatives(pattern: str) -> Iterator[list[str]]:
    depth = 0
    tokens: list[str] = []
    for token in _TOKEN.findall(pattern):
        depth += token.startswith("(") - (token.endswith(")") and not token.startswith("\\"))
        if token == "|" and depth == 0:
            yield tokens
            tokens = []
        else:
            tokens.append(token)
    yield tokens


def below(url: str, pattern: str) -> str:
    """In a folder, Apache matches against what follows the folder's URL and a slash."""
    folder = escape(url.rstrip("/"))
    branches = []
    for tokens in _alternatives(pattern):
        if tokens[:1] == ["^"]:
            start, tokens = "/", tokens[1:]
        elif tokens[:5] == list("(^|/)"):
            start, tokens = "(?:/.*?)??(/)", tokens[5:]
        else:
            start = "/.*?"
        if "^" in tokens:
            raise Unsupported("its pattern has a ^ in the middle")
        branches.append(f"^{folder}{start}{''.join(tokens)}")
    return "|".join(branches)


def may_match_under(pattern: str, url: str) -> bool:
    """False only if `pattern` surely matches nothing at or below `url`."""
    for tokens in _alternatives(pattern.removeprefix("(?i)")):
        literal: list[str] = []
        for token in tokens[1:] if tokens[:1] == ["^"] else []:
            if token[0] in "*?{" and literal:
                literal.pop()
            if escape(token[-1]) != token:
                break
            literal.append(token[-1])
        start, folder = "".join(literal).lower(), url.rstrip("/").lower() + "/"
        is_whole = tokens[len(literal) + 1 :] == ["$"]
        if f"{start}/".startswith(folder) or (folder.startswith(start) and not is_whole):
            return True
    return False
