"""A published function that runs a template."""

from typing import Any

from mod_python import psp
from records import MEMBERS


def members(req: Any) -> None:
    psp.PSP(req, "members.tmpl", vars={"members": MEMBERS}).run()
