"""What site code imports as ``mod_python``."""

from pspages._absent import refuse_module

__all__ = ["Cookie", "Session", "apache", "psp", "publisher", "util"]

version = mp_version = "3.5.0"


def __getattr__(name: str) -> object:
    try:
        refuse_module(f"mod_python.{name}")
    except ModuleNotFoundError as error:
        # `from mod_python import x` would put a message of its own in place of that error's.
        raise ImportError(*error.args) from None
    raise AttributeError(f"module 'mod_python' has no attribute {name!r}")
