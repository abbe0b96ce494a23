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


def without_prefix(pattern: str, prefix: str) -> list[str]:
    """Patterns for what follows `prefix`, which match wherever `pattern` matches the whole URL."""
    if not prefix:
        return [pattern]
    flags = "(?i)" if pattern.startswith("(?i)") else ""
    folder, found = f"{prefix}/", []
    for tokens in _alternatives(pattern.removeprefix(flags)):
        if "".join(tokens).startswith(("^.*", ".*")):
            tokens = tokens[tokens.index("*") + 1 :]
            tokens = tokens[tokens[:1] == ["?"] :]
        is_anchored = tokens[:1] == ["^"]
        rest = tokens[is_anchored:]
        start = _literal_start(rest).lower() if flags else _literal_start(rest)
        around = folder.lower() if flags else folder
        if (
            "^" in rest
            or "\\A" in rest
            or any(re.fullmatch(r"\(\?[\w-]+\)", each) for each in rest)
        ):
            raise Unsupported("its pattern cannot be told from the site's prefix")
        # A match may begin at any of these places in the prefix.
        for at in range(1 if is_anchored else len(prefix)):
            if start.startswith(around[at:]):
                found.append("^" + "".join(rest[len(prefix) - at :]))
            elif around[at:].startswith(start):
                raise Unsupported("its pattern cannot be told from the site's prefix")
        if not is_anchored:
            found.append("".join(rest))
    return [flags + each for each in found]


def _literal_start(tokens: list[str]) -> str:
    """What every match begins with."""
    literal: list[str] = []
    for token in tokens:
        if token[0] in "*?{+" and literal:
            literal.pop()
        if escape(token[-1]) != token:
            break
        literal.append(token[-1])
    return "".join(literal)


def may_match_under(pattern: str, url: str) -> bool:
    """False only if `pattern` surely matches nothing at or below `url`."""
    for tokens in _alternatives(pattern.removeprefix("(?i)")):
        start = _literal_start(tokens[1:] if tokens[:1] == ["^"] else []).lower()
        folder = url.rstrip("/").lower() + "/"
        is_whole = tokens[len(start) + 1 :] == ["$"]
        if f"{start}/".startswith(folder) or (folder.startswith(start) and not is_whole):
            return True
    return False
