"""What commands show on a terminal."""

import sys


def printable(text: str) -> str:
    """Keeps a file name, a directive or a URL from forging lines or driving the terminal."""
    return "".join(char if char.isprintable() else ascii(char)[1:-1] for char in text)


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def show_progress(text: str) -> None:
    """Replaces the last such text, so an empty one clears the line."""
    if sys.stderr.isatty():
        print(f"\r\x1b[K{text}", end="", file=sys.stderr, flush=True)
