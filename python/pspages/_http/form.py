"""The request's one form: ``form``, ``req.form`` and every ``util.FieldStorage(req)``."""

from __future__ import annotations

import builtins
from collections.abc import Callable, Iterator
from io import BytesIO

from pspages import _native
from pspages._errors import blame_client
from pspages._http.request import Request, real_request
from pspages._served import current_app

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import IO, Any, Self

# The first few uploads stay in memory while they are this small.
SMALL_UPLOAD = 256 << 10
UPLOADS_IN_MEMORY = 16


class Flag(int):
    """A truth value that may be read or called: ``field.is_file`` and ``field.is_file()``."""

    __module__ = "pspages.types"

    def __call__(self) -> bool:
        return bool(self)

    def __repr__(self) -> str:
        return repr(bool(self))


class FieldBase:
    name: str | None = None
    filename: str | None = None
    type: str | None = "text/plain"
    disposition: str | None = None
    disposition_options: dict[str, str]
    headers: Any
    file: Any

    def __getattr__(self, name: str) -> Any:
        if name not in ("type_options", "disposition_options", "headers"):
            raise AttributeError(f"a form field has no attribute {name!r}")
        return vars(self).setdefault(name, {})

    @property
    def is_file(self) -> Flag:
        return Flag(bool(self.filename))

    def __repr__(self) -> str:
        return f"Field({self.name!r}, {self.value!r})"

    def _describe(self, headers: list[tuple[str, str]]) -> None:
        found = self.headers = _native.table(dict(headers))
        self.type, self.type_options = _native.parse_header(found.get("Content-Type", "text/plain"))
        self.disposition, self.disposition_options = _native.parse_header(
            found["Content-Disposition"]
        )


class StringField(FieldBase, str):
    """A text field: a ``str`` that also has ``value``, ``name`` and ``file``."""

    __module__ = "pspages.types"

    @property
    def value(self) -> str:
        return str.__str__(self)

    def __getattr__(self, name: str) -> Any:
        if name == "file":
            return vars(self).setdefault(name, BytesIO(self.encode()))
        return super().__getattr__(name)

    def __reduce__(self) -> tuple[Any, ...]:
        return StringField, (self.value,), {"name": self.name}


class Field(FieldBase):
    """An uploaded file."""

    __module__ = "pspages.types"

    def __init__(
        self,
        name: str | None,
        file: IO[bytes] | None = None,
        ctype: str | None = "text/plain",
        type_options: dict[str, str] | None = None,
        disp: str | None = None,
        disp_options: dict[str, str] | None = None,
        headers: object = None,
    ) -> None:
        self.name, self.file, self.type, self.disposition = name, file, ctype, disp
        self.type_options, self.disposition_options = type_options or {}, disp_options or {}
        self.headers = headers or {}
        self.filename = self.disposition_options.get("filename")

    def __getattr__(self, name: str) -> Any:
        if name != "value":
            return super().__getattr__(name)
        if self.file is None:
            return None
        self.file.seek(0)
        value = self.file.read()
        self.file.seek(0)
        if isinstance(value, bytes) and (app := current_app()) and app.settings["legacy_bytes"]:
            from pspages._py2.strings import Bytes

            return Bytes(value)
        return value


def _text_field(name: str, value: str) -> StringField:
    field = StringField(value)
    field.name = name
    return field


def multipart_field(
    name: str,
    value: str,
    as_sent: bytes | None,
    filename: str | None,
    file: Any,
    headers: list[tuple[str, str]],
) -> Field | StringField:
    """`as_sent` is the content of a part that is no upload, where that is not `value` in UTF-8."""
    field = Field(name) if filename else _text_field(name, value)
    field.filename = filename
    field._describe(headers)
    field.disposition_options |= (
        {"name": name, "filename": filename} if filename else {"name": name}
    )
    if file is None and as_sent is not None:
        file = BytesIO(as_sent)
    if file is not None:
        field.file = file
        if hasattr(file, "seek"):
            file.seek(0)
    return field


def upload_file(earlier_uploads: int) -> IO[bytes]:
    from tempfile import SpooledTemporaryFile, TemporaryFile

    if earlier_uploads < UPLOADS_IN_MEMORY:
        return SpooledTemporaryFile(SMALL_UPLOAD)
    return TemporaryFile()


class FieldList(list["Any"]):
    """Fields in order, with an index by name that any change makes stale."""

    __module__ = "pspages.types"

    _table: dict[str, list[Any]] | None = None

    def table(self) -> dict[str, list[Any]]:
        if self._table is None:
            table: dict[str, list[Any]] = {}
            for field in self:
                table.setdefault(field.name, []).append(field)
            self._table = table
        return self._table


def _dropping_index(name: str) -> Callable[..., object]:
    def method(self: FieldList, *args: Any, **kwargs: Any) -> object:
        self._table = None
        return getattr(list, name)(self, *args, **kwargs)

    return method


for _name in (
    "__delitem__", "__iadd__", "__imul__", "__setitem__", "append", "clear", "extend", "insert",
    "pop", "remove", "reverse", "sort",
):  # fmt: skip
    setattr(FieldList, _name, _dropping_index(_name))


class FieldStorage:
    """The query's fields and then the body's. A name with several values gives a list."""

    __module__ = "pspages.types"
    _req: Request
    _list: FieldList | None = None

    def __new__(cls, *args: Any, **kwargs: Any) -> Self:
        if cls is not FieldStorage or not (args or kwargs):
            return super().__new__(cls)
        form, fields = cls._select(*args, **kwargs)
        return form if fields is form._list else super().__new__(cls)  # type: ignore[return-value]

    def __init__(
        self,
        req: object,
        keep_blank_values: int = 0,
        strict_parsing: int = 0,
        file_callback: Callable[[str], Any] | None = None,
        field_callback: Callable[[], Any] | None = None,
    ) -> None:
        _, self._list = self._select(
            req, keep_blank_values, strict_parsing, file_callback, field_callback
        )

    @classmethod
    def _select(
        cls,
        req: object,
        keep_blank_values: int = 0,
        strict_parsing: int = 0,
        file_callback: Callable[[str], Any] | None = None,
        field_callback: Callable[[], Any] | None = None,
    ) -> tuple[FieldStorage, FieldList]:
        """The shared form, and its fields: the same list unless blank ones are left out."""
        form: FieldStorage = real_request(req)._shared_form
        if form._list is None:
            form._list = FieldList(form._req._fields(file_callback or None, field_callback or None))
        if keep_blank_values:
            return form, form._list
        kept = FieldList(field for field in form._list if field != "" or field.disposition)
        return form, kept if len(kept) < len(form._list) else form._list

    @property
    def list(self) -> FieldList:
        if self._list is None:
            self._list = FieldList(self._req._fields(None, None))
        return self._list

    @list.setter
    def list(self, fields: builtins.list[Any]) -> None:
        self._list = FieldList(fields)

    def __getstate__(self) -> dict[str, Any]:
        """The fields without the request. Sessions hold this, so it cannot change."""
        for field in self.list:
            if isinstance(field, Field) and field.filename:
                raise TypeError(
                    f"the form has an upload, {field.name!r}, which ends with its request"
                )
        own = {name: value for name, value in vars(self).items() if name not in ("_req", "_list")}
        return {**own, "list": [*self.list]}

    def __setstate__(self, state: dict[str, Any]) -> None:
        for name, value in state.items():
            setattr(self, name, value)

    def __copy__(self) -> Self:
        copied = object.__new__(type(self))
        vars(copied).update(vars(self))
        return copied

    def __getitem__(self, key: str) -> Any:
        found = self.list.table().get(key)
        if found is None:
            raise blame_client(KeyError(key), 400, f"The form has no field {key!r}.")
        return found[0] if len(found) == 1 else found[:]

    def __setitem__(self, key: str, value: object) -> None:
        self.list[:] = [field for field in self.list if field.name != key]
        self.add_field(key, value)

    def __delitem__(self, key: str) -> None:
        if key not in self:
            raise KeyError(key)
        self.list[:] = [field for field in self.list if field.name != key]

    def __contains__(self, key: object) -> bool:
        return key in self.list.table()

    has_key = __contains__

    def __iter__(self) -> Iterator[str]:
        return iter(self.keys())

    def __len__(self) -> int:
        return len(self.list.table())

    def __repr__(self) -> str:
        return repr(self.list.table())

    def add_field(self, name: str, value: object) -> None:
        self.list.append(
            _text_field(name, value.decode() if isinstance(value, bytes) else str(value))
        )

    def clear(self) -> None:
        self.list.clear()

    def get(
        self, name: str, default: object = None, type: Callable[[Any], object] | None = None
    ) -> Any:
        """With `type`, what that makes of the first value, or the default if it cannot."""
        if name not in self:
            return default
        try:
            return self[name] if type is None else type(self.getfirst(name))
        except (ValueError, TypeError, ArithmeticError):
            return default

    def getfirst(self, name: str, default: object = None) -> Any:
        return self.list.table().get(name, (default,))[0]

    def getlist(self, name: str) -> builtins.list[Any]:
        return [*self.list.table().get(name, ())]

    def keys(self) -> builtins.list[str]:
        return [*self.list.table()]

    def values(self) -> builtins.list[Any]:
        return [*self.list]

    def items(self) -> builtins.list[tuple[str, Any]]:
        """Every field, in order, repeats included."""
        return [(field.name, field) for field in self.list]
