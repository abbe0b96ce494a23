"""Files, pipes, sockets and clients that take text and bytes alike, as in Python 2."""

import builtins
import codecs
import io
import os
from collections.abc import Callable, Iterable, Iterator
from typing import Any, Self

from pspages._py2.strings import (
    Bytes,
    each_bytes,
    is_called_by_site,
    received,
    site_encoding,
    to_bytes,
    to_text,
)


@io.IOBase.register
class Stream:
    """Stands in for a file or a connection. `convert` is applied to the bytes that it gives."""

    def __init__(self, file: Any, convert: Callable[[bytes], object], owner: Any = None) -> None:
        self.file, self._convert = file, convert
        self._owner = file if owner is None else owner

    def __getattr__(self, name: str) -> Any:
        member = getattr(self._owner, name)
        if name.startswith("read_") and _is_connection(self.file):
            # As telnetlib's `read_until` and its kin.
            return lambda *given, **named: self._given(member(*map(to_bytes, given), **named))
        return member

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *error: object) -> None:
        self._owner.close()

    def __iter__(self) -> Iterator[Any]:
        # A generator keeps this object, and with it a pipe, open.
        return (self._given(line) for line in self.file)

    def __next__(self) -> Any:
        return self._given(next(self.file))

    def read(self, *arguments: Any, **named: Any) -> Any:
        data = self.file.read(*arguments, **named)
        if not isinstance(data, bytes):
            return data
        if (*arguments, *named.values()) in ((), (-1,), (None,)):
            return self._convert(data)
        if self._convert is to_text and not is_called_by_site():
            return self._whole_characters(data)
        # As text, ASCII has the same length.
        return received(data) if self._convert is to_text and data.isascii() else Bytes(data)

    def readline(self, *arguments: Any, **named: Any) -> Any:
        return self._given(self.file.readline(*arguments, **named))

    def readlines(self, *arguments: Any, **named: Any) -> Any:
        return self._given(self.file.readlines(*arguments, **named))

    def recv(self, *arguments: Any, **named: Any) -> Any:
        return self._given(self.file.recv(*arguments, **named))

    def recvfrom(self, *arguments: Any, **named: Any) -> Any:
        return self._given(self.file.recvfrom(*arguments, **named))

    def communicate(self, input: Any = None, timeout: float | None = None) -> Any:
        is_text = getattr(self.file, "text_mode", False)
        return self._given(self.file.communicate(input if is_text else to_bytes(input), timeout))

    def write(self, *arguments: Any, **named: Any) -> Any:
        written = self.file.write(*self._taken(arguments), **named)
        # Python 2 did not buffer a pipe, and code may now wait for the answer.
        if self._convert is received and isinstance(self.file, io.BufferedWriter):
            self.file.flush()
        return written

    def writelines(self, lines: Iterable[Any]) -> Any:
        return self.file.writelines(self._taken([line])[0] for line in lines)

    def send(self, *arguments: Any, **named: Any) -> Any:
        return self.file.send(*self._taken(arguments), **named)

    def sendall(self, *arguments: Any, **named: Any) -> Any:
        return self.file.sendall(*self._taken(arguments), **named)

    def sendto(self, *arguments: Any, **named: Any) -> Any:
        return self.file.sendto(*self._taken(arguments), **named)

    def _given(self, value: object) -> Any:
        return (
            each_bytes(value, self._convert) if isinstance(value, bytes | list | tuple) else value
        )

    def _taken(self, arguments: Iterable[Any]) -> list[Any]:
        """The arguments, with the first as the kind of string that the file takes."""
        given, file = list(arguments), self.file
        is_binary = isinstance(file, io.RawIOBase | io.BufferedIOBase) or _is_connection(file)
        if isinstance(file, io.TextIOBase | codecs.StreamReaderWriter):
            given[:1] = [to_text(it) if isinstance(it, bytes) else it for it in given[:1]]
        elif is_binary or "b" in str(getattr(file, "mode", "")):
            given[:1] = map(to_bytes, given[:1])
        return given

    def _whole_characters(self, data: bytes) -> str:
        decoder = codecs.getincrementaldecoder(site_encoding())("surrogateescape")
        text = decoder.decode(data)
        while decoder.getstate()[0]:
            data = self.file.read(1)
            text += decoder.decode(data, not data)
        return text


class _Pipe(Stream):
    def __del__(self) -> None:
        """Python 2 waited for the command here, and code relies on its having finished."""
        self._owner.close()


def _is_connection(file: object) -> bool:
    return hasattr(type(file), "sendall") or hasattr(type(file), "read_until")


def stream(file: Any) -> Any:
    """A file, pipe, socket or response for one call or loop. It takes text and bytes alike.

    A binary file, and ``read(n)``, give `Bytes`. The others give what `received` does.
    """
    if isinstance(file, Stream | StringIO | str | bytes | list | tuple | dict):
        return file
    is_file = isinstance(file, io.IOBase) or type(file).__module__ == "tempfile"
    return Stream(file, Bytes if is_file and file.seekable() else received)


def open(name: Any, mode: str = "r", buffering: int = -1) -> Any:
    """Without ``b``: text in the site's encoding, with surrogates for other bytes."""
    mode = mode.replace("t", "").replace("rw", "r")
    if "U" in mode:
        return builtins.open(name, encoding=site_encoding(), errors="surrogateescape")
    if "b" in mode:
        return builtins.open(name, mode, buffering)
    # A binary file cannot flush at each line, so it does at each write.
    return Stream(builtins.open(name, f"{mode}b", 0 if buffering == 1 else buffering), to_text)


def popen(command: Any, mode: str = "r", buffering: int = -1) -> Any:
    """``os.popen``, which takes text and bytes alike and gives what `received` does."""
    pipe: Any = os.popen(each_bytes(command, to_text), mode[0], buffering or -1)
    return _Pipe(pipe.buffer, received, pipe)


def urlopen(url: Any, data: Any = None) -> Any:
    """``urllib.urlopen``, which escaped its URL, and returned the page of an HTTP error."""
    import urllib.error
    import urllib.parse
    import urllib.request

    escaped = urllib.parse.quote(to_bytes(url).strip(), safe="%/:=&?~#+!$,;'@()*[]|")
    try:
        return urllib.request.urlopen(escaped, to_bytes(data))
    except urllib.error.HTTPError as response:
        return response


def redis(client: Any) -> Any:
    """A Redis client that takes text and bytes alike, and gives what `received` does."""
    execute_command = client.execute_command

    def new_pipeline(*arguments: Any, **named: Any) -> Any:
        made = redis(type(client).pipeline(client, *arguments, **named))
        execute = made.execute
        made.execute = lambda *arguments, **named: received(execute(*arguments, **named))
        return made

    client.execute_command = lambda command, *arguments, **options: received(
        execute_command(command, *map(to_bytes, arguments), **options)
    )
    client.pipeline = new_pipeline
    return client


def text(value: Any) -> Any:
    """Bytes as ``str``, with surrogates for those that are no text. Also in lists, dicts, files."""
    if isinstance(value, io.IOBase):
        return Stream(value, to_text)
    return each_bytes(value, to_text)


def data(value: Any) -> Any:
    """Text as its bytes in the site's encoding, and a file of `open` as a binary one."""
    if isinstance(value, StringIO):
        return value._as_binary()
    return value.file if isinstance(value, Stream) else to_bytes(value)


class StringIO(io.IOBase):
    """A file in memory that holds text, and from the first bytes that it is given, `Bytes`."""

    __module__ = "pspages.py2"

    def __init__(self, buf: str | bytes = "") -> None:
        self._file: Any = io.StringIO(newline="\n")
        self.write(buf)
        self.seek(0)

    def _as_binary(self) -> Any:
        if isinstance(self._file, io.StringIO):
            whole, position = self._file.getvalue(), self._file.tell()
            self._file = io.BytesIO(to_bytes(whole))
            self._file.seek(len(to_bytes(whole[:position])))
        return self._file

    def write(self, value: Any) -> int:
        value = value if isinstance(value, str | bytes | bytearray | memoryview) else str(value)
        if isinstance(value, str) and isinstance(self._file, io.StringIO) and _is_whole(value):
            return self._file.write(value)
        return int(self._as_binary().write(to_bytes(value)))

    def read(self, size: int | None = -1) -> Any:
        return each_bytes(self._file.read(size), Bytes)

    def readline(self, size: int | None = -1) -> Any:
        return each_bytes(self._file.readline(size), Bytes)

    def getvalue(self) -> Any:
        return received(self._file.getvalue())

    def seek(self, offset: int, whence: int = os.SEEK_SET) -> int:
        if whence != os.SEEK_SET:
            offset += self.tell() if whence == os.SEEK_CUR else len(self._file.getvalue())
        return int(self._file.seek(offset))

    def reset(self) -> None:
        self.seek(0)

    def tell(self) -> int:
        return int(self._file.tell())

    def truncate(self, size: int | None = None) -> int:
        end = int(self._file.truncate(size))
        self._file.seek(min(end, self.tell()))
        return end

    def readable(self) -> bool:
        return True

    writable = seekable = readable


def _is_whole(text: str) -> bool:
    """Whether it has no surrogate that stands for a byte."""
    return text.isascii() or not any("\udc80" <= letter <= "\udcff" for letter in text)
