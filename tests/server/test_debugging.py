"""The debugger, the error page's values, live line numbers and coverage."""

import json
import os
import select
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor

from harness import PSP, Process, eventually, free_port, write

LAYERS = {
    "p.psp": '<%@ extends file="_base.psp" %>\n<%@ block name="a" %>\n<% note("page") %><%@ include file="part.inc" %><%@ endblock %>',
    "part.inc": '\n<% note("include") %>',
    "_base.psp": '<%@ block name="a" %><%@ endblock %>\n\n\n<% note("layout") %>',
}
FAILS = {
    "index.psp": """<% session["cart"] = ["t" + "ea"]; session["api_key"] = "k" * 9; entered = form["password"] %><%@ include file="part.inc" %>""",
    "part.inc": """<% title, db = "<" + "i>", {"url": "pg://u:" + "p" * 9 + "@h", "token": "t" * 9} %>\n<p>é <%= titel %>""",
}


def test_breakpoint(running, tmp_path, isolation):
    write(tmp_path, {"s/psp.toml": "limits.page_timeout = 1", "s/index.psp": '<% x = 6 %><%@ include file="a.inc" %>', "s/a.inc": "\n<% breakpoint() %><%= x %>"})  # fmt: skip
    port, (terminal, device), screen = free_port(), os.openpty(), bytearray()
    # The first terminal that a session's leader opens becomes its own.
    command = ["sh", "-c", f'exec "$@" < {os.ttyname(device)}', "-", *PSP, "serve", tmp_path / "s", "--dev", "--port", str(port)]  # fmt: skip
    site = running(Process(command, tmp_path / "log", port))

    def shows(text):
        if select.select([terminal], [], [], 0.1)[0]:
            screen.extend(os.read(terminal, 4096))
        return text in screen

    with ThreadPoolExecutor() as pool, open(terminal), open(device):
        reply = pool.submit(site.get)
        eventually(lambda: shows(b"(Pdb)"))
        os.write(terminal, b"p x * 7007\n")
        eventually(lambda: shows(b"42042"))
        time.sleep(1.5)
        os.write(terminal, b"continue\n")
        assert reply.result().text.startswith("\n6") and b"a.inc(2)" in screen


def test_the_error_page_in_a_browser(serve, browser):
    site = serve(FAILS, "--dev")
    browser.get(f"http://127.0.0.1:{site.port}/?note=jam&password=hunter2")
    shown = browser.find_element("tag name", "body").text
    assert [
        text for text in ("Did you mean title?", "'<i>'", "['tea']", "'jam'") if text not in shown
    ] == []
    assert not any(
        secret in browser.page_source for secret in ("hunter2", "k" * 9, "p" * 9, "t" * 9)
    )
    assert (
        browser.find_element("class name", "caret").get_property("textContent") == " " * 9 + "^" * 5
    )
    assert "Headers" in shown and "User-Agent" not in shown


def test_public_errors_show_no_values(serve):
    page = (
        serve(FAILS, "--dev", "--public-errors")
        .post(body=b"note=jam&password=x", headers={"A": "header"})
        .text
    )
    assert "Did you mean" in page and not any(
        value in page for value in ("jam", "&#x27;tea", "&#x27;header")
    )


def test_logging_and_warnings_name_the_real_line(psp, tmp_path):
    logs = "<% import logging; logging.basicConfig(format='%(filename)s:%(lineno)d:'); note = logging.getLogger().warning %>"
    for setup in (logs, "<% from warnings import warn as note %>"):
        write(tmp_path, LAYERS | {"p.psp": LAYERS["p.psp"] + setup})
        log = psp("render", "p.psp").stderr
        assert [
            place for place in ("p.psp:3:", "part.inc:2:", "_base.psp:4:") if place not in log
        ] == []


def test_coverage(tmp_path):
    functions = '<%\nimport functools\n@functools.cache\ndef f():\n    "Doc."\n    return 1\nassert f.__doc__\n%>'
    write(tmp_path, LAYERS | {
        "part.inc": functions + "\n<% if 0: %>\n<%= 1 %>\n<% else: %>\n<%= 2 %>\n<% end %>", "unused.psp": "<%= 1 %>",
        ".coveragerc": "[run]\nplugins = pspages.coverage\nsource = .",
        "run.py": "import pspages\npspages.Environment('.').get_template('p.psp').render(note=str)",
    })  # fmt: skip
    for arguments in (["run", "run.py"], ["json"]):
        subprocess.run(
            [sys.executable, "-m", "coverage", *arguments], cwd=tmp_path, check=True, timeout=120
        )
    files = json.loads((tmp_path / "coverage.json").read_text())["files"]
    assert {name: (it["executed_lines"], it["missing_lines"]) for name, it in files.items()} == {
        "run.py": ([1, 2], []), "p.psp": ([3], []), "_base.psp": ([4], []), "unused.psp": ([], [1]),
        "part.inc": ([2, 3, 4, 7, 9, 12], [6, 10]),
    }  # fmt: skip
