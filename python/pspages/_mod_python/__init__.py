"""What site code imports as ``mod_python``."""

from pspages._absent import raise_absent

__all__ = ["Cookie", "Session", "apache", "psp", "publisher", "util"]

version = mp_version = "3.5.0"


def __getattr__(name: str) -> object:
    if name in ("cgihandler", "httpdconf", "testhandler", "wsgi"):
        # `from mod_python import x` would swallow an AttributeError's message.
        try:
            raise_absent(f"mod_python.{name}")
        except AttributeError as error:
            raise ImportError(*error.args) from None
    raise AttributeError(f"module 'mod_python' has no attribute {name!r}")
