"""Errors, and how they are put into words."""

import sys

WRONG_THREAD = ("can only be used in that same thread", "only works in main thread")
USE_PROCESSES = (
    "requests run on several threads here; to run one in a process at a time, as Apache's prefork "
    'did, set `isolation = "process"` under [server] in psp.toml'
)

pages_share_process = False
# On the development error page.
shows_values = False


class PageSyntaxError(SyntaxError):
    """A page cannot be compiled. ``str()`` shows the place, the line of source and a caret."""

    __module__ = "pspages"
    _report = ""

    def __str__(self) -> str:
        return self._report or super().__str__()


class SessionError(RuntimeError):
    """The session cannot be used or saved in this way."""

    __module__ = "pspages.types"


class SessionsDisabled(SessionError, AttributeError):
    """The session policy is "none". As an AttributeError it makes ``hasattr`` answer false."""

    __module__ = "pspages.types"


def blame_client(error: Exception, status: int, message: str) -> Exception:
    """If nothing catches the error, the client gets this status and message, and not 500."""
    vars(error)["_psp_blame"] = status, message
    return error


def describe(error: BaseException) -> str:
    import traceback

    if isinstance(error, PageSyntaxError):
        return str(error)
    text = "".join(traceback.format_exception(error))
    if pages_share_process and USE_PROCESSES not in text and any(it in text for it in WRONG_THREAD):
        # As a note, so that the development error page has it too.
        error.add_note(USE_PROCESSES)
        return f"{text}{USE_PROCESSES}\n"
    return text


def describe_thread(thread: int) -> str:
    import traceback

    from pspages._native import real_place

    frame = sys._current_frames().get(thread)
    stack = [
        (*real_place(caller.f_code, line), caller.f_code.co_name, None)
        for caller, line in (traceback.walk_stack(frame) if frame else ())
    ]
    return "".join(traceback.StackSummary.from_list(reversed(stack)).format())
