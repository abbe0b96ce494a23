"""What ``psp migrate`` calls where Python 2's meaning depends on the data.

Each call can be replaced with plain Python 3 by someone who knows what the data is.
"""

from pspages._py2.numbers import div, divisor, ordered
from pspages._py2.streams import StringIO, data, open, popen, redis, stream, text, urlopen
from pspages._py2.strings import Bytes, decode, encode, join, received

__all__ = [
    "Bytes",
    "StringIO",
    "data",
    "decode",
    "div",
    "divisor",
    "encode",
    "join",
    "open",
    "ordered",
    "popen",
    "received",
    "redis",
    "stream",
    "text",
    "urlopen",
]
