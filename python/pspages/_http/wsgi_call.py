"""One call of the WSGI application: PEP 3333 on one side, the runtime on the other."""

import os
from collections.abc import Callable, Iterable, Iterator
from urllib.parse import quote
from wsgiref.types import StartResponse, WSGIEnvironment
from wsgiref.util import is_hop_by_hop

Head = tuple[str, list[tuple[str, str]]]
CHUNK = 64 << 10


class WsgiCall:
    def __init__(self, environ: WSGIEnvironment, start_response: StartResponse) -> None:
        self._environ = environ
        self._start_response = start_response
        self._body: Iterable[bytes] = []
        self._write: Callable[[bytes], object] | None = None
        self.complete = True
        self.method: str = environ["REQUEST_METHOD"]
        self.mount = environ.get("SCRIPT_NAME", "").encode("latin-1").decode(errors="replace")
        self.lacks_slash = self.mount[-1:] not in ("", "/") and not environ.get("PATH_INFO")
        self.mount = self.mount.rstrip("/")
        self.target = quote(environ.get("PATH_INFO") or "/", "/@:,+=!$&;", "latin-1")
        if query := environ.get("QUERY_STRING"):
            self.target += "?" + quote(query, "!$%&'()*+,/:;=?@[\\]^{|}", "latin-1")
        self.headers = [
            (name.removeprefix("HTTP_").replace("_", "-"), value)
            for name, value in environ.items()
            if (name.startswith("HTTP_") and name[5:] not in ("CONTENT_TYPE", "CONTENT_LENGTH"))
            or (name in ("CONTENT_TYPE", "CONTENT_LENGTH") and value)
        ]
        self.https = environ["wsgi.url_scheme"] == "https"
        self.peer = (environ.get("REMOTE_ADDR", ""), str(environ.get("REMOTE_PORT", "")))
        self.local = (environ.get("SERVER_NAME", ""), str(environ.get("SERVER_PORT", "")))
        length = environ.get("CONTENT_LENGTH") or ""
        self.length = int(length) if length.isascii() and length.isdigit() else None
        # Reading past the length would block, unless the server marks the end itself.
        self._left = self.length
        if self.length is None and not environ.get("wsgi.input_terminated"):
            self._left = 0

    def read(self) -> bytes:
        if self._left == 0:
            return b""
        chunk: bytes = self._environ["wsgi.input"].read(min(self._left or CHUNK, CHUNK))
        if self._left is not None:
            if not chunk:
                raise EOFError("the request body is cut short")
            self._left -= len(chunk)
        return chunk

    def start(self, head: Head, length: int | None = None) -> None:
        status, headers = head
        headers = [(name.title(), value) for name, value in headers if not is_hop_by_hop(name)]
        names = {name for name, _ in headers}
        if status.startswith(("204", "304")):
            headers = [
                header for header in headers if header[0] not in ("Content-Type", "Content-Length")
            ]
        else:
            if "Content-Type" not in names:
                headers.append(("Content-Type", "text/html; charset=utf-8"))
            if length is not None and "Content-Length" not in names:
                headers.append(("Content-Length", str(length)))
        self._write = self._start_response(status, headers)

    def send(self, piece: bytes) -> None:
        if self._write is None:
            raise RuntimeError("the WSGI server gave no write() callable, so pages cannot stream")
        self._write(piece)

    def respond(self, head: Head, body: bytes) -> None:
        # A handler that skips its body for HEAD does not mean that there is none.
        self.start(head, len(body) if body or self.method != "HEAD" else None)
        self._body = [] if self.method == "HEAD" else [body]

    def respond_with_file(self, head: Head, descriptor: int, start: int, end: int) -> None:
        self._body = FilePart(descriptor, start, start if self.method == "HEAD" else end)
        self.start(head, end - start)

    def result(self) -> Iterable[bytes]:
        if not self.complete:
            # Raising is WSGI's only way to tell the client that a response is cut short.
            raise RuntimeError("the page failed after its response had started")
        return self._body


class FilePart:
    def __init__(self, descriptor: int, start: int, end: int) -> None:
        self._file = os.fdopen(descriptor, "rb", buffering=0)
        self._start, self._end = start, end

    def __iter__(self) -> Iterator[bytes]:
        for at in range(self._start, self._end, CHUNK):
            yield os.pread(self._file.fileno(), min(CHUNK, self._end - at), at)

    def close(self) -> None:
        self._file.close()
