"""What the migration tests share."""

import contextlib
import io
import re
import tomllib
from dataclasses import dataclass
from pathlib import Path

from pspages import _migrate


def contents(folder):
    files = (path for path in folder.rglob("*") if path.is_file())
    return {str(path.relative_to(folder)): path.read_bytes() for path in files}


def create(folder, files):
    folder.mkdir(parents=True, exist_ok=True)
    for name, content in files.items():
        path = folder / name
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_bytes(content if isinstance(content, bytes) else content.encode())


@dataclass
class Outcome:
    status: int
    report: str
    new: Path

    def text(self, name):
        return (self.new / name).read_bytes().decode()

    @property
    def settings(self):
        """psp.toml, without what every migration writes."""
        settings = tomllib.loads(self.text("psp.toml"))
        assert settings.pop("server") == {"isolation": "process"}
        return settings

    def about(self, place):
        """The report's entries on `file:line`."""
        cause, found = "", []
        for line in self.report.splitlines():
            if not line.startswith("    "):
                cause = line.strip()
            elif re.search(rf"{re.escape(place)}(: |$)", line):
                found.append(f"{line.strip()}: {cause}")
        return "\n".join(found)


def run(old, new, apache=None):
    output = io.StringIO()
    with contextlib.redirect_stdout(output), contextlib.redirect_stderr(output):
        status = _migrate.run(str(old), str(new), apache and str(apache), False)
    whole = new / ".psp-migration.txt"
    return Outcome(status, (whole.read_text() if whole.exists() else "") + output.getvalue(), new)


def migrate(tmp_path, files, apache=None):
    """Also checks that the old site is untouched, and that a second run changes nothing."""
    old = tmp_path / "old"
    create(old, files)
    if apache is not None:
        create(tmp_path, {"httpd.conf": apache})
    before = contents(old)
    outcome = run(old, tmp_path / "new", None if apache is None else tmp_path / "httpd.conf")
    assert contents(old) == before
    if outcome.new.exists():
        again = run(outcome.new, tmp_path / "again")
        assert contents(again.new) == contents(outcome.new)
    return outcome
