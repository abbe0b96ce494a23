"""How long `psp lsp` takes from a change of a 1,000-line page to its diagnostics."""

import json
import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from typing import IO

ROWS = """<% for item in items: %>
<tr class="<%= item.kind %>">
  <td><a href="/items/<%= item.id %>"><%= item.name.title() %></a></td>
</tr>
<% end %>
"""
PAGE = "<% items = [] %>" + ROWS * 200
TURNS = 30


def ask(requests: IO[bytes], answers: IO[bytes], method: str, params: object, **more: int) -> str:
    body = json.dumps({"jsonrpc": "2.0", "method": method, "params": params, **more}).encode()
    requests.write(b"Content-Length: %d\r\n\r\n%s" % (len(body), body))
    requests.flush()
    length = int(answers.readline().partition(b":")[2])
    return answers.read(length + 2).decode()


def main() -> None:
    command, pipe = [sys.executable, "-m", "pspages", "lsp"], subprocess.PIPE
    with (
        tempfile.TemporaryDirectory() as folder,
        subprocess.Popen(command, stdin=pipe, stdout=pipe) as server,
    ):
        assert server.stdin and server.stdout
        link, file = (server.stdin, server.stdout), Path(folder, "index.psp")
        file.write_text(PAGE)
        Path(folder, "psp.toml").write_text('syntax = "modern"')
        document = {"uri": file.as_uri(), "version": 1}
        ask(*link, "initialize", {"capabilities": {}}, id=1)
        ask(
            *link,
            "textDocument/didOpen",
            {"textDocument": document | {"languageId": "psp", "text": PAGE}},
        )
        ours, python_alone = [], []
        python = subprocess.check_output([*command[:-1], "compile", file])
        for turn in range(TURNS):
            change = {
                "textDocument": document,
                "contentChanges": [{"text": f"{PAGE}<%= typo{turn} %>"}],
            }
            started = time.perf_counter()
            assert f"typo{turn}" in ask(*link, "textDocument/didChange", change)
            answered = time.perf_counter()
            compile(python, "page", "exec")
            ours.append(answered - started)
            python_alone.append(time.perf_counter() - answered)
    print(f"Diagnostics for a 1,000-line page (median of {TURNS} changes)")
    print(f"  psp lsp {statistics.median(ours) * 1000:.1f} ms, {max(ours) * 1000:.1f} at worst")
    print(f"  Python's compile() of it alone {statistics.median(python_alone) * 1000:.1f} ms")


if __name__ == "__main__":
    main()
