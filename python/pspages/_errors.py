"""Errors, and how they are put into words."""

import sys


class PageSyntaxError(SyntaxError):
    """A page cannot be compiled. ``str()`` shows the place, the line of source and a caret."""

    __module__ = "pspages"
    _report = ""

    def __str__(self) -> str:
        return self._report or super().__str__()


def describe(error: BaseException) -> str:
    import traceback

    if isinstance(error, PageSyntaxError):
        return str(error)
    return "".join(traceback.format_exception(error))


def describe_thread(thread: int) -> str:
    import traceback

    from pspages._native import real_place

    frame = sys._current_frames().get(thread)
    stack = [
        (*real_place(caller.f_code, line), caller.f_code.co_name, None)
        for caller, line in (traceback.walk_stack(frame) if frame else ())
    ]
    return "".join(traceback.StackSummary.from_list(reversed(stack)).format())
