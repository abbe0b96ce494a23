"""Responses that take the place of a page's output: JSON, and events."""

from __future__ import annotations

import re

from pspages import _native
from pspages._constants import DONE
from pspages._http import json
from pspages._http.request import Request

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Iterable
    from typing import NoReturn

    from pspages._http.endings import Prepared


def prepare_json(req: Request, value: object, status: int) -> Prepared:
    text = json.dumps(value)
    if status and not 200 <= status < 600:
        raise ValueError(f"{status} is not a status from 200 to 599")
    req._check_unsent()

    def send() -> NoReturn:
        req.status = status
        # The document around an included page has the headers, and may have sent them.
        if not req._is_included:
            req.content_type = "application/json"
        req._settle(text)
        raise _native.SERVER_RETURN(DONE)

    return send


class Event:
    """A server-sent event, as the text that is sent."""

    def __init__(self, data: object, name: str | None = None, id: object = None) -> None:
        fields = [(key, str(it)) for key, it in (("event", name), ("id", id)) if it is not None]
        if any(re.search(r"[\r\n\0]", value) for _, value in fields):
            raise ValueError("an event's name and id cannot hold a line break or a NUL")
        lines = re.split(r"\r\n|\r|\n", data if isinstance(data, str) else json.dumps(data))
        fields += [("data", line) for line in lines]
        self.text = "".join(f"{key}: {value}\n" for key, value in fields) + "\n"


def send_events(req: Request, events: Iterable[object]) -> NoReturn:
    if isinstance(events, str | bytes):
        raise TypeError("psp.events takes a list or a generator of events, not one text")

    def send_all() -> None:
        req._discard_output()
        req._mute(False)
        req._hold(False)
        req.content_type = "text/event-stream"
        # The second keeps nginx from holding events back.
        req.headers_out.update({"Cache-Control": "no-store", "X-Accel-Buffering": "no"})
        req.flush()
        # What the page writes between events would be taken for a part of one.
        req._mute(True)
        for event in () if req.header_only else events:
            text = (event if isinstance(event, Event) else Event(event)).text
            req._mute(False)
            req.write(text, 1)
            req._mute(True)

    try:
        req._run_detached(send_all)
    finally:
        if close := getattr(events, "close", None):
            close()
    raise _native.SERVER_RETURN(DONE)
