"""The site that the running code belongs to."""

from pspages import _native

# The site of this worker, for code that asks outside a request.
SERVED_APPS: list[_native.App] = []


def current_app() -> _native.App | None:
    request = _native.current_request()
    return request._app if request else next(iter(SERVED_APPS), None)
