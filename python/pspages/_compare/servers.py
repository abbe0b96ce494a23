"""The old server and the new one, and what it means when either gives no answer."""

from collections.abc import Mapping
from dataclasses import dataclass

from .client import Answer, Client, CompareError, NoAnswer
from .differences import Difference, normalized, shows_traceback
from .local_server import LocalServer
from .targets import Target


class Unanswered(Exception):
    def __init__(self, difference: Difference) -> None:
        super().__init__(difference)
        self.difference = difference


@dataclass
class Servers:
    old: Client
    new: Client
    local: LocalServer | None
    _last_of_old: Answer | None = None

    def ask(
        self,
        client: Client,
        target: Target,
        headers: Mapping[str, str] | None = None,
        content: bytes | None = None,
    ) -> Answer:
        """The old server is to be asked first."""
        try:
            answer = client.ask(target.method, target.path, headers, content)
        except NoAnswer as cause:
            if not self._last_of_old:
                raise CompareError(f"{client.origin} does not answer: {cause}") from cause
            # A page that fails after it has begun to write: where PythonDebug adds its
            # traceback, our server breaks off.
            if client is self.new and cause.is_broken_off and shows_traceback(self._last_of_old):
                return Answer(500, "", "", b"")
            side = "old" if client is self.old else "new"
            found = Difference(f"the {side} server gives no whole answer", str(cause))
            raise Unanswered(found) from cause
        if client is self.old:
            self._last_of_old = answer
        return normalized(answer, target.path, client.origin, self.old.origin)

    def last_error(self) -> str:
        return self.local.last_error() if self.local else ""
