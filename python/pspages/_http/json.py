"""JSON, in and out."""

from __future__ import annotations

from pspages import _native
from pspages._errors import blame_client
from pspages._page_names import raw

_UNSAFE_IN_HTML = {ord(letter): f"\\u{ord(letter):04x}" for letter in "<>&'"}


def dumps(value: object) -> str:
    import json

    return json.dumps(value, allow_nan=False, default=_simplified)


def _simplified(value: object) -> object:
    import dataclasses
    from decimal import Decimal
    from uuid import UUID

    # SQLAlchemy's rows. On the type, since a row has an attribute for each column.
    if to_dict := getattr(type(value), "_asdict", None):
        return to_dict(value)
    if hasattr(value, "isoformat"):
        return value.isoformat()
    if isinstance(value, Decimal | UUID):
        return str(value)
    if dataclasses.is_dataclass(value) and not isinstance(value, type):
        return dataclasses.asdict(value)
    # Such as a row from a database.
    if hasattr(value, "keys") and hasattr(value, "__getitem__"):
        return {key: value[key] for key in value.keys()}  # noqa: SIM118 - a row iterates its values
    raise TypeError(f"a {type(value).__name__} cannot be written as JSON")


def tojson(value: object) -> raw:
    """JSON that is safe inside ``<script>`` and in an attribute with single quotes."""
    return raw(dumps(value).translate(_UNSAFE_IN_HTML))


def of_body(req: _native.Request) -> object:
    import json

    kind = _native.parse_header(req.headers_in.get("Content-Type", ""))[0]
    if kind != "application/json" and not kind.endswith("+json"):
        absent = AttributeError("req.json is absent, since the request's body is not JSON")
        raise blame_client(absent, 415, "The body must be JSON.")
    if req._body_length() > req._app.settings["limits"]["form_data"]:
        raise _native.Refused(413, "the JSON body is over `form_data` in [limits]")
    try:
        return json.loads(req._whole_body(), parse_float=_finite, parse_constant=_finite)
    except (ValueError, RecursionError) as error:
        raise _native.Refused(400, f"the JSON body is malformed: {error}") from None


def _finite(text: str) -> float:
    import math

    if not math.isfinite(number := float(text)):
        raise ValueError(f"{text[:20]} is not a finite number")
    return number
