"""The language server in Neovim, and the grammar in VS Code's own tokenizer."""

import json
import os
import re
import subprocess
import sys
import zipfile
from pathlib import Path

import pytest
from harness import ROOT, missing, program, write

EXTENSION = ROOT / "editors/vscode"
PAGE = """<%@ extends file="_base.psp" %><%@ import file="_ui.psp" as="ui" %>
<% def row(): %>
a
<% end %>
<%@ block name="body" %>
é😀 <% ui.card(); row(); psp.redirect("/") %>
<%@ endblock %>
"""
SESSION = """
local found = {}
local function ask(what, line, character)
  local position = { line = line, character = character }
  local params = { textDocument = { uri = vim.uri_from_bufnr(0) }, position = position }
  return select(2, next(vim.lsp.buf_request_sync(0, "textDocument/" .. what, params, 20000))).result
end
vim.cmd("edit index.psp")
vim.wait(30000, function() return next(vim.lsp.buf_get_clients(0)) and vim.lsp.get_active_clients()[1].initialized end)
found.places = { ask("definition", 0, 20), ask("definition", 4, 18), ask("definition", 5, 11), ask("definition", 5, 19) }
found.hover, found.offers = ask("hover", 5, 31), ask("completion", 5, 10)
found.symbols, found.folds = ask("documentSymbol", 0, 0), ask("foldingRange", 0, 0)
vim.api.nvim_buf_set_lines(0, 2, 3, true, { "é😀 <%= rowe %>" })
vim.wait(30000, function() return #vim.diagnostic.get(0) > 0 end)
found.diagnostics = vim.diagnostic.get(0)
vim.api.nvim_buf_set_lines(0, 2, -1, true, { "<% ui." })
found.half_typed = ask("completion", 2, 6)
vim.fn.writefile({ vim.json.encode(found) }, "found.json")
"""


def test_in_neovim_as_the_manual_sets_it_up(tmp_path):
    documented = re.search(r"```lua\n(.*?)```", (ROOT / "docs/tools.md").read_text(), re.DOTALL)[1]
    write(tmp_path, {
        "index.psp": PAGE, "_ui.psp": "\n<% def card(): %><% end %>", "init.lua": documented, "session.lua": SESSION,
        "_base.psp": '\n\n<%@ block name="body" %><%@ endblock %>',
    })  # fmt: skip
    path = f"{Path(sys.executable).parent}:{os.environ['PATH']}"
    command = [
        program("nvim"),
        "--headless",
        "-n",
        "-i",
        "NONE",
        "-u",
        "init.lua",
        "+luafile session.lua",
        "+qa!",
    ]
    subprocess.run(
        command,
        cwd=tmp_path,
        env={"PATH": path, "HOME": str(tmp_path)},
        timeout=120,
        check=True,
        stdin=subprocess.DEVNULL,
    )
    found = json.loads((tmp_path / "found.json").read_text())
    places = [
        (Path(place["uri"]).name, place["range"]["start"]["line"]) for place in found["places"]
    ]
    assert places == [("_base.psp", 0), ("_base.psp", 2), ("_ui.psp", 1), ("index.psp", 1)]
    assert found["hover"]["contents"]["value"].startswith("`psp.redirect(location, permanent=0")
    assert [offer["label"] for offer in found["offers"] + found["half_typed"]] == ["card", "card"]
    assert [symbol["name"] for symbol in found["symbols"]] == ["row", "body"]
    assert [(fold["startLine"], fold["endLine"]) for fold in found["folds"]] == [(1, 2), (4, 5)]
    [warning] = found["diagnostics"]
    assert (warning["lnum"], warning["col"], warning["code"]) == (
        2,
        len("é😀 <%= ".encode()),
        "undefined-name",
    )


@pytest.fixture
def node():
    if not (EXTENSION / "node_modules").exists():
        missing("`npm install` in editors/vscode")
    return program("node")


@pytest.mark.parametrize(
    ("page", "token", "scope"),
    [
        ("<p><%= len(a) %>", "len", "support.function.builtin.python"),
        ('<a href="<%= None %>">', "None", "constant.language.python"),
        ("<script>a = <%= None %></script>", "None", "constant.language.python"),
        ("<%\nif a:\n    b = '%>' or None\n%>", "None", "constant.language.python"),
        ("<% end %>", "end", "keyword.control.psp"),
        ('<%@ include file="a" %>', "include", "keyword.control.directive.psp"),
        ("<%-- <%= a %> --%>", " <%= a %> ", "comment.block.psp"),
        ("<% def f(a): %>", "f", "entity.name.function.python"),
        ("<% import a %>", "import", "keyword.control.import.python"),
        ("<% from a import b %>", "from", "keyword.control.import.python"),
        ("<% a # note %>", "# note ", "comment.line.number-sign.python"),
        ("<% for a in b: -%>", "for", "keyword.control.flow.python"),
        ("<%% a", "<%%", "constant.character.escape.psp"),
    ],
)
def test_the_grammar(node, page, token, scope):
    printed = subprocess.check_output(
        [node, EXTENSION / "scopes.js"], input=f"{page}<em>", text=True, timeout=60
    )
    scopes = dict(json.loads(printed))
    assert scope in scopes[token]
    assert "entity.name.tag.html" in scopes["em"] and "meta.embedded.psp" not in scopes["em"]


def test_the_extension_packs(node, tmp_path):
    command = [program("npm"), "run", "package", "--", "--out", tmp_path / "a.vsix"]
    subprocess.run(command, cwd=EXTENSION, check=True, timeout=240, stdin=subprocess.DEVNULL)
    packed = {
        name.removeprefix("extension/") for name in zipfile.ZipFile(tmp_path / "a.vsix").namelist()
    }
    assert {
        "extension.js",
        "psp.tmLanguage.json",
        "node_modules/vscode-languageclient/node.js",
    } <= packed
    assert "node_modules/vscode-textmate/package.json" not in packed
