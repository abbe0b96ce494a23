"""Python 2's division, and its order of unlike things."""

import operator
from collections.abc import Callable
from numbers import Number
from typing import Any


def div(left: Any, right: Any) -> Any:
    """``left / right``, rounded down if both are integers."""
    return left // right if _is_integer(left) and _is_integer(right) else left / right


def _is_integer(value: object) -> bool:
    if isinstance(value, int):
        return type(value).__truediv__ is int.__truediv__
    # NumPy's numbers and arrays.
    return getattr(getattr(value, "dtype", None), "kind", None) in ("b", "i", "u")


class _Divisor(int):
    def __rtruediv__(self, left: Any) -> Any:
        return div(left, int(self))


def divisor(right: Any) -> Any:
    """For ``left /= divisor(right)``, which then rounds down if both are integers."""
    return _Divisor(right) if isinstance(right, int) else right


def _rank(value: object) -> tuple[int, str]:
    if value is None or isinstance(value, Number):
        return int(value is not None), ""
    return 2, "str" if isinstance(value, str | bytes) else type(value).__name__


def _comparison(compare: Callable[[Any, Any], Any]) -> Callable[["ordered", object], Any]:
    def method(self: "ordered", other: object) -> Any:
        left, right = self.value, other.value if isinstance(other, ordered) else other
        try:
            return compare(left, right)
        except TypeError:
            if _rank(left) == _rank(right) and left is not None:
                raise
            return compare(_rank(left), _rank(right))

    return method


class ordered:
    """A value for ``<`` and its kin: ``None`` is least, then come numbers, then other types."""

    __slots__ = ("value",)

    def __init__(self, value: object) -> None:
        self.value = value

    __lt__ = _comparison(operator.lt)
    __le__ = _comparison(operator.le)
    __gt__ = _comparison(operator.gt)
    __ge__ = _comparison(operator.ge)
