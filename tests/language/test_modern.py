"""Modern syntax, components and fragments."""

import io

import pytest
from harness import write
from pspages import Environment, PageSyntaxError, Template, capture, escape, raw, tojson

PAGES = {
    "<%\nif 0:\n    pass\n%>\ntext": "text",
    "<% if 0:\n     a = 1\n   else:\n     a = 2\n   b = 3 %><%= a + b %>": "5",
    "<% a = 1\n  b = '''\n  c'''\n%><%= b %>": "\n  c",
    "<% if 0: %>a<%\n  else:\n    x = 1\n%><%= x %>.": "1.",
    "<% if 1: %>a<% else: x = 1 %>b.": "ab.",
    "<% for n in 1, 2: %><% if n == 1: continue %><%= n %><% end %>": "2",
    "<% if 0: %><%\nif 1:\n    pass\n%><% else: %>outer<% end %>": "outer",
    "<%\nfor a in 'xy':\n    try:\n%>\n<%= 1 / 0 %>\n<% except Exception: %>\n<%= a %>\n<% end %>\n<% end %>": "x\ny\n",
    "<% match 2: %>\n<% case 1: %>\na\n<% case 2: %>\nb\n<% end %>\n": "b\n",
    "a\r\n  <% x = 1 %> <%-- c --%>\t\r\n\r\nb\n  <% y = 2 %>": "a\n\nb\n",
    "a\n  <% x = 1 -%>\n\n <%%\n <%= '' %>\n": "a\n\n <%\n \n",
    r"<% for x in ['<', None, 0]: %>[<%= x %>]<% end %><%: None %>\\": r"[&lt;][][0]\\",
    "<% str = len %><%= None %><%= 'ab' %>": "ab",
    "<% if 0: a = 1\n    else: a = 2 %><%= a %>": "2",
    "\t<% if 0: a = 1\n\t   a = 3 %><%= a %>": "\t3",
    "<% match [1]: %><% case 0: %>a<% case [1]: x = 1 %><%= x %>.": "1.",
    "<% match 2: %><% case 0: %>a<% case 1: x = 1\n   case 2: x = 2\n   y = x %><%= y %>": "2",
    "<% match 2: %><% case 1: x = 1 %><% case 2: x = 2 %><% end %><%= x %>": "2",
    "<% case = {} %><% match 1: %><% case 1: %><% case[1]: int = 2 %><% end %><%= case[1] %>": "2",
    """<%= f"{'{a'.lstrip('{')}" %> <%= f'{"}":{"*"}>2}' %> <%= raw(f"{1:'>2}{{") %>""": "a *} '1{",
    """<%= raw(f"{f'{1}%>'}{ {1: '}'}[1] }") %>""": "1%>}",
    "<%= 1 # one -%>\r\n<% x = 2 # two -%>\n<%= x %>": "12",
    "a<% x = 1 -%>\n  <% if x: %>\n<%= x -%>\n<% end %>\n<%-- c --%>\n.": "a1.",
    "a<%-- c --%>\nb": "a\nb",
}
LAYOUTS = {
    "_top.psp": '<%= title %>(<%@ block name="body" %>top<%@ endblock %>)<%@ block name="foot" %><%= foot %><%@ endblock %>',
    "_mid.psp": '<%@ extends file="_top.psp" %><%@ block name="body" %>mid <%@ super %><%@ endblock %>',
    "page.psp": '<%@ extends file="_mid.psp" %><%@ block name="body" %><%@ super %><% for n in range(3): %>'
    '<%@ block name="row" %><% if n == 1: continue %>[<%= n %>]<%@ endblock %>,<% end %><%@ endblock %>',
}


@pytest.mark.parametrize("optimize", ["true", "false"])
def test_modern_pages(tmp_path, optimize):
    environment = Environment(
        write(tmp_path, {"psp.toml": f'syntax = "modern"\noptimize = {optimize}'})
    )
    assert {page: environment.from_string(page).render() for page in PAGES} == PAGES


@pytest.mark.parametrize(
    ("page", "message"),
    [
        ("<%\nif 1:\n    if 2:\n%>a<% end %>", "never closed"),
        ("<%\nif 1:\n    pass\n%>a<% end %>", "no block to close"),
        ("<%\n  a = 1\n b = 2\n%>", "unindent"),
        ('<%@ page syntax="new" %>', '"classic" or "modern"'),
        ('<%@ page timeout="soon" %>', "seconds"),
        ('<%@ import file="a.psp" as="a b" %>', "needs a name"),
        ('<%@ import file="none.psp" as="a" %>', "cannot find"),
        ("<%@ super %>", "belongs in a block"),
        ('<%@ block name="a" %><%@ super %><%@ endblock %>', "no layout has"),
    ],
)
def test_mistakes(page, message):
    with pytest.raises(PageSyntaxError, match=message):
        Template(page, syntax="modern")


def test_the_directive_holds_for_its_own_file():
    probe, modern = r"<%= '<' %>\\<%= None %>", '<%@ page syntax="modern" %>'
    environment = Environment({
        "old.psp": f'<%\nfor _ in "ab":\n%>{probe}<%@ include file="new.inc" %>',
        "new.inc": f"{modern}<%\nx = 1\n%>({probe})",
        "new.psp": f'{modern}{probe}<%@ include file="old.inc" %>',
        "old.inc": f"({probe})",
    })  # fmt: skip
    assert environment.get_template("old.psp").render() == r"<\None(&lt;\\)" * 2
    assert environment.get_template("new.psp").render() == r"&lt;\\(<\None)"


@pytest.mark.parametrize("syntax", ["classic", "modern"])
def test_super_and_single_blocks(syntax):
    page = Environment(LAYOUTS, syntax=syntax).get_template("page.psp")
    assert page.render(title="T", foot="F") == "T(mid top[0],[2],)F"
    # Neither `title` nor `foot` is needed for these.
    assert (page.render_block("row"), page.render_block("body")) == ("[0][2]", "mid top[0],[2],")
    with pytest.raises(LookupError, match="its blocks are: body, foot, row"):
        page.render_block("rows")


def test_only_block():
    block = '<%@ block name="a" %>a<%= got %><%@ endblock %>'
    top = (
        "before<% def f(): %>f<% end %><% psp.only_block('a'); req.write('x'); got = capture(f) %>"
    )
    done = []
    assert Template(f"{top}{block}after<% done.append(1) %>").render(done=done) == "af" and done
    chooser = {"_a.psp": "<% def f(): psp.only_block('a') %>"}
    with pytest.raises(RuntimeError, match="must be written in the page"):
        Environment(chooser).from_string(
            '<%@ import file="_a.psp" as="a" %><% a.f() %>' + block
        ).render()
    with pytest.raises(RuntimeError, match="has run already"):
        Template(f"{block}<% psp.only_block('a') %>").render(got="")


def test_an_import_runs_once_in_names_of_its_own():
    runs = []
    environment = Environment({
        "_ui.psp": "dropped<% req.runs.append(1); x = 'ui' %><% def show(): %><%= x %><% end %>",
        "_more.psp": '<%@ import file="_ui.psp" as="ui" %><% def twice(): ui.show(); ui.show() %>',
        "_loop.psp": '<%@ import file="_loop.psp" as="me" %>',
    }, globals={"runs": runs})  # fmt: skip
    imports = '<%@ import file="_ui.psp" as="ui" %><%@ import file="_more.psp" as="more" %>'
    page = environment.from_string(
        f"<% req.runs = runs; x = 1 %>{imports}<% more.twice() %><%= x %>"
    )
    assert (page.render(), page.render(), runs) == ("uiui1", "uiui1", [1, 1])
    with pytest.raises(AttributeError, match="defines no 'shw'"):
        environment.from_string(f"<% req.runs = runs %>{imports}<% ui.shw() %>").render()
    with pytest.raises(ImportError, match="imports itself"):
        environment.get_template("_loop.psp").render()


def test_a_component_writes_to_a_stand_in_for_req(tmp_path):
    files = {
        "_ui.psp": "no<% def a(): %>a<% end %>",
        "in.psp": '<%@ import file="_ui.psp" as="ui" %><% ui.a() %>',
    }
    page = "<%\nparts = []\nclass Into:\n    def write(self, text, flush=0): parts.append(text)\nPSP(Into(), 'in.psp').run()\n%><%= parts %>"
    assert Environment(write(tmp_path, files)).from_string(page).render() == "['a']"


def test_a_captured_function_may_flush_fail_or_redirect(serve):
    define = "outer<% def f(then): %>inner<% req.flush(); then() %><% end %>"
    site = serve({
        "index.psp": define + "<% try: %><% capture(f, lambda: 1 / 0) %><% except Exception: %>!<% end %>",
        "away.psp": define + "<% capture(f, lambda: psp.json([1])) %>",
    })  # fmt: skip
    assert (site.get().text, site.get("/away.psp").text) == ("outer!", "[1]")
    with pytest.raises(RuntimeError, match="needs a request"):
        capture(print)


def test_safe_text():
    joined = [
        escape("<") + raw("<"),
        raw(",").join([raw("a")]),
        raw("a") + "<",
        "<" + raw("a"),
        raw(",").join("a"),
    ]
    assert [type(text) for text in joined] == [raw, raw, str, str, str]
    assert tojson("</'&\u2028") == r'"\u003c/\u0027\u0026\u2028"'
    with pytest.raises(ValueError, match="JSON"):
        tojson(float("nan"))


def test_the_first_folder_wins_for_layouts_too(tmp_path):
    write(tmp_path, {
        "theme/base.psp": 'theme <%@ block name="a" %><%@ endblock %>', "app/base.psp": "app",
        "app/shop/list.psp": '<%@ extends file="base.psp" %><%@ block name="a" %>list<%@ endblock %>',
    })  # fmt: skip
    environment = Environment([tmp_path / "theme", tmp_path / "app"])
    assert environment.get_template("shop/list.psp").render() == "theme list"
    with pytest.raises(FileNotFoundError):
        environment.get_template("../outside.psp")


def test_render_to_writes_as_it_goes():
    out = io.StringIO()
    Template("<%= 'é' * 100_000 %><% pass %>.<% seen = out.tell() > 0 %><%= seen %>").render_to(
        out, out=out
    )
    assert out.getvalue() == "é" * 100_000 + ".True"


def test_data_files(psp, tmp_path):
    write(
        tmp_path,
        {"p.psp": "<%= n %><%= None %>", "a.toml": "n = 1\r\n".encode("utf-16"), "b.toml": "\nn ="},
    )
    assert psp("render", "p.psp", "--data", "a.toml", "--syntax", "modern").stdout == "1"
    assert psp("render", "p.psp", "--data", "-", input='{"n": 2}').stdout == "2None"
    assert "b.toml" in psp("render", "p.psp", "--data", "b.toml").stderr


@pytest.mark.parametrize(
    "page",
    [
        "<% if a: b = 1\n    c = 2 %>",
        "<li>text <% if a: b = 1\n    c = 2 %>",
        "x<% for a in b: c()\n\td() %>",
        "<% if a: %><% else: b()\n                 c() %>",
    ],
)
def test_a_line_under_a_one_line_block_is_refused(page):
    with pytest.raises(PageSyntaxError, match="unexpected indent") as raised:
        Template(page, syntax="modern")
    assert raised.value.lineno == 2


def test_a_classic_comment_may_end_in_a_dash():
    assert Template("<% # ---- -%>\na").render() == "\na"


class Comment(str):
    def __html__(self):
        return escape(self)


def test_safe_text_asks_for_html():
    from django.utils.safestring import SafeString

    script, br = Comment("<i>"), raw("<br>")
    values = [
        br.join([script, script]),
        raw(script),
        br + script,
        br + SafeString("<b>"),
        br.join([script, "<"]),
        raw(b"<", "ascii"),
    ]
    shown = [
        "&lt;i&gt;<br>&lt;i&gt;",
        "&lt;i&gt;",
        "<br>&lt;i&gt;",
        "<br><b>",
        "&lt;i&gt;&lt;br&gt;&lt;",
        "<",
    ]
    assert [Template("<%: value %>").render(value=value) for value in values] == shown
