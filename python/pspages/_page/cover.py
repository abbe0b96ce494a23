"""What a page calls before each of its lines while coverage.py is measuring."""

from types import CodeType

MARK_NAME = "<covered line>"

_marks: dict[tuple[str, int], CodeType] = {}


def mark(file: str, line: int) -> None:
    """Runs code that does nothing, and that is at this place as far as a tracer can tell."""
    if (file, line) not in _marks:
        code = compile("\n" * (line - 1) + "pass", file, "exec", dont_inherit=True)
        _marks[file, line] = code.replace(co_name=MARK_NAME)
    exec(_marks[file, line], {})
