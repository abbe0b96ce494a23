"""``psp.download``: a file, a file object or bytes as the response."""

from __future__ import annotations

import io
import os
import re
from urllib.parse import quote

from pspages import _native
from pspages._constants import APLOG_WARNING, DONE, HTTP_NOT_FOUND
from pspages._http.request import Request
from pspages._imports.package_names import is_within

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import IO, NoReturn

    from pspages._http.endings import Prepared

    Source = str | os.PathLike[str] | bytes | bytearray | memoryview | IO[bytes]

# What a browser would show as a page of this site, with its scripts.
_RUNS_SCRIPTS = r"html|[/+]xml\b|/xsl|^multipart/|^message/"


def prepare(req: Request, folder: str, source: Source, name: str | None, inline: bool) -> Prepared:
    """Takes hold of the content now, since leaving the page's blocks may close or delete it."""
    req._check_unsent()
    if isinstance(source, str | os.PathLike):
        own_name: object = os.fspath(source)
        content: bytes | IO[bytes] = _open(req, folder, os.fspath(source))
    else:
        own_name, content = getattr(source, "name", None), _content_of(source)
    name = name or (os.path.basename(own_name) if isinstance(own_name, str) else "download")
    plain = re.sub(r'[^ -~]|["\\%;/]', "_", name)
    is_chosen = req._content_type_set and req.content_type
    kind = is_chosen or _native.guess_type(plain)
    if inline and re.search(_RUNS_SCRIPTS, kind.lower()):
        raise ValueError(f"{plain} cannot be sent inline: as {kind} it could run scripts")
    encoded = quote(name, safe="", errors="replace")
    disposition = f'{"inline" if inline else "attachment"}; filename="{plain}"'

    def send() -> NoReturn:
        # The document around an included page has the headers, and may have sent them.
        if not req._is_included:
            req.content_type = kind
            req.headers_out["Content-Disposition"] = f"{disposition}; filename*=UTF-8''{encoded}"
            req.headers_out["X-Content-Type-Options"] = "nosniff"
        if isinstance(content, bytes):
            req._settle(content)
        else:
            with content:
                req._settle("")
                req._answer_with_file(content.fileno())
        raise _native.SERVER_RETURN(DONE)

    return send


def _open(req: Request, folder: str, path: str) -> IO[bytes]:
    file = os.path.join(folder, path)
    if problem := _why_not(req._app, file, is_chosen_freely=os.path.isabs(path)):
        req.log_error(f"404: {file} is not sent: {problem}", APLOG_WARNING)
        raise _native.SERVER_RETURN(HTTP_NOT_FOUND)
    try:
        return open(file, "rb", buffering=0)
    except PermissionError as error:
        raise _native.Refused(403, str(error)) from None


def _why_not(app: _native.App, file: str, is_chosen_freely: bool) -> str | None:
    if not _native.is_file(file):
        return "there is no such file"
    if is_chosen_freely:
        return None
    real = os.path.realpath(file)
    if not is_within(real, os.path.realpath(app.root)):
        return "a relative path cannot leave the site"
    return None if app.may_send(real) else "it is private; pass an absolute path to send it anyway"


def _content_of(source: bytes | bytearray | memoryview | IO[bytes]) -> bytes | IO[bytes]:
    """All of it, from the start: one that has just been written stands at its end."""
    if isinstance(source, bytes | bytearray | memoryview):
        return bytes(source)
    if isinstance(source, io.BytesIO):
        return source.getvalue()
    if not hasattr(source, "read") or not isinstance(source.read(0), bytes):
        raise TypeError(
            f"a download is a path, bytes or a binary file, not {type(source).__name__}"
        )
    import shutil
    import tempfile

    if hasattr(source, "seekable") and source.seekable():
        source.seek(0)
    # Its descriptor may have other bytes than it reads, as a gzip file's has.
    copy = tempfile.TemporaryFile()  # noqa: SIM115 - it is closed when it is sent
    shutil.copyfileobj(source, copy)
    copy.flush()
    return copy
