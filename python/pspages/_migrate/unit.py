"""One module's worth of Python, and the files it was written in."""

from bisect import bisect_right
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

from .edits import LINE_END, line_number
from .encoding import Source, read_bytes, read_module
from .report import SourceError


class Piece(NamedTuple):
    """`python[start:end]` is a copy of the text at `file_start` in `path`."""

    start: int
    end: int
    path: Path
    file_start: int

    def in_file(self, offset: int) -> int:
        return self.file_start + offset - self.start


@dataclass(frozen=True, eq=False)
class Unit:
    """A `.py` file, or a page together with its includes."""

    path: Path
    is_page: bool
    python: str
    pieces: list[Piece]
    sources: dict[Path, Source]

    def index_at(self, offset: int) -> int:
        """The last piece to start at or before `offset`; -1 if there is none."""
        return bisect_right(self.pieces, offset, key=lambda piece: piece.start) - 1

    def piece_at(self, offset: int) -> Piece | None:
        """None where the code was generated, and not written in any file."""
        index = self.index_at(offset)
        return self.pieces[index] if index >= 0 and offset < self.pieces[index].end else None

    def place(self, offset: int) -> tuple[Path, int]:
        """The file and line of the written code nearest to `offset`."""
        if not self.pieces:
            return self.path, 1
        piece = self.pieces[max(self.index_at(offset), 0)]
        position = piece.in_file(max(piece.start, min(offset, piece.end - 1)))
        return piece.path, line_number(self.sources[piece.path].text, position)

    def error_on_line(self, line: int, message: str) -> SourceError:
        ends = [found.start() for found in LINE_END.finditer(self.python)]
        offset = ends[line - 1] if 0 < line <= len(ends) else len(self.python)
        return SourceError(*self.place(offset), message)


def load_module(path: Path) -> Unit:
    source = read_module(path)
    # fissix knows no CR line ends and needs a last one. Neither change moves any code.
    python = LINE_END.sub(lambda end: "\n" if end[0] == "\r" else end[0], source.text) + "\n"
    return Unit(path, False, python, [Piece(0, len(source.text), path, 0)], {path: source})


def load_page(path: Path, root: Path, encoding: str | None) -> Unit:
    from pspages._native import page_python

    try:
        python, spans, files = page_python(str(path), str(root), encoding)
    except SyntaxError as error:
        raise SourceError(Path(error.filename or path), error.lineno or 0, error.msg) from error
    except (OSError, UnicodeError) as error:
        raise SourceError(path, 0, f"cannot be read: {error}") from error
    # One file may be reached by several paths, and must be edited once.
    real = {name: Path(name).resolve() for name in files}
    sources = {
        real[name]: Source(real[name], read_bytes(real[name]), text, found_encoding)
        for name, (text, found_encoding) in files.items()
    }
    pieces = sorted(Piece(start, end, real[name], at) for start, end, name, at in spans)
    return Unit(path, True, python + "\n", pieces, sources)
