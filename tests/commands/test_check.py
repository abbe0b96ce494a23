"""What `psp check` finds in a page, and where it keeps quiet."""

import json

import pytest
from harness import write

IMPORT = '<%@ import file="_ui.psp" as="ui" %>'
OTHERS = {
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
    "<%-- ignore: backslash, undefined-name --%><%= nothing %>\\\\",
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
