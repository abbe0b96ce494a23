"""render, compile, check, init and completions."""

import json
import os
import subprocess

import pytest
from harness import PSP, program, write


def test_render(psp, tmp_path):
    write(tmp_path, {
        "s/psp.toml": "autoescape = true", "s/d/p.psp": "<% print('log') %><%= a %> <%= n %> <%= form['q'] %>",
        "d.json": '{"a": 1, "n": 123456789012345678901234567890}'.encode("utf-16"),
    })  # fmt: skip
    done = psp("render", "s/d/p.psp", "--data", "d.json", "--var", "a=<=", "--query", "q=é #")
    assert (done.stdout, done.stderr) == ("&lt;= 123456789012345678901234567890 é #", "log\n")
    assert psp("render", "-", "-o", "out", input="<%= 1 %>").stdout == ""
    assert (tmp_path / "out").read_text() == "1"


@pytest.mark.parametrize(
    ("page", "flags", "message"),
    [
        ("half<%= 1 / 0 %>", [], 'p.psp", line 1'),
        ("\n<%= 1 +* 2 %>", [], "p.psp:2:8: error: invalid syntax"),
        ("<% raise apache.SERVER_RETURN(403) %>", [], "status 403"),
        ("<% psp.set_error_page('e.psp') %><%= 1 / 0 %>", [], "status 500"),
        ("", ["--data", "bad.json"], "bad.json:2:3: error: invalid JSON"),
        ("", ["--data", "list.json"], "must be a JSON object"),
        ("", ["--data", "none.json"], "none.json: error: cannot read"),
    ],
)
def test_a_failed_render_leaves_the_output_alone(psp, tmp_path, page, flags, message):
    write(
        tmp_path,
        {"p.psp": page, "e.psp": "", "out": "old", "bad.json": '{"é":\n  }', "list.json": "[]"},
    )
    done = psp("render", "p.psp", "-o", "out", *flags)
    assert (done.returncode, (tmp_path / "out").read_text()) == (
        1,
        "old",
    ) and message in done.stderr


def report(psp, *paths):
    done = psp("check", "--format", "json", *paths)
    return done.returncode, [
        (it["file"], it["line"], it["column"], it["severity"]) for it in json.loads(done.stdout)
    ]


def test_check_judges_fragments_where_they_are_included(psp, tmp_path):
    write(tmp_path, {
        "a.psp": '<%@ include file="open.psp" %>x<% end %><%@ include file="bad.inc" %>',
        "b.psp": '<%@ include file="bad.inc" %>', "open.psp": "<% if 1: %>", "bad.inc": "\n<%= 1 +* 2 %>",
        "unused.inc": "<% end %>", "c.psp": '<%@ include file="d.psp" %>', "d.psp": '<%@ include file="c.psp" %>',
        "m.py": "\nprint 'x'",
    })  # fmt: skip
    places = [("bad.inc", 2, 8), ("d.psp", 1, 19), ("c.psp", 1, 19), ("m.py", 2, 1)]
    assert report(psp) == (1, [(*place, "error") for place in places])
    assert "psp migrate" in psp("check", "m.py").stdout
    assert report(psp, "none.psp") == (1, [("none.psp", None, None, "error")])


@pytest.mark.parametrize(
    ("page", "column"),
    [
        ("<%= form['a'] %>", 5),
        ("<% x = req.args; %><% y = x.strip() %><%= '<' + y %>", 49),
        ("<% for v in form.getlist('a'): %><%= f'{v}' %><% end %>", 38),
        ("<% x = form['a'] %><% if 1: x = '' %><%= x %>", 42),
        ("<% if 1: %><% x = form['a'] %><% else: %><% x = '' %><% end %><%= x %>", 67),
        ("<% x = 1; y = z = form['y'] %><%= x %><%= z %>", 43),
        ("<% if (w := form.get('w')): %><%= w %><% end %>", 35),
        ("<%= f'{escape(form)} {req.args}' %>", 5),
        ("<%= [v for v in 'a' if v] + [form] %>", 30),
        ("<% d = {}; d['k'] = form['a'] %><%= d %>", 37),
        ("<% if form['a']: %><% x = 1 %><%= x %><% end %><%= f'{escape(form)} form' %>", None),
        ("<%@ taglib %>", 1),
        ("a \\n \\b", 6),
        ("<%= xrange(1) %>", 5),
        ("<%: form['a'] %><%= escape(form['a']) %><%= int(form['a']) + len(form) %>", None),
        ("<%= 'a' if form['a'] else 'b' %><%= 'a' in form %><%= req.method %>", None),
        ("<% x = form['a'] %><% x = escape(x) %><%= x %>", None),
        ('<%@ page autoescape="true" %><%= form["a"] %> \\d C:\\users', None),
    ],
)
def test_check_warnings(psp, tmp_path, page, column):
    write(tmp_path, {"p.psp": page})
    assert report(psp) == (0, [("p.psp", 1, column, "warning")] if column else [])
    assert psp("check", "--deny-warnings").returncode == int(bool(column))


def test_init(psp, serve, tmp_path):
    assert psp("init", "new").returncode == psp("check", "new", "--deny-warnings").returncode == 0
    assert "Hello, &lt;b&gt;!" in serve(root=tmp_path / "new").get("/?name=%3Cb%3E").text
    write(tmp_path, {"new/index.psp": "mine"})
    assert psp("init", "new").returncode == 1
    assert (tmp_path / "new/index.psp").read_text() == "mine"


def test_completions(psp):
    script = (
        psp("completions", "bash").stdout
        + 'COMP_WORDS=(psp ser); COMP_CWORD=1; _psp psp ser psp; echo "$COMPREPLY"'
    )
    assert subprocess.check_output([program("bash"), "-c", script], text=True) == "serve\n"


def test_output_to_a_descriptor_is_added_to_it(tmp_path):
    with open(tmp_path / "log", "a") as log:
        print("before", file=log, flush=True)
        subprocess.run(
            [*PSP, "render", "-", "-o", "/dev/stdout"], input=b"page", stdout=log, check=True
        )
    assert (tmp_path / "log").read_text() == "before\npage"


def test_check_follows_the_environment(psp, tmp_path):
    write(tmp_path, {"p.psp": b"\xe9"})
    assert [
        psp("check").returncode,
        psp("check", env={**os.environ, "PSP_ENCODING": "cp1252"}).returncode,
    ] == [1, 0]
