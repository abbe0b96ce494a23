"""What the two tools see of a page. The manual's own examples run with the other documents."""

import io
import json
import subprocess
import sys

from babel.messages.extract import extract
from harness import write

PAGES = {
    "<%\nif no:\n    n = 1  # pragma: no cover\n    n = 2\n%>": [4],
    "<% if no:  # pragma: no cover %>\n<%= no %>\n<% end %>\n<% if no: %>\n<%= no %>\n<% end %>": [
        5
    ],
    "<%\nif no:  # pragma: no cover\n%>\n<%= no %>\n<%\nif no:\n    n = 1\n%>": [7],
    "<%\nif not no: n = 1\nelse: n = 2\n%>": [3],
    "<%\nif no: n = 1\nelse: n = 2\n%>": [],
}


def test_missing_lines(tmp_path):
    pages = {f"{number}.psp": page for number, page in enumerate(PAGES)}
    write(tmp_path, pages | {
        ".coveragerc": "[run]\nplugins = pspages.coverage\ninclude = *.psp\n",
        "run.py": f"import pspages\nfor name in {[*pages]}: pspages.Environment('.').get_template(name).render(no=0)",
    })  # fmt: skip
    for command in (["run", "run.py"], ["json"]):
        subprocess.run([sys.executable, "-m", "coverage", *command], cwd=tmp_path, check=True)
    files = json.loads((tmp_path / "coverage.json").read_text())["files"]
    assert {page: files[name]["missing_lines"] for name, page in pages.items()} == PAGES


def test_comments_for_translators():
    page = b"""<% # NOTE: a verb\r
label = _("Open") %>
<%-- NOTE: two
lines --%>
<%= _("A") %> <%= _("B") %>
<%-- NOTE: here --%><%= _("C") %>
<% # other %><%= _("D") %>"""
    found = extract("psp", io.BytesIO(page), comment_tags=["NOTE:"])
    assert [entry[:3] for entry in found] == [
        (2, "Open", ["NOTE: a verb"]), (5, "A", ["NOTE: two", "lines"]), (5, "B", []), (6, "C", ["NOTE: here"]), (7, "D", []),
    ]  # fmt: skip
