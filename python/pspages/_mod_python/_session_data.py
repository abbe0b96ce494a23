"""A session's values as bytes: a pickle of the dict."""

from __future__ import annotations

import io
import pickle

from pspages._http.request import Request
from pspages._imports import importer

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

PROTOCOL = 5
_SITE_MODULE = importer.PREFIX.encode()

# Version 0.1 pickled form fields as mod_python's.
importer.install()


class _SiteUnpickler(pickle.Unpickler):
    """Finds a site's classes by the names that they have in this process."""

    modules: importer.SiteModules

    def find_class(self, module: str, name: str) -> Any:
        if module.startswith(importer.PREFIX):
            module = self.modules.present_name(module)
        return super().find_class(module, name)


def dumps(data: dict[Any, Any]) -> bytes:
    try:
        return pickle.dumps(data, PROTOCOL)
    except Exception:
        for key, value in data.items():
            try:
                pickle.dumps((key, value), PROTOCOL)
            except Exception as error:
                raise pickle.PicklingError(f"session[{key!r}] cannot be saved: {error}") from None
        raise


def loads(stored: bytes, req: Request) -> dict[Any, Any] | None:
    """None, with a log entry, if it cannot be read: one stale class must not lock a visitor out."""
    try:
        if _SITE_MODULE in stored:
            unpickler = _SiteUnpickler(io.BytesIO(stored))
            unpickler.modules = importer.modules_of(req._app)
            return dict(unpickler.load())
        return dict(pickle.loads(stored))
    except SyntaxError:
        # A module is being edited; the session will be readable once that is fixed.
        raise
    except Exception as error:
        req.log_error(f"a stored session cannot be read, so a new one begins: {error!r}")
        return None
