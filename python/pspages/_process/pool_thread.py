"""The threads that run pages, under ``isolation = "thread"``."""

from __future__ import annotations

import itertools
import threading

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Callable

STACK_SIZE = 16 << 20

_numbers = itertools.count(1)


class PoolThread(threading.Thread):
    """Python's exit does not wait for it, but does for the threads that its pages start.

    A new thread takes after the one that starts it, so this one is a daemon only while it starts.
    """

    _is_serving = False

    @property
    def daemon(self) -> bool:  # type: ignore[override]
        return not self._is_serving

    def run(self) -> None:
        self._is_serving = True
        super().run()


def start(work: Callable[[], None]) -> None:
    threading.stack_size(STACK_SIZE)
    PoolThread(target=work, name=f"psp-{next(_numbers)}", daemon=True).start()
