"""A published function."""

from typing import Any

from mod_python import psp
from timetable import TRAINS


def sell(req: Any, who: str = "a guest") -> None:
    psp.PSP(req, "../_ticket.psp").run({"train": TRAINS[1], "who": who})
