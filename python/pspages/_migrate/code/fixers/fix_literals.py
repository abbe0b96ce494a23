"""String literals whose escapes stood for bytes."""

import ast
import re
import warnings

from pspages._py2.strings import CONTROL, codec_of_strings

from ..data_names import HIGH_ESCAPE
from ..flow import may_stay_plain, module_taking
from ..job import Job
from ..tree import Node, nodes, offset, syms, token

_ESCAPES = re.compile(rf"\\\\|((?:{HIGH_ESCAPE})+)")


def fix_literals(job: Job) -> None:
    for literal in _literals(job):
        parts = literal.children or [literal]
        prefixes = {re.split("['\"]", part.value)[0].lower() for part in parts}
        is_marked = not prefixes.isdisjoint({"b", "br"})
        is_unicode = "unicode_literals" in job.futures or not prefixes <= {"", "r", "b", "br"}
        runs = [
            run for part in parts if part.value[0] in "'\"" for run in _ESCAPES.findall(part.value)
        ]
        if not is_marked and (is_unicode or not any(runs)):
            continue
        if module_taking(job, literal) == "re":
            if not is_marked:
                job.note(literal, "these escapes matched bytes, and now match characters")
        elif not is_marked and all(map(_spells_text, parts)):
            for part in (part for part in parts if part.value[0] in "'\""):
                part.value = _ESCAPES.sub(_as_characters, part.value)
        else:
            for part in parts:
                part.value = _as_bytes_literal(job, part)
            if not may_stay_plain(job, literal):
                job.wrap_in_py2("Bytes", literal)


def _literals(job: Job) -> list[Node]:
    """Neighbouring strings count as one. Docstrings and the page's own text do not count."""
    found = {}
    for string in filter(job.is_written, nodes(job.tree, token.STRING)):
        is_joined = all(part.type == token.STRING for part in string.parent.children)
        literal = string.parent if is_joined else string
        if literal.parent.type != syms.simple_stmt:
            found[id(literal)] = literal
    return list(found.values())


def _value(literal: str) -> bytes:
    with warnings.catch_warnings(action="ignore"):
        return bytes(ast.literal_eval("b" + re.sub(r"[^\0-\x7f]", "?", literal)))


def _spells_text(part: Node) -> bool:
    try:
        return not CONTROL.search(_value(part.value).decode())
    except UnicodeDecodeError:
        return False


def _as_characters(found: re.Match[str]) -> str:
    if not found[1]:
        return found[0]
    codes = map(ord, _value(f"'{found[1]}'").decode())
    return "".join(f"\\u{code:04x}" if code < 0x10000 else f"\\U{code:08x}" for code in codes)


def _as_bytes_literal(job: Job, part: Node) -> str:
    """Such a literal may hold only ASCII, so other characters become their bytes in the file."""
    codec = codec_of_strings(job.unit.sources[job.unit.place(offset(part))[0]].encoding)

    def escaped(found: re.Match[str]) -> str:
        return "".join(f"\\x{byte:02x}" for byte in found[0].encode(codec))

    return "b" + re.sub(r"[^\0-\x7f]+", escaped, part.value.lstrip("bB"))
