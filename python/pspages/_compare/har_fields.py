"""The JSON objects of a HAR file. Browsers leave out fields that the format requires."""

from typing import TypeVar

from .client import CompareError

_Value = TypeVar("_Value")
_KINDS = {str: "a string", int: "a whole number", list: "a list", dict: "an object"}
# windows-1252 as browsers know it, with the five bytes that Python's codec lacks.
_TO_LATIN_1 = {
    ord(char): byte
    for byte in range(0x80, 0xA0)
    for char in bytes([byte]).decode("cp1252", "ignore")
}


class Fields:
    def __init__(self, value: object, place: str) -> None:
        """`place` begins error messages."""
        if not isinstance(value, dict):
            raise CompareError(f"{place} is not an object")
        self._values: dict[str, object] = value
        self.place = place

    def get(self, name: str, default: _Value) -> _Value:
        value = self._values.get(name)
        if value is None:
            return default
        if not isinstance(value, type(default)):
            raise CompareError(f"{self.place}.{name} is not {_KINDS[type(default)]}")
        return value

    def required(self, name: str) -> str:
        if value := self.get(name, ""):
            return value
        raise CompareError(f"{self.place}.{name} is missing")

    def child(self, name: str) -> "Fields":
        return Fields(self.get(name, dict[str, object]()), f"{self.place}.{name}")

    def children(self, name: str) -> list["Fields"]:
        values = self.get(name, list[object]())
        return [Fields(each, f"{self.place}.{name}[{at}]") for at, each in enumerate(values)]

    def headers(self) -> dict[str, str]:
        found: dict[str, str] = {}
        for header in self.children("headers"):
            name, value = header.get("name", "").title(), header.get("value", "")
            found[name] = f"{found[name]}, {value}" if found.get(name, value) != value else value
        return found


def readings(text: str) -> list[bytes]:
    """The bytes that a browser may have decoded to this text, UTF-8 first."""
    found = []
    for each, encoding in [(text, "utf-8"), (text.translate(_TO_LATIN_1), "latin-1")]:
        try:
            found.append(each.encode(encoding))
        except UnicodeEncodeError:
            continue
    return found
