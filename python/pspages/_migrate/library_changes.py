"""What differs in the calls that a site makes, where the report advises another library."""

import re
from pathlib import Path

from .modules import SiteModules, is_installed
from .report import Report
from .source_text import bare, imports_of
from .unit import Unit

_BS4 = {
    r"\.renderContents\b": "renderContents() gives bytes: use decode_contents()",
    r"\.(fetch|first)(Text)?\(": "fetch() and first() are gone: use find_all() and find()",
    r"\b(convertEntities|[A-Z]+_ENTITIES)\b": "entities are always converted: drop convertEntities",
    r"\.attrs\b|\.attrMap\b": "attrs is a dict, not a list of pairs, and attrMap is gone",
    r"\bBeautifulStoneSoup\(": 'BeautifulStoneSoup needs lxml: write BeautifulSoup(text, "xml")',
    r"\bMinimalSoup\b": "MinimalSoup is gone: use BeautifulSoup",
}
_PILLOW = {
    r"\.tostring\(\)|\bImage\.fromstring\b": "tostring and fromstring are tobytes and frombytes",
    r"\bANTIALIAS\b": "ANTIALIAS is LANCZOS",
    r"\.textsize\(": "textsize() is gone: use textbbox()",
    r"(?<!path)\.getsize\(": "a font's getsize() is gone: use getbbox()",
}
_CIPHERS = {
    r"\b(AES|DES3?|Blowfish)\.new\(": "a cipher needs a mode, and bytes for its key and data"
}
_JSON = {
    r"\buse_decimal\s*=|\bloads?\([^()\n]*\bencoding\s*=": "there is no use_decimal or encoding"
}
# By the name that code imports: the library that takes its place, and what differs there.
_CHANGES = {
    "BeautifulSoup": ("bs4", _BS4),
    **dict.fromkeys(("PIL", "Image", "ImageDraw", "ImageFont"), ("Pillow", _PILLOW)),
    "Crypto": ("pycryptodome", _CIPHERS),
    "simplejson": ("json", _JSON),
}


def report_library_changes(
    units: list[Unit], copies: list[Path], modules: SiteModules, report: Report
) -> None:
    """`copies` are the site's copies of libraries."""
    copied = {path.name.removesuffix(".py") for path in copies}
    for unit in (unit for unit in units if not any(map(unit.path.is_relative_to, copies))):
        for name in {module.partition(".")[0] for module, _ in imports_of(unit.python)}:
            if name not in _CHANGES or (modules.finds(name, unit.path) and name not in copied):
                continue
            library, differences = _CHANGES[name]
            if name == "simplejson" and (name in copied or is_installed(name)):
                # It then stays simplejson.
                continue
            code = bare(unit.python)
            for call, difference in differences.items():
                for found in re.finditer(call, code):
                    report.add("breaks", *unit.place(found.start()), f"in {library}, {difference}")
