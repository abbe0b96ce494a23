"""Reads and writes psp.toml."""

import re
import tomllib
from pathlib import Path
from typing import Any

from .encoding import decode, read_bytes
from .report import MigrationError, SourceError

FILE_NAME = "psp.toml"

WHY_PROCESSES = (
    "Each worker runs one request at a time, as under Apache, so no two share globals at once."
)

_SERVER = f"""[server]
# {WHY_PROCESSES}
# "thread" is faster; with it, `psp check` warns of what requests would share.
isolation = "process"
"""
_TLS_NOTE = "# The old server's certificate. Take away the # where this server should speak TLS.\n"
_SECTIONS = ("options", "aliases", "error_documents")
_REPEATED = ("redirect", "rewrite", "location")


def read_settings(path: Path) -> dict[str, Any]:
    try:
        return tomllib.loads(decode(read_bytes(path), "strict"))
    except (SourceError, UnicodeError, tomllib.TOMLDecodeError) as error:
        raise MigrationError(f"{path}: {error}") from error


def render_settings(settings: dict[str, Any]) -> str:
    plain = {
        key: value
        for key, value in settings.items()
        if key not in (*_SECTIONS, *_REPEATED, "server")
    }
    blocks = [_pairs({"version": 1} | plain)]
    server = dict(settings.get("server", {}))
    tls = [f"# {_pair(key, server.pop(key))}\n" for key in ("cert", "key") if key in server]
    blocks.append(_SERVER + _pairs(server) + (_TLS_NOTE + "".join(tls) if tls else ""))
    blocks += [f"[{name}]\n{_pairs(settings[name])}" for name in _SECTIONS if name in settings]
    for name in _REPEATED:
        blocks += [f"[[{name}]]\n{_pairs(_tidy(table))}" for table in settings.get(name, [])]
    return "\n".join(blocks)


def _tidy(table: dict[str, Any]) -> dict[str, Any]:
    return {
        key: value[0] if key.endswith("handler") and len(value) == 1 else value
        for key, value in table.items()
    }


def _pairs(table: dict[str, Any]) -> str:
    return "".join(f"{_pair(key, value)}\n" for key, value in table.items())


def _pair(key: str, value: object) -> str:
    return f"{key if re.fullmatch(r'[A-Za-z0-9_-]+', key) else toml_string(key)} = {_value(value)}"


def _value(value: object) -> str:
    if isinstance(value, str):
        return toml_string(value)
    if isinstance(value, list):
        return f"[{', '.join(map(_value, value))}]"
    if isinstance(value, dict):
        return f"{{ {', '.join(_pair(key, each) for key, each in value.items())} }}"
    return str(value).lower()


def toml_string(text: str) -> str:
    if "\\" in text and "'" not in text and text.isprintable():
        return f"'{text}'"
    escaped = re.sub(r'["\\]', r"\\\g<0>", text)
    return '"' + re.sub(r"[\0-\x1f\x7f]", lambda char: f"\\u{ord(char[0]):04x}", escaped) + '"'
