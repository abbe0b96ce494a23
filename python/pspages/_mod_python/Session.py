"""``mod_python.Session``: one session and one lock for each request."""

from __future__ import annotations

import sys
import time

from pspages import _native, _session_cookie, _session_data
from pspages._request import Request, real_request

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Callable
    from typing import Any

    from pspages._mod_python import Cookie

COOKIE_NAME = "pysid"
DFT_TIMEOUT = 30 * 60
DFT_LOCK = True

_is_id = _native.SessionStore.is_id


class SessionError(RuntimeError):
    """The session cannot be used or saved in this way."""


class _Disabled(SessionError, AttributeError):
    """Makes ``hasattr(req, "session")`` false."""


class _OnePerRequest(type):
    """Opening a session that the request has open gives that one."""

    def __call__(cls, req: object, *args: Any, **kwargs: Any) -> Any:
        request = real_request(req)
        if request._session_policy == "none":
            raise _Disabled('this page has no session: its policy is session="none"')
        # Subclasses order their parameters as they like, but only an id looks like one.
        sid = kwargs.get("sid") or (next(filter(_is_id, args), None) if args else None)
        for session in request._shared.get("sessions", ()):
            is_same = sid in (session._sid, session._asked_for) if sid else session._is_visitors
            if is_same and not session._invalid:
                session._reopen(request, kwargs.get("timeout"))
                if cls not in _STOCK and not isinstance(session, cls):
                    session._become(cls, req, *args, **kwargs)
                return session
        return super().__call__(req, *args, **kwargs)


class BaseSession(dict["Any", "Any"], metaclass=_OnePerRequest):
    """A dict that lasts between requests. The ``do_*`` methods use the configured store."""

    _is_visitors = _invalid = _locked = _deleted = False
    # The lock was let go after the data was read, so the store may have moved on.
    _interrupted = False
    # The pickle as it was last read or written.
    _stored: bytes | None = None
    _replaced_sid: str | None = None
    _asked_for: str | None = None
    _read_only = _is_open = False
    # The pickle when the lock was let go, and the time in the record that was last saved.
    _at_unlock: bytes | None = None
    _saved_at = 0.0

    def __init__(
        self,
        req: Any,
        sid: str | None = None,
        secret: str | bytes | None = None,
        lock: int = 1,
        timeout: float = 0,
    ) -> None:
        if self._is_open:
            return
        self._request = request = real_request(req)
        if sid and not _is_id(sid):
            raise ValueError(f"Invalid Session ID: sid={sid!r}")
        self._req, self._secret, self._lock = req, secret, lock
        self._store = request._session_store()
        self._read_only = request._session_policy == "read"
        self._timeout = timeout or request._site.settings["sessions"]["timeout"]
        self._new, self._sid = False, ""
        self._created = self._accessed = time.time()
        self._asked_for = sid = str(sid) if sid else None
        others = request._shared.setdefault("sessions", [])
        own_ids = _session_cookie.ids(request, secret)
        has_own = any(other._is_visitors and not other._invalid for other in others)
        self._is_visitors = not sid or (not has_own and (not own_ids or sid in own_ids))
        self.init_lock()
        if not any(self._resume(one, others) for one in ([sid] if sid else own_ids)):
            self._begin()
        elif self._sid not in own_ids:
            self._is_visitors = False
        self._is_open = True
        others.append(self)

    def _become(self, kind: Any, *args: Any, **kwargs: Any) -> None:
        """Turn into the subclass that the request has now asked for."""
        if kind.do_load is not type(self).do_load:
            raise SessionError(
                f"{kind.__name__} has a store of its own, so it must open before `session` is used"
            )
        self.__class__ = kind
        kind.__init__(self, *args, **kwargs)

    def _resume(self, sid: str, others: list[BaseSession]) -> bool:
        self._sid = sid
        if not self._read_only:
            self._acquire()
        if self.load():
            self._accessed = time.time()
            return True
        if self._locked and all(other._sid != sid for other in others):
            self._store.unlock(sid)
        self._locked = False
        return False

    def _begin(self) -> None:
        self._new, self._stored, self._interrupted = True, None, False
        self._sid = self._store.new_id()
        self._created = self._accessed = time.time()
        # A reader has nothing to store, and its cookie could replace that of a writer.
        if not self._read_only:
            self._acquire()
            self._send_cookie(self.make_cookie())

    def _reopen(self, request: Request, timeout: float | None) -> None:
        if self._read_only and request._session_policy == "write":
            self.reload(lock=True)
        if timeout and self._new:
            self._timeout = timeout

    def _acquire(self) -> None:
        if self._lock and not self._locked:
            self._store.lock(self._sid)
            self._locked = True

    def _send_cookie(self, cookie: Cookie.Cookie) -> None:
        if self._is_visitors:
            _session_cookie.send(self._request, cookie)

    def _check_writable(self) -> None:
        if self._read_only:
            raise SessionError(
                'this page has session="read"; call session.reload(lock=True) before a change'
            )

    def _finish(self) -> None:
        """Called before the response's last byte."""
        if self._invalid or (self._deleted and not self):
            return
        if not self._read_only and not (self._interrupted and self._is_as(self._at_unlock)):
            self.save()
        elif self._stored is not None:
            self._store.touch(self._sid)

    def _is_as(self, snapshot: bytes | None) -> bool:
        return snapshot is not None and _session_data.snapshot(self) == snapshot

    def __setitem__(self, key: Any, value: Any) -> None:
        if self._read_only:
            self._check_writable()
        dict.__setitem__(self, key, value)

    def __reduce__(self) -> tuple[Any, ...]:
        """A copy is a plain dict; it must not drag the request along."""
        return dict, (dict(self),)

    def has_key(self, key: object) -> bool:
        return key in self

    def id(self) -> str:
        return self._sid

    def is_new(self) -> bool:
        return self._new

    def created(self) -> float:
        return self._created

    def last_accessed(self) -> float:
        return self._accessed

    def timeout(self) -> float:
        return int(self._timeout) if self._timeout == int(self._timeout) else self._timeout

    def set_timeout(self, secs: float) -> None:
        self._check_writable()
        if not -1e18 < secs < 1e18:
            raise ValueError(f"{secs!r} is not a timeout")
        self._timeout = secs

    def make_cookie(self) -> Cookie.Cookie:
        return _session_cookie.make(self._request, self._sid, self._secret)

    def init_lock(self) -> None:
        """For subclasses: called before the first lock."""

    def lock(self) -> None:
        if self._read_only:
            self.reload(lock=True)
        self._acquire()

    def unlock(self) -> None:
        """Let other requests at the session, with any changes saved."""
        has_changes = self._locked and not self._deleted and not self._is_as(self._stored)
        # In a `finally`, an error may be on its way out. The request's end then decides.
        is_undecided = has_changes and sys.exception() is not None
        if has_changes and not is_undecided:
            self.save()
        self._release()
        if is_undecided:
            self._at_unlock = None

    def _release(self) -> None:
        if self._locked:
            self._at_unlock = _session_data.snapshot(self)
            self._store.unlock(self._sid)
            self._note_lock_gone()

    def _note_lock_gone(self) -> None:
        if self._locked:
            self._locked, self._interrupted = False, True

    def load(self) -> int:
        record = self.do_load()
        if record is None or time.time() - record["_accessed"] > record["_timeout"]:
            return 0
        self._created, self._accessed = record["_created"], record["_accessed"]
        self._timeout = record["_timeout"]
        self._saved_at = record["_accessed"]
        if self._interrupted:
            dict.clear(self)
        dict.update(self, record["_data"])
        if self._interrupted:
            self._at_unlock = _session_data.snapshot(self)
        self._interrupted = self._interrupted and not self._locked
        return 1

    def reload(self, lock: bool = False) -> None:
        """Drop unsaved changes and read the session anew. With ``lock``, become its writer."""
        has_cookie = not (self._new and self._read_only)
        if lock:
            self._lock, self._read_only = 1, False
            self._acquire()
        dict.clear(self)
        if not self.load() and not (self._new and has_cookie):
            self._release()
            self._begin()

    def save(self) -> None:
        if self._invalid or self._read_only:
            return
        was_locked = self._locked
        self._acquire()
        try:
            if self._interrupted:
                self._check_unchanged_by_others()
            record = {
                "_created": self._created,
                "_accessed": time.time(),
                "_timeout": self._timeout,
            }
            self.do_save({"_data": dict(self), **record})
            self._deleted, self._saved_at = False, record["_accessed"]
            self._delete_replaced()
        finally:
            if not was_locked:
                self._release()

    def _check_unchanged_by_others(self) -> None:
        if type(self).do_load is BaseSession.do_load:
            stored = self._store.load(self._sid)
            is_unchanged = (stored and stored[0]) == self._stored
        else:
            is_unchanged = (self.do_load() or {}).get("_accessed") == self._saved_at
        if not is_unchanged:
            raise SessionError(
                "another request changed the session after this one unlocked it; "
                "call session.reload(lock=True) before a change"
            )

    def _delete_replaced(self) -> None:
        if self._replaced_sid:
            current, stored, self._sid = self._sid, self._stored, self._replaced_sid
            try:
                self.do_delete()
            finally:
                self._sid, self._stored, self._replaced_sid = current, stored, None

    def delete(self) -> None:
        self._check_writable()
        self._acquire()
        self.do_delete()
        self._delete_replaced()
        self.clear()
        self._deleted = True

    def invalidate(self) -> None:
        """Delete the session and its cookie."""
        self.delete()
        self._invalid = True
        if self._request._shared.get("session") is self:
            del self._request.session
        if not self._request._streaming:
            cookie = self.make_cookie()
            cookie.expires = 0
            self._send_cookie(cookie)

    def regenerate_id(self) -> str:
        """Keep the data under a new id. Call it at login, so that a planted id is worthless."""
        self._check_writable()
        self._request._check_headers_unsent()
        self._replaced_sid = self._replaced_sid or self._sid
        self._sid, self._stored = self._store.new_id(), None
        self._locked = self._interrupted = self._invalid = False
        self._acquire()
        self._send_cookie(self.make_cookie())
        return self._sid

    def cleanup(self) -> None:
        self.do_cleanup()

    def do_load(self) -> dict[str, Any] | None:
        record = self._store.load(self._sid)
        data = None if record is None else _session_data.loads(record[0], self._request)
        if record is None or data is None:
            return None
        self._stored, created, accessed, timeout = record
        return {"_data": data, "_created": created, "_accessed": accessed, "_timeout": timeout}

    def do_save(self, record: dict[str, Any]) -> None:
        data = _session_data.dumps(record["_data"])
        self._store.save(
            self._sid, data, record["_created"], record["_accessed"], record["_timeout"]
        )
        self._stored = data

    def do_delete(self) -> None:
        self._store.delete(self._sid)
        self._stored = None

    def do_cleanup(self) -> None:
        self._store.clean_up(self._sid)


def _guarded(name: str) -> Callable[..., object]:
    change = getattr(dict, name)

    def method(self: BaseSession, *args: Any, **kwargs: Any) -> object:
        # `setdefault` of a key that is there only reads.
        if self._read_only and not (name == "setdefault" and args[0] in self):
            self._check_writable()
        return change(self, *args, **kwargs)

    return method


for _name in ("__delitem__", "__ior__", "clear", "pop", "popitem", "setdefault", "update"):
    setattr(BaseSession, _name, _guarded(_name))


# These three keep mod_python's parameters, and all use the configured store.


class MemorySession(BaseSession):
    def __init__(
        self, req: Any, sid: Any = 0, secret: Any = None, timeout: float = 0, lock: int = 1
    ) -> None:
        super().__init__(req, sid, secret, lock, timeout)


class FileSession(BaseSession):
    def __init__(
        self,
        req: Any,
        sid: Any = 0,
        secret: Any = None,
        timeout: float = 0,
        lock: int = 1,
        fast_cleanup: object = None,
        verify_cleanup: object = None,
    ) -> None:
        super().__init__(req, sid, secret, lock, timeout)


class DbmSession(BaseSession):
    def __init__(
        self,
        req: Any,
        dbm: object = None,
        sid: Any = 0,
        secret: Any = None,
        dbmtype: object = None,
        timeout: float = 0,
        lock: int = 1,
    ) -> None:
        super().__init__(req, sid, secret, lock, timeout)


_STOCK = (BaseSession, MemorySession, FileSession, DbmSession)
_BY_NAME = {kind.__name__: kind for kind in _STOCK}


def Session(
    req: Any, sid: Any = 0, secret: Any = None, timeout: float = 0, lock: int = 1
) -> BaseSession:
    """The request's session, or with another ``sid`` a second one."""
    kind = _BY_NAME.get(real_request(req)._config.options.get("mod_python.session.session"))
    session: BaseSession = (kind or FileSession)(
        req, sid=sid, secret=secret, timeout=timeout, lock=lock
    )
    return session
