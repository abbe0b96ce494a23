"""The answer that a browser recorded, as a second sample of the old server's."""

import base64
from dataclasses import dataclass, replace

from .client import MAX_BODY, Answer
from .har_fields import Fields, readings

_BOM_SIZE = 3


@dataclass(frozen=True)
class Recorded:
    """None stands for what the file lacks."""

    status: int | None
    location: str
    content: str | bytes | None

    @classmethod
    def of(cls, response: Fields) -> "Recorded":
        status = response.get("status", 0)
        location = response.headers().get("Location") or response.get("redirectURL", "")
        # 0 is a request that got no answer. A 304 has the cached body, if any.
        is_known = status > 0 and status != 304
        return cls(status if is_known else None, location, _content(response.child("content")))

    def beside(self, live: Answer) -> Answer:
        """What the file lacks is taken from `live`, and so excuses no difference."""
        answer = self.body_beside(live) or live
        if self.status is None:
            return answer
        return replace(answer, status=self.status, location=self.location)

    def body_beside(self, live: Answer) -> Answer | None:
        """`live` with the recorded body."""
        if not isinstance(self.content, str):
            return None if self.content is None else replace(live, body=self.content[:MAX_BODY])
        # Words that the browser decoded wrongly would seem to change by themselves.
        known = set(live.text)
        texts = [each.decode(errors="replace") for each in readings(self.content)]
        text = min(texts, key=lambda each: len(set(each) - known), default=None)
        if text is None or "\N{REPLACEMENT CHARACTER}" in set(text) - known:
            return None
        kind = f"{live.media_type}; charset=utf-8"
        return replace(live, content_type=kind, body=text.encode()[:MAX_BODY])


def _content(content: Fields) -> str | bytes | None:
    text, encoding = content.get("text", ""), content.get("encoding", "")
    try:
        data = base64.b64decode(text) if encoding == "base64" else text.encode()
    except ValueError:
        return None
    # The end of a body that was saved in part would seem to change by itself.
    if not data or len(data) + _BOM_SIZE < content.get("size", 0):
        return None
    return data if encoding == "base64" else text
