"""`psp check --types`. Each run starts mypy, so one site holds many cases."""

import json

import pytest
from harness import write

MODELS = "class User:\n    name: str = ''\n"
EXTENDS = '<%@ extends file="/_base.psp" %>'
BLOCK = '<%@ block name="a" %>{}<%@ endblock %>'
SETTINGS = 'syntax = "modern"\nglobals = "names"\npython_path = ["lib"]\n'
SHARED = {
    "psp.toml": SETTINGS,
    "models.py": MODELS,
    "names.py": "def price(cents: int) -> str:\n    return ''\n",
    "hooks.py": "def around(req):\n    with open('') as req.log:\n        req.path = 1\n        yield\n",
    "_base.psp": "<% title: str %>" + BLOCK.format(""),
    "_ui.psp": "<% def badge(n: int) -> None: %><%= n %><% end %>",
    "lib/store/__init__.py": "from . import rows\n",
    "lib/store/rows.py": "COUNT = 1\n",
    "shop/helper.py": "VALUE = 1\n",
    "my-blog/helper.py": "VALUE = 'a'\n",
    "calendar.py": "import calendar\nDAYS = calendar.MONDAY\n",
}
RIGHT = {
    "a.psp": "<% rows = [] %><% for x in [1]: %><% end %><% for x in 'a': %><%= x.upper() %><% end %>",
    "_b.psp": "<%= req.log.anything %><%= req.path + 1 %><%= form['a'].b %><%= req.json['a'] %><%= anybody.name %>",
    "c.psp": '<%@ import file="_ui.psp" as="ui" %><%= ui.badge(1) %><%= price(1) %><%= apache.OK %>',
    "d.psp": "<% form = dict(form) %><%= form.popitem() %><% from mod_python import * %><%= Cookie.Cookie %>",
    "e.psp": "<% import calendar, store.rows, html %><%= calendar.DAYS, store.rows.COUNT, html.escape %>",
    "f.psp": "<% req.mehtod  # type: ignore %>",
    "g.psp": "<%-- ignore: type --%><%= req.mehtod %>",
    "h.psp": EXTENDS + "<% title = 'a' %>",
    "i.psp": "<% raw = req.read() %><%= raw.decode() %><% import time; time = time.ctime() %><%= time.upper() %>",
    "j.psp": "<% import datetime %><% from datetime import datetime %><%= datetime.now() %>",
    "k.psp": "<%\nat = None\ndef pick():\n    global at\n    at = 'a'\npick = pick()\n%><%= at.upper(), pick + 1 %>",
    "shop/index.psp": "<% from helper import VALUE %><%= VALUE + 1 %>",
    "guard.py": "from pspages import Request\ndef f(req: Request) -> None:\n    req.log.write()\n",
}
# `¦` marks where the finding is.
WRONG = {
    "a.psp": "é😀 <% import models %><%= ¦models.User().nmae %>",
    "b.psp": '<%@ import file="_ui.psp" as="ui" %>\r\n<% ui.badge(¦"a") %>',
    "c.psp": "<%= price(¦'1') %>",
    "d.psp": "<%\nimport store.rows, calendar; 'é'; ¦store.rows.CUONT\n%>",
    "e.psp": "<%= ¦apache.HTTP_NOT_FUOND %>",
    "h.psp": "<% import models %><% def card(): %><%= ¦models.Usr %><% end %>",
    "i.psp": '<%@ import file="_ui.psp" as="ui" %><%= capture(ui.badge, ¦"a") %>',
    "_f.psp": "<% user: ¦Usre %>",
    "_g.psp": "<% from models import User %><% for user in anything(): %><% user: User %><%= ¦user.nmae %><% end %><% anything = list %>",
    "my-blog/index.psp": "<% import helper %><%= helper.VALUE + ¦1 %>",
    "my-blog/module.py": "import helper; 'é'; ¦helper.VLAUE\n",
}


@pytest.fixture
def check(psp, tmp_path):
    def run(files, *arguments):
        write(tmp_path, files)
        done = psp("check", "--types", "--format", "json", *arguments)
        assert "_psp_" not in done.stdout
        found = json.loads(done.stdout or pytest.fail(done.stderr))
        return sorted((it["file"], it["line"], it["column"], it["code"]) for it in found)

    return run


def test_right_code_has_no_finding(check):
    assert check(SHARED | RIGHT) == []


def test_each_finding_is_at_its_place_on_every_run(check, tmp_path):
    def place(name, text):
        lines = text.partition("¦")[0].split("\n")
        return name, len(lines), len(lines[-1]) + 1, "type"

    files = SHARED | {name: text.replace("¦", "") for name, text in WRONG.items()}
    expected = sorted(place(name, text) for name, text in WRONG.items())
    assert check(files) == expected
    # Without a namesake of a standard module here, mypy keeps its cache.
    (tmp_path / "calendar.py").unlink()
    assert check({}) == check({}) == expected
    assert check({}, "c.psp") == [place("c.psp", WRONG["c.psp"])]


def test_a_layout_is_checked_against_its_pages(check):
    pages = dict.fromkeys(["a.psp", "b.psp"], EXTENDS + "<% title = 1 %>")
    assert check(SHARED | pages) == [("_base.psp", 1, 4, "type")]


def test_a_syntax_error_hides_nothing_and_no_code_runs(check, tmp_path):
    page = "<% import broken; open('ran', 'w') %><%= broken.a %>\n<%= req.mehtod %>"
    found = check({"broken.py": "def", "a.psp": page})
    assert [(name, code) for name, _, _, code in found] == [
        ("a.psp", "type"),
        ("broken.py", "syntax"),
    ]
    assert not (tmp_path / "ran").exists()


def test_settings_that_mypy_refuses_are_no_success(psp, tmp_path):
    write(tmp_path, {"a.psp": "", "mypy.ini": "[mypy]\nplugins = absent_plugin\n"})
    done = psp("check", "--types")
    assert (
        done.returncode == 1 and "absent_plugin" in done.stderr and "Traceback" not in done.stderr
    )


def test_without_mypy(psp, tmp_path, monkeypatch):
    write(tmp_path, {"hide/sitecustomize.py": "import sys\nsys.modules['mypy'] = None\n"})
    monkeypatch.setenv("PYTHONPATH", str(tmp_path / "hide"))
    done = psp("check", "--types")
    assert done.returncode == 2 and "pspages[types]" in done.stderr


def test_the_starter_has_no_finding(psp, check):
    psp("init", "site")
    assert check({}, "site") == []


def test_another_programs_template_has_that_programs_form(check):
    assert check({"a.html": "<%= form.as_p() %>", "db.sqlite3": ""}, "--extension", ".html") == []
