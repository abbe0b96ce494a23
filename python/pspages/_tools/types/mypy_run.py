"""Runs mypy over a site, with the settings of the working directory. No page or module is run."""

import json
import os
import sys
import tempfile
from collections.abc import Iterable
from contextlib import chdir
from importlib.util import find_spec
from pathlib import Path
from typing import Any
from unittest import mock

from pspages._tools.types import given
from pspages._tools.types.findings import Finding, Translator
from pspages._tools.types.mirror import Mirror, Page, parse, read_module
from pspages._tools.types.modules import SiteSettings, source_in

# mypy's cache repeats errors with the paths of an earlier run, so a path counts from here.
_FOLDER = "_psp_mirror"
_STOPPED = 2
_SETTINGS = ("mypy.ini", ".mypy.ini", "pyproject.toml", "setup.cfg")
# The native parser gives wrong columns after a character that is not ASCII.
_FLAGS = ("--output=json", "--no-native-parser")


def has_mypy() -> bool:
    return find_spec("mypy") is not None


def check(
    site: tuple[str, list[str], bool, str | None],
    pages: list[tuple[str, str, bool]],
    modules: list[str],
    wanted: list[str],
) -> list[Finding]:
    """The findings in the `wanted` files. `pages` has a path and a `Page`'s fields for each."""
    if not wanted:
        return []
    by_path = {path: Page(python, has_request) for path, python, has_request in pages}
    texts = [*(page.python for page in by_path.values()), *map(read_module, modules)]
    attributes = _request_attributes(texts)
    with tempfile.TemporaryDirectory(prefix="psp-types-") as temporary:
        folder = Path(temporary, _FOLDER)
        mirror = Mirror(folder, SiteSettings(*site), by_path)
        names = [mirror.add(path) for path in wanted]
        mirror.write(attributes)
        errors, has_stopped = _mypy(folder, names)
    translator, files = Translator(mirror.page_names, attributes), set(wanted)
    findings: list[Finding] = []
    for error in errors:
        copy = mirror.copies.get(error["file"].rpartition(f"{_FOLDER}/")[2])
        if copy and (copy.original in files or has_stopped):
            findings += filter(None, [translator.finding(copy, error)])
    if has_stopped and not findings:
        causes = (f"{error['file']}:{error['line']}: {error['message']}" for error in errors)
        raise ChildProcessError(f"mypy stopped: {'; '.join(causes)}")
    return findings


def _request_attributes(texts: Iterable[str | None]) -> set[str]:
    trees = filter(None, map(parse, filter(None, texts)))
    return {name for tree in trees for name in given.assigned_on_request(tree)}


def _mypy(folder: Path, modules: list[str]) -> tuple[list[dict[str, Any]], bool]:
    """The errors, and whether one of them kept mypy from checking the rest."""
    from mypy import api

    path = os.pathsep.join(filter(None, [str(folder), os.environ.get("MYPYPATH")]))
    arguments = [*_FLAGS, *(f"--module={name}" for name in dict.fromkeys(modules))]
    here = Path.cwd()
    # mypy would take a calendar.py in the working directory for the standard library's.
    hides_library = any(source_in(str(here), name) for name in sys.stdlib_module_names)
    if hides_library:
        settings = filter(Path.is_file, (here / name for name in _SETTINGS))
        arguments.append(f"--config-file={next(settings, '')}")
    with (
        mock.patch.dict(os.environ, MYPYPATH=path),
        chdir(folder.parent if hides_library else here),
    ):
        output, complaint, status = api.run(arguments)
    found = [json.loads(line) for line in (output + complaint).splitlines() if line.startswith("{")]
    errors = [one for one in found if one["severity"] == "error"]
    if status and not found:
        raise ChildProcessError(f"mypy failed: {(complaint or output).strip()}")
    return errors, status == _STOPPED
