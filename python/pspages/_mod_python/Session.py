"""``mod_python.Session``: one session and one lock for each request."""

from __future__ import annotations

from pspages import _native
from pspages._errors import SessionError as SessionError
from pspages._errors import SessionsDisabled
from pspages._http.request import real_request
from pspages._mod_python import _session_cookie

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Callable
    from typing import Any

    from pspages._mod_python import Cookie

COOKIE_NAME = "pysid"
DFT_TIMEOUT = 30 * 60
DFT_LOCK = True

_is_id = _native.is_session_id


# The name that stored pickles from version 0.1 have for it.
_Disabled = SessionsDisabled


class _OnePerRequest(type):
    """Opening a session that the request has open gives that one."""

    def __call__(cls, req: object, *args: Any, **kwargs: Any) -> Any:
        # Subclasses order their parameters as they like, but only an id looks like one.
        sid = kwargs.get("sid") or next(filter(_is_id, args), None)
        session: Any = _native.Session._reopen(real_request(req), sid, kwargs.get("timeout"))
        if session is None:
            return super().__call__(req, *args, **kwargs)
        if cls not in _STOCK and not isinstance(session, cls):
            session._become(cls, req, *args, **kwargs)
        return session


class _UnlessAssigned:
    """One of mod_python's attributes that a subclass with locks of its own may take over."""

    def __init__(self, native_name: str) -> None:
        self._native_name = native_name

    def __get__(self, session: BaseSession | None, owner: type) -> object:
        return self if session is None else getattr(session, self._native_name)


class BaseSession(_native.Session, metaclass=_OnePerRequest):
    """A dict that lasts between requests. The ``do_*`` methods use the configured store."""

    _lock = _UnlessAssigned("_uses_lock")
    _locked = _UnlessAssigned("_holds_lock")

    def __init__(
        self,
        req: Any,
        sid: str | None = None,
        secret: str | bytes | None = None,
        lock: int = 1,
        timeout: float = 0,
    ) -> None:
        _native.Session._open(self, real_request(req), req, sid, secret, lock, timeout)

    def _become(self, kind: Any, *args: Any, **kwargs: Any) -> None:
        """Turn into the subclass that the request has now asked for."""
        if kind.do_load is not type(self).do_load:
            raise SessionError(
                f"{kind.__name__} has a store of its own, so it must open before `session` is used"
            )
        self.__class__ = kind
        kind.__init__(self, *args, **kwargs)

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
        return self._timeout

    def make_cookie(self) -> Cookie.Cookie:
        return _session_cookie.make(real_request(self._req), self._sid, self._secret)


def _guarded(name: str) -> Callable[..., object]:
    change = getattr(dict, name)

    def method(self: BaseSession, *args: Any, **kwargs: Any) -> object:
        # `setdefault` of a key that is there only reads.
        if not (name == "setdefault" and args[0] in self):
            self._check_writable()
        return change(self, *args, **kwargs)

    return method


for _name in ("__ior__", "clear", "pop", "popitem", "setdefault", "update"):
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
    kind = _BY_NAME.get(real_request(req)._option("mod_python.session.session") or "")
    session: BaseSession = (kind or FileSession)(
        req, sid=sid, secret=secret, timeout=timeout, lock=lock
    )
    return session


def _open(req: _native.Request) -> BaseSession:
    """``req.session``, through a name that a site may have replaced."""
    return Session(req)
