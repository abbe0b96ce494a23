"""Who may come in."""

import hashlib
import hmac
import os
from collections.abc import Iterator
from sqlite3 import Connection

from pspages import Request, redirect


def login(req: Request) -> Iterator[None]:
    """Around the pages that only a user may see."""
    if "user" not in req.session:
        redirect("/login", 303)
    yield


def may_log_in(db: Connection, name: str, password: str) -> bool:
    """The first to use a name chooses its password."""
    salt = os.urandom(16)
    db.execute(
        "insert or ignore into users values (?, ?, ?)", (name, salt, _hashed(password, salt))
    )
    user = db.execute("select * from users where name = ?", [name]).fetchone()
    return hmac.compare_digest(user["hash"], _hashed(password, user["salt"]))


def _hashed(password: str, salt: bytes) -> bytes:
    return hashlib.scrypt(password.encode(), salt=salt, n=1 << 14, r=8, p=1)
