"""What `psp check` finds in a page, and where it keeps quiet."""

import json

import pytest
from harness import write

IMPORT = '<%@ import file="_ui.psp" as="ui" %>'
MODERN = '<%@ page syntax="modern" %>'
EXTENDS = '<%@ extends file="_{}.psp" %>'
USE = '<%@ block name="a" %><%= item %><%@ endblock %>'
OTHERS = {
    "_menu.psp": '<% for item in "ab": %><% end %><%@ block name="a" %><%@ endblock %>',
    "_default.psp": '<% item = item or 2 %><%@ block name="a" %><%@ endblock %>',
    "_ui.psp": "<% def card(x): %><%= x %><% end %>",
    "_base.psp": '<%@ block name="a" %><%@ endblock %>',
    "lib.py": "total = 1",
    "plant.py": "import builtins\nbuiltins.planted = 1",
    "open.py": "from os import *",
}
WARNINGS = {
    "<% title = 1 %><%= titel %>": ("undefined-name", "did you mean `title`?"),
    "<% def f(): return sesion %>": ("undefined-name", "did you mean `session`?"),
    IMPORT + "<% ui.cardd(1) %>": ("undefined-name", "_ui.psp has no `cardd`"),
    "<% from lib import totl %>": ("undefined-name", "did you mean `total`?"),
    "<%\nif req.args:\n    psp.redirect('/')\n%>\n<p>": ("lost-text", "leaves that block"),
    "<%\ndef f():\n    print(1)\n%>\n<p>": ("lost-text", "last `def`"),
    "<SCRIPT src='>'>a = '<%: req.args %>'</script>": ("unsafe-context", "tojson"),
    '<a title="a" onclick="f(<%: req.args %>)">': ("unsafe-context", "event attribute"),
    "<a href=/a?<%: req.args %>>": ("unsafe-context", "in quotes"),
    '<a data-x="<%= tojson(1) %>">': ("unsafe-context", "single quotes"),
    "<% x = 1 %><%- x %>": ("foreign-tag", "<%="),
    '<%@ page syntax="modern" %>' + IMPORT: ("unescaped", "does not escape"),
    "<% with os.scandir(): sys.exit() %>": ("ending-in-block", "roll back"),
    "<% user: str %><%= user %>": ("undefined-name", "nothing supplies it"),
    r"C:\boot": ("backslash", "double it"),
    r"<style>a::after { content: '\276F' }</style>": ("backslash", "double it"),
    "<%= ', '.join(map(str, [])) + '{}'.format(req.path) %>": ("unescaped", "request data"),
    "<%= {}.get(1, req.cookies['a']) %>": ("unescaped", "request data"),
    "<% with os.scandir(): psp.redirect('/') %>": ("ending-in-block", "roll back"),
    MODERN + "<% with os.scandir(): util.redirect(req, '/') %>": ("ending-in-block", "roll back"),
    MODERN + "<%\ntry: psp.json({}, 422)\nexcept: pass\n%>": ("ending-in-block", "catches"),
    "<% import contextlib, pspages as p %><% with contextlib.suppress(Exception): p.abort(403) %>": (
        "ending-in-block",
        "catches",
    ),
    EXTENDS.format("menu") + "<% item = 1 %>" + USE: ("shadowed", "_menu.psp:1"),
}
QUIET = [
    "<%= planted %><% import open, lib %><%= open.sep %>",
    "<%-- ignore: shared-state --%><% import lib; lib.late = 1; print(lib.late) %>",
    "<% import lib %><% def f(lib): return lib.other %>",
    "<%\ntry:\n    unicorn\nexcept NameError:\n    pass\n%>",
    "<%\ndef f():\n    print(1)\n%>text<% end %>",
    "<script>a < b; n = <%: int(req.args) %></script><!-- <a b=<%: req.args %> --><p><%: req.args %>",
    "<a onclick='f(<%= tojson(req.args) %>)'<%: req.args %>><script type='text/html'><%: req.args %></script>",
    "<% req.content_type = 'text/plain' %><a b=<%: req.args %>>",
    "<% endif = None %><% endif %>",
    "<%-- ignore: backslash, undefined-name --%><%= nothing %>\\b",
    r"<script>say(\'a\', '\u00a0', '\\d')</script>",
    "<% names = {} %><%= names[form['k']] %><%= names.get(form['k']) %><%= form.get('n', type=int) %>",
    "<% import lib %><%= str(lib).count(form['k']) %><%= form['q'].replace('<', '&lt;') %>",
    "<% with open('x') as log, lock: psp.redirect('/') %><% lock = 1 %>",
    "<% with os.scandir(): psp.json({}, 404) %>",
    "<%\nwith os.scandir():\n    def later(): psp.redirect('/')\n%>",
    "<%\ntry: psp.abort(403)\nexcept Exception as error: raise error\n%>",
    "<%\nfrom textwrap import dedent as redirect\nwith os.scandir(): redirect('')\n%>",
    MODERN + "<% with os.scandir(): psp.redirect('/') %>",
    MODERN + EXTENDS.format("default") + "<% item = 1 %>" + USE,
    MODERN + EXTENDS.format("menu") + "<% item = 1 %>" + USE.replace("<%=", "<% item = 2 %><%="),
]


@pytest.fixture
def check(psp, tmp_path):
    """The findings for each page."""

    def run(pages, settings=""):
        names = {f"p{number}.psp": page for number, page in enumerate(pages)}
        write(tmp_path, OTHERS | names | {"psp.toml": settings})
        found = json.loads(psp("check", "--format", "json").stdout)
        return {page: [it for it in found if it["file"] == name] for name, page in names.items()}

    return run


def test_warnings(check):
    for page, found in check(WARNINGS).items():
        code, words = WARNINGS[page]
        assert [(it["code"], words in it["message"]) for it in found] == [(code, True)], (
            page,
            found,
        )


def test_no_warning(check):
    assert check(QUIET) == {page: [] for page in QUIET}


def test_settings_silence_warnings(check, psp, tmp_path):
    codes = sorted({code for code, _ in WARNINGS.values()})
    assert not any(check(WARNINGS, f"check.ignore = {codes}").values())
    write(tmp_path, {"psp.toml": 'check.ignore = ["undefined"]'})
    assert "undefined-name" in psp("check").stdout


def test_pages_that_may_be_given_variables(psp, tmp_path):
    files = dict.fromkeys(["_a.psp", "row.psp", "mail.psp", "closed/a.psp"], "<%= given %>")
    files |= {"use.py": "PSP(req, 'row.psp')\nget_template('mail.psp')"}
    write(tmp_path, files | {"psp.toml": 'location = [{ path = "/closed", deny = true }]'})
    assert psp("check", "--deny-warnings").returncode == 0


def test_errors_say_what_to_write(check):
    errors = {
        "\n<% for a in b %>\n<% end %>": "expected ':'",
        "<% for a in b: %>\n<% endfor %>": "write `<% end %>`",
        "\n<%= if a: %><% end %>": "with no `=`",
    }
    for page, [found] in check(errors).items():
        assert (found["line"], errors[page] in found["message"]) == (2, True), found


@pytest.mark.parametrize(("module", "codes"), [("time", []), ("json", ["undefined-name"])])
def test_a_module_is_looked_for_as_the_importer_does(psp, tmp_path, module, codes):
    page = f"<% import {module} %><%= {module}.{'time' if module == 'time' else 'dumps'} %>"
    write(tmp_path / "site", {f"{module}.py": "ZONE = 1", "index.psp": page})
    assert [
        found["code"] for found in json.loads(psp("check", "site", "--format", "json").stdout)
    ] == codes
    assert psp("render", "site/index.psp").returncode == len(codes)


def test_an_error_at_the_end_of_a_chain_of_imports_is_given_once(psp, tmp_path):
    files = {f"_{n}.psp": f'<%@ import file="_{n + 1}.psp" as="next" %>' for n in range(70)}
    write(tmp_path / "site", {**files, "_70.psp": "<% ( %>"})
    for target in ("site", "site/_0.psp"):
        assert [
            found["file"] for found in json.loads(psp("check", target, "--format", "json").stdout)
        ] == ["site/_70.psp"]


@pytest.mark.parametrize(("text", "status"), [("<% x = 1 %>", 0), ("# <% 1 1 %>", 1)])
def test_an_imported_file_is_a_page_whatever_its_extension(psp, tmp_path, text, status):
    write(
        tmp_path / "site",
        {"_parts.py": text, "index.psp": '<%@ import file="_parts.py" as="parts" %>'},
    )
    assert [psp(command, "site").returncode for command in ("check", "build")] == [status] * 2


def test_a_name_that_is_not_utf_8_is_named(psp, tmp_path):
    write(tmp_path / "site", {"caf\udce9.psp": ""})
    assert ".psp: error: its name is not UTF-8" in psp("check", "site").stdout


def findings(psp, *arguments):
    found = json.loads(psp("check", "--format", "json", *arguments).stdout)
    return [(it["code"], it["file"]) for it in found]


@pytest.mark.parametrize(
    "code", ["PSP(req, name).run()", "env.get_template(name)", "exec(psp.parse(name))"]
)
def test_a_computed_name_may_give_any_page_variables(psp, tmp_path, code):
    write(tmp_path, {"index.psp": "PSP (Python Server Pages) <%= given %>"})
    assert findings(psp) == [("undefined-name", "index.psp")]
    write(tmp_path, {"run.py": code})
    assert findings(psp) == []


def test_a_template_that_declares_has_no_other_variables(psp, tmp_path):
    write(
        tmp_path, {"_a.psp": "<% user: str %><%= user %>", "_b.psp": "<% user: str %><%= usre %>"}
    )
    assert findings(psp) == [("undefined-name", "_b.psp")]


def test_public_data(psp, tmp_path):
    served = {"a.db": "", "dump.sql": "INSERT INTO a", "db.ini": "Password=1", "error.log.1": ""}
    harmless = {
        "Thumbs.db": "",
        "schema.sql": "create",
        "setup.cfg": "",
        "ca.pem": "",
        "in/a.db": "",
    }
    settings = (
        'aliases = { "/far" = "../far" }\nlocation = [{ path = "/in", require = "valid-user" }]'
    )
    write(tmp_path / "site", served | harmless | {"index.psp": "", "psp.toml": settings})
    write(tmp_path, {"far/b.sqlite": ""})
    expected = [*(f"site/{name}" for name in sorted(served)), "far/b.sqlite"]
    assert findings(psp, "site") == [("public-data", name) for name in expected]


@pytest.mark.parametrize(
    ("imports", "files"), [("python", ["lib/email/__init__.py"]), ("folders", [])]
)
def test_shadowed_module(psp, tmp_path, imports, files):
    write(tmp_path, {"lib/email/__init__.py": "", "html/a.psp": "", "shop/json.py": ""})
    write(tmp_path, {"psp.toml": f'imports = "{imports}"\npython_path = ["lib"]'})
    assert findings(psp) == [("shadowed-module", name) for name in files]


def test_templates_of_another_program(psp, tmp_path):
    page = '<%@ extends file="base.html" %><% user: str %><% print(request) %>'
    write(tmp_path, {"templates/base.html": "", "shop/templates/shop/list.html": page})
    assert [code for code, _ in findings(psp)] == ["nothing-checked"]
    assert findings(psp, "--extension", ".html") == []
    write(tmp_path, {"templates/base.html": "<%= 1 + %>"})
    assert findings(psp, "--extension", "html") == [(None, "templates/base.html")]
