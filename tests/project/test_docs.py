"""The examples in the README and docs/ do what they show."""

import doctest
import os
import re
import runpy
import subprocess
import sys
from pathlib import Path

import pspages
import pytest
from harness import ROOT, program, write
from pspages._tools import about, members

DOCUMENTS = [*sorted(ROOT.glob("*.md")), *sorted((ROOT / "docs").glob("*.md"))]
BLOCK = re.compile(r'^```(\w+)(?: title="(.+?)")?\n(.*?)^```', re.MULTILINE | re.DOTALL)


def blocks(document):
    return [
        found
        for found in BLOCK.findall(document.read_text())
        if found[0] in ("psp", "html", "css", "python", "toml", "ini", "console", "pycon")
    ]


@pytest.mark.parametrize("document", [*filter(blocks, DOCUMENTS)], ids=lambda path: path.name)
def test_examples(document, serve, tmp_path, monkeypatch):
    site = write(
        tmp_path / "site",
        {"index.html": "", **{name: text for _, name, text in blocks(document) if name}},
    )
    # What the manual has its reader export.
    for name, value in re.findall(r"^export (\w+)=(\S+)", document.read_text(), re.MULTILINE):
        monkeypatch.setenv(name, value.replace("$HOME", str(tmp_path)))
    port = serve(root=site).port
    monkeypatch.chdir(site)
    monkeypatch.setenv("PATH", f"{Path(sys.executable).parent}:{os.environ['PATH']}")
    names = {}
    for language, name, text in blocks(document):
        if language == "psp":
            pspages.Environment(site).get_template(name)
        elif language == "toml":
            pspages.Environment(write(tmp_path / "settings", {"psp.toml": text}))
        elif language == "python":
            compile(text, name, "exec")
        elif language == "pycon":
            example = doctest.DocTestParser().get_doctest(text, names, document.name, None, 0)
            assert doctest.DocTestRunner().run(example, clear_globs=False).failed == 0
            names = example.globs
        elif language == "console":
            program("curl")
            for command, expected in re.findall(
                r"^\$ (.*)\n((?:(?!\$ ).*\n)*)", text, re.MULTILINE
            ):
                command = command.replace("localhost:8000", f"127.0.0.1:{port}")
                assert subprocess.check_output(command, shell=True, text=True) == expected, command


@pytest.mark.parametrize("document", DOCUMENTS, ids=lambda path: path.name)
def test_links(document):
    for target, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", document.read_text()):
        path = document.parent / target if target else document
        assert path.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", path.read_text(), re.MULTILINE)
            assert anchor in [
                re.sub(r"[^\w -]", "", it).lower().replace(" ", "-") for it in headings
            ]


def test_the_index_lists_every_page():
    listed = set(re.findall(r"\]\((\w+\.md)", (ROOT / "docs/README.md").read_text()))
    assert listed | {"README.md"} == {path.name for path in (ROOT / "docs").glob("*.md")}


def test_every_setting_is_documented(tmp_path):
    settings = pspages._native.App.open(
        write(tmp_path, {"psp.toml": "[[location]]\npath = '/'"}), [], False
    ).settings
    tables = [settings.pop(name) for name in ("server", "limits", "sessions")]
    text = (ROOT / "docs/settings.md").read_text() + (ROOT / "docs/handlers.md").read_text()
    assert [
        key
        for table in (settings, *tables, *settings["location"])
        for key in table
        if f"`{key}`" not in text
    ] == []


def test_the_reference_is_what_editors_show():
    reference = runpy.run_path(ROOT / "lint/reference.py")
    assert reference["FILE"].read_text() == reference["text"](), "run lint/reference.py"


@pytest.mark.parametrize("owner", members.CLASSES)
def test_every_member_is_described(owner):
    inherited = {*dir(dict)} if owner == "session" else {"hlist", "vlist_validator"}
    listed = [*about.MEMBERS[owner], *about.OLD_MEMBERS[owner]]
    assert sorted(listed) == sorted(dict(members.describe(owner)).keys() - inherited)
