"""Responses that take the place of a page's output: JSON, a download, events."""

from __future__ import annotations

import os
import re
from urllib.parse import quote

from pspages import _native
from pspages._constants import APLOG_WARNING, DONE, HTTP_NOT_FOUND
from pspages._http import json
from pspages._http.request import Request
from pspages._imports.package_names import is_within

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Iterable
    from typing import NoReturn


def send_json(req: Request, value: object, status: int) -> NoReturn:
    text = json.dumps(value)
    req.status = status
    # The document around an included page has the headers, and may have sent them.
    if not req._is_included:
        req.content_type = "application/json"
    req._settle(text)
    raise _native.SERVER_RETURN(DONE)


def send_download(req: Request, folder: str, path: str, name: str | None) -> NoReturn:
    file = os.path.join(folder, path)
    if problem := _why_not(req._app, file, is_chosen_freely=os.path.isabs(path)):
        req.log_error(f"404: {file} is not sent: {problem}", APLOG_WARNING)
        raise _native.SERVER_RETURN(HTTP_NOT_FOUND)
    name = name or os.path.basename(path)
    plain = re.sub(r'[^ -~]|["\\%;/]', "_", name)
    encoded = quote(name, safe="", errors="replace")
    req._settle("")
    if not req._is_included:
        req.headers_out["Content-Disposition"] = (
            f"attachment; filename=\"{plain}\"; filename*=UTF-8''{encoded}"
        )
        req.headers_out["X-Content-Type-Options"] = "nosniff"
    req._answer_with_file(file, plain)
    raise _native.SERVER_RETURN(DONE)


def _why_not(app: _native.App, file: str, is_chosen_freely: bool) -> str | None:
    if not _native.is_file(file):
        return "there is no such file"
    if is_chosen_freely:
        return None
    real = os.path.realpath(file)
    if not is_within(real, os.path.realpath(app.root)):
        return "a relative path cannot leave the site"
    return None if app.may_send(real) else "it is private; pass an absolute path to send it anyway"


def send_events(req: Request, events: Iterable[object]) -> NoReturn:
    if isinstance(events, str | bytes):
        raise TypeError("psp.events takes a list or a generator of events, not one text")

    def send_all() -> None:
        req._discard_output()
        req._mute(False)
        req.content_type = "text/event-stream"
        # The second keeps nginx from holding events back.
        req.headers_out.update({"Cache-Control": "no-store", "X-Accel-Buffering": "no"})
        req.flush()
        # What the page writes between events would be taken for a part of one.
        req._mute(True)
        for event in () if req.header_only else events:
            lines = re.split(r"\r\n|\r|\n", event if isinstance(event, str) else json.dumps(event))
            req._mute(False)
            req.write("".join(f"data: {line}\n" for line in lines) + "\n", 1)
            req._mute(True)

    try:
        req._run_detached(send_all)
    finally:
        if close := getattr(events, "close", None):
            close()
    raise _native.SERVER_RETURN(DONE)
