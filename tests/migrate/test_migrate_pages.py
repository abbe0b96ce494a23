"""Converting pages, their includes, and templates."""

import codecs

import pytest
from migration import migrate

PAGES = {
    "blocks span tags": (
        "<%\ntry:\n    raise KeyError, 'k'\nexcept KeyError, e:\n%><%= e %><%\n"
        "for i in xrange(2):\n%> <%= i <> 1 %>",
        "'k' True False",
    ),
    "import for an echo": ("a<%= reduce(max, [1, 2]) %>", "a2"),
    "import for a block": ("<%\nif 1:\n    x = reduce(max, [1])\n%><%= x %>", "1"),
    "import beside a page variable": (
        "<% import cgi %><% html = '<' %><%= cgi.escape(html) %>",
        "&lt;",
    ),
    "dropped import sets the indent": (
        "<%\nif 0:\n    x = 1\nimport sets\n%><%= len(sets.Set('aa')) %>",
        "1",
    ),
    "handler starts with text": (
        "<%\ntry:\n    raise IOError(2, 'gone')\nexcept IOError, (code, text):\n"
        "%><%= text %><%\n\n%>!",
        "gone!",
    ),
    "handler starts with code": (
        "<%\ntry:\n\tint('x')\nexcept ValueError, e:\n\tpass\nif 0:\n\tpass\n\n"
        "%><%= type(e).__name__ %>",
        "ValueError",
    ),
    "tuple parameter": ("<%\ndef row((a, b)):\n%>[<%= a + b %>]<%\nrow((1, 2))\n%>", "[3]"),
    "statement over several lines": (
        "<%\r\nimport string\r\nif 1:\r\n    x = string.join(['a',  # first\r\n"
        "        'b'],\r\n        '-')\r\n%><%= x %>",
        "a-b",
    ),
    "modules that need no import": ("<%= sys.maxint > 9 %> <%= os.getcwdu() != '' %>", "True True"),
    "variable called list": ("<% list = {1: 2}.keys() %><%= list[0] %>", "1"),
}


@pytest.mark.parametrize("name", PAGES)
def test_converted_page_renders(psp, tmp_path, name):
    source, shown = PAGES[name]
    outcome = migrate(tmp_path, {"a.psp": source})
    assert outcome.status == 0, outcome.report
    done = psp("render", "new/a.psp")
    assert (done.stdout, done.stderr) == (shown, ""), outcome.text("a.psp")


@pytest.mark.parametrize("end", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize(
    ("mark", "encoding"),
    [
        (b"", "utf-8"),
        (codecs.BOM_UTF8, "utf-8"),
        (codecs.BOM_UTF16_BE, "utf-16-be"),
        (b"", "cp1252"),
    ],
)
def test_everything_else_stays_byte_for_byte(tmp_path, end, mark, encoding):
    def page(head, code):
        text = f"<%\n{head}if  1 : # é <> b\n\tx = 1\n%>€ `a` \\u <%-- 1L --%><%=  {code}  %>\n"
        return mark + text.replace("\n", end).encode(encoding)

    outcome = migrate(tmp_path, {"a.psp": page("", "reduce(f, 'é') <> 1")})
    assert outcome.status == 0, outcome.report
    expected = page("import functools\n", "functools.reduce(f, 'é') != 1")
    assert (outcome.new / "a.psp").read_bytes() == expected


def test_a_shared_include_serves_all_its_pages(psp, tmp_path):
    files = {
        "top.psp": "<%\nimport urllib, cgi\nfor i in xrange(1):\n%>",
        "row.inc": "<%= reduce(max, [i]) %>",
        "a.psp": '<%@ include file="top.psp" %><%= urllib.quote(" ") %>'
        '<%@ include file="row.inc" %>',
        "b.psp": '<%@ include file="top.psp" %><% html = cgi.escape("<") %><%= html %>',
        "d/c.psp": '<% i = 5 %><%@ include file="../row.inc" %>',
    }
    outcome = migrate(tmp_path, files)
    assert outcome.status == 0, outcome.report
    shown = [psp("render", f"new/{name}").stdout for name in ("a.psp", "b.psp")]
    assert shown == ["%200", "&lt;"]
    assert outcome.text("row.inc") == "<% import functools %><%= functools.reduce(max, [i]) %>"


def test_an_import_lands_outside_the_block_that_an_include_closes(psp, tmp_path):
    files = {
        "a.psp": '<%\nif 0:\n%>no<%@ include file="end.inc" %>',
        "end.inc": "no<%\nelse:\n%><%= reduce(max, [1]) %><%\n\n%><%= reduce(max, [2]) %>",
    }
    assert migrate(tmp_path, files).status == 0
    assert psp("render", "new/a.psp").stdout == "12"


def test_an_include_is_read_as_part_of_its_page(tmp_path):
    files = {
        "a.psp": '<%\ndef reduce(x): print x\n%><%@ include file="b.psp" %>',
        "b.psp": "\n<%= reduce(round(x)) %>",
    }
    outcome = migrate(tmp_path, files)
    assert outcome.text("b.psp") == files["b.psp"]
    assert "round()" in outcome.about("b.psp:2")


def test_templates_are_found_and_other_files_left_alone(tmp_path):
    files = {
        "index.py": "from mod_python import psp\ndef f(req, n): psp.PSP(req, n + '.html').run()\n",
        "a.html": "<%= file %> <%= long %> <%= 1 <> 2 %>",
        "b.tmpl": "<%= 1L %>",
        "script.html": "<% if (a) { %>",
        "c.asp": "<%= a <> b %>",
        "notes.txt": "<%= a <> b %>",
    }
    outcome = migrate(tmp_path, files)
    assert outcome.status == 0, outcome.report
    changed = {name: outcome.text(name) for name in files if outcome.text(name) != files[name]}
    assert changed == {"a.html": "<%= file %> <%= long %> <%= 1 != 2 %>", "b.tmpl": "<%= 1 %>"}
    assert "left alone" in outcome.about("script.html:1")


def test_pages_under_another_extension(tmp_path):
    files = {
        "d/.htaccess": "AddHandler mod_python .htm\nPythonHandler mod_python.psp",
        "d/a.htm": "<%= 1L %>",
        "b.htm": "<%= 1L %>",
    }
    outcome = migrate(tmp_path, files)
    assert (outcome.text("d/a.htm"), outcome.text("b.htm")) == ("<%= 1 %>", "<%= 1L %>")


def test_a_broken_page_does_not_stop_the_rest(tmp_path):
    files = {
        "a.psp": '\n<%@ include file="missing.inc" %>',
        "b.psp": '<%@ include file="b.inc" %>',
        "b.inc": "\n\n<%= 1 + %>",
        "c.psp": "<%= 1L %>",
        "d.psp": "<%= 1L %>\n<% True = 1 %>\n",
    }
    outcome = migrate(tmp_path, files)
    assert outcome.status == 1 and outcome.text("c.psp") == "<%= 1 %>"
    assert "missing.inc" in outcome.about("a.psp:2")
    assert "not valid Python" in outcome.about("b.inc:3")
    assert "still not valid" in outcome.about("d.psp:2")


def test_an_undeclared_code_page_is_a_reported_guess(tmp_path):
    outcome = migrate(tmp_path, {"a.psp": b"\n\xe9\x81<%= 1L %>"})
    assert (outcome.new / "a.psp").read_bytes() == b"\n\xe9\x81<%= 1 %>"
    assert outcome.settings["encoding"] == "windows-1252"
    assert "guess" in outcome.about("a.psp:2")


def test_no_guess_that_would_garble_another_page(tmp_path):
    outcome = migrate(tmp_path, {"a.psp": b"\xe9<%= 1L %>", "b.psp": "é"})
    assert outcome.status == 1 and "encoding" in outcome.about("a.psp:1")
    assert "encoding" not in outcome.settings


def test_the_default_charset_is_used_to_read_pages(tmp_path):
    files = {".htaccess": "AddDefaultCharset Shift_JIS", "a.psp": "<%= `'表'` %>".encode("cp932")}
    outcome = migrate(tmp_path, files)
    assert (outcome.new / "a.psp").read_bytes() == "<%= repr('表') %>".encode("cp932")


def test_except_with_a_comma_is_python_2_beside_a_module_that_python_3_has(tmp_path):
    module = "import six\ntry:\n    pass\nexcept ValueError, e:\n    pass\n"
    assert "except ValueError as e:" in migrate(tmp_path, {"index.psp": "", "lib.py": module}).text(
        "lib.py"
    )
