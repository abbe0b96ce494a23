"""Who may come in."""

import hashlib
import hmac
import os
from typing import Any

from _tracker import query
from mod_python import apache, util


def _hashed(password: str, salt: bytes) -> bytes:
    return hashlib.scrypt(password.encode(), salt=salt, n=1 << 14, r=8, p=1)


def may_log_in(name: str, password: str) -> bool:
    """The first to use a name chooses its password."""
    salt = os.urandom(16)
    query("insert or ignore into users values (?, ?, ?)", name, salt, _hashed(password, salt))
    [user] = query("select * from users where name = ?", name)
    return hmac.compare_digest(user["hash"], _hashed(password, user["salt"]))


def require_login(req: Any) -> Any:
    if "user" not in req.session:
        util.redirect(req, "/login", status=303)
    return apache.OK
