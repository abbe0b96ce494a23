"""`psp lsp`, spoken to directly."""

import json
import subprocess

import pytest
from harness import PSP, write

START = {"id": 1, "method": "initialize", "params": {"capabilities": {}}}


def opened(uri, text):
    document = {"uri": uri, "languageId": "psp", "version": 1, "text": text}
    return {"method": "textDocument/didOpen", "params": {"textDocument": document}}


@pytest.fixture
def talk(tmp_path):
    def run(*messages):
        bodies = [it if isinstance(it, bytes) else json.dumps(it).encode() for it in messages]
        sent = b"".join(b"Content-Length: %d\r\n\r\n%b" % (len(body), body) for body in bodies)
        done = subprocess.run(
            [*PSP, "lsp"], input=sent, cwd=tmp_path, capture_output=True, timeout=60
        )
        parts = done.stdout.split(b"Content-Length: ")[1:]
        return [json.loads(part.partition(b"\r\n\r\n")[2]) for part in parts]

    return run


def test_each_message_gets_the_protocols_answer(talk):
    stop = {"id": 2, "method": "shutdown"}
    answers = talk(
        stop, opened("untitled:a", "<% ( %>"), START, b"{", b"\xff", b"[]", START, stop, stop
    )
    assert [(it["id"], it.get("error", {}).get("code")) for it in answers] == [
        (2, -32002), (1, None), (None, -32700), (None, -32700), (None, -32600), (1, -32600), (2, None), (2, -32600),
    ]  # fmt: skip


@pytest.mark.parametrize("uri", ["untitled:Untitled-1", "file://{}/new/deep/a.psp"])
def test_an_unsaved_document_with_half_an_emoji(talk, tmp_path, uri):
    _, answer = talk(START, opened(uri.format(tmp_path), "\\ud83d😀\ud83d<% ( ) 1 %>"))
    [found] = answer["params"]["diagnostics"]
    assert found["range"]["start"] == {"line": 0, "character": 16}


@pytest.mark.parametrize(
    ("text", "count"), [("<% if a: %>", 0), ("<% end %>", 0), ("<% if a: b\n          c %>", 1)]
)
def test_an_included_file_may_leave_blocks_open(talk, tmp_path, text, count):
    write(tmp_path, {"psp.toml": 'syntax = "modern"'})
    _, answer = talk(START, opened((tmp_path / "a.inc").as_uri(), text))
    assert len(answer["params"]["diagnostics"]) == count


@pytest.mark.parametrize(("text", "last"), [
    ("<% def f(): %>\n<% if a: %>\n<% else: b = 1 %>\n<% end %>\nmore\n", 3),
    ("<%\ndef f():\n    a = 1\n    b = 2\nc = 3\n%>", 3),
    ("<% def f(): %>\ntext\n<% end %>\n<% half", 2),
])  # fmt: skip
def test_a_function_ends_where_the_compiler_ends_it(talk, text, last):
    ask = {
        "id": 2,
        "method": "textDocument/documentSymbol",
        "params": {"textDocument": {"uri": "untitled:a"}},
    }
    [symbol] = talk(START, opened("untitled:a", text), ask)[-1]["result"]
    assert (symbol["name"], symbol["range"]["end"]["line"]) == ("f", last)
