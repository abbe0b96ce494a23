"""Page source in, exact text out."""

import re
import time
from concurrent.futures import ThreadPoolExecutor

import pytest
import random_pages
from harness import eventually, write
from pspages import Environment, PageSyntaxError, Template, raw

PAGES = {
    # As mod_python has them.
    "<%= b'x', 'ascii' %><%= %>": "x",
    "<%\ndef str(x): return 'S'\n%><%= 1 %>": "S",
    "<%\nfor n in 'ab': %><%= n %><%\n%>.": "ab.",
    "<%\nif 0: x = 1; %>no<%\n%>.": ".",
    "<%\nfor n in 'ab':\n    s = '''\n'''\n%>once": "once",
    "<%@ include file='quoted.inc' %>x": "x",
    "a\\<%-- --%>n\\N{BULLET}": "a\n•",
    "<%\nclass R:\n    def write(self, *a): out.append(a)\nout = []\ndef f(req):\n%>a<%= 1 %><%\nf(R())\n%><%= out %>": "[('a', 0), ('1', 0)]",
    "<%\nout = []\nreq.write = lambda text, flush: out.append(text)\n%>a<%= 1 %><% del req.write %><%= out %>": "['a', '1']",
    # Pages that mod_python refuses.
    "<%= '%>' + \"\"\"\n%>\"\"\" %>": "%>\n%>",
    "<% x = [1,\n   2] %><%= x # why not\n%>": "[1, 2]",
    "<%\nfor n in 'ab':\n    m = n\n    %><%= m %><%\n%>.": "ab.",
    "<%\nfor n in 'ab':\n    m = (n +\n         n)\n%><%= m %><%\n%>.": "aabb.",
    "<%\nif 1:  # why\n%>a<%\n    x = 1\n%>b<%\n%>": "ab",
    "<%\rfor n in 'ab':\r%><%= n %>\r<%\r%>": "a\nb\n",
    "C:\\users\\bob \\x41 \\ud83d\\ude00": "C:\\users\\bob A \\ud83d\\ude00",
    "a\0b": "a\0b",
    "<% %><%%>a": "a",
    "<%\nfor n in 'ab':  # why\n%><%= n %><%\n# end\n%>.": "ab.",
    "<%\nif 1:\n\tfor n in 'ab':\n\n%><%= n %><%\n\t# end\n%>.": "ab.",
    # One-line blocks.
    "<% for n in (1, 2, 3): %><% if n == 1: %>a<% elif n == 2: %>b<% else: %>c<% end %><% end %>": "abc",
    "<% for n in (): %>a<% else: %>none<% end %>": "none",
    "<% if 1: %><% for n in (1,): %>a<% end %><% else: %>b<% end %>": "a",
    "<% try: %><%= 1 / 0 %><% except ArithmeticError: %>e<% finally: %>f<% end %>": "ef",
    "<% if 0: %><% end %>.": ".",
    "<% if 0: x = 1 %>a": "a",
    "<% if 0: %>a<%\nelse:\n%>b<% end %>.": "b.",
    "<%\nif 1:\n%>a<% else: %>b<%\n%>.": "a.",
    "<%\nfor n in 'ab':\n%><%= n %><% end %>.": "ab.",
    "<% for n in (1, 2): %>\n <%\n   m = n\n   if m == 2:\n       m = 9\n %><%= m %><% end %>": "\n 1\n 9",
    "<% for n in (1, 2): %><%\nm = n\n%><%= m %><%\n%>;<% end %>": "1;2;",
    "<% def li(x): %><li><%= x %><% end %><% li(1); li(2) %>": "<li>1<li>2",
    "<% match 2: %>\n<% case 1: %>a<% case 2: %>b<% end %>.": "b.",
    "<% n = 0 %><% while n < 2: %><% n += 1 %><%= n %><% end # while %>": "12",
    "<% for x in [1, 'é', '<']: %>(<%: x %>)<% end %><% for x in (1, None, 2): %><%= x %><% end %>": "(1)(é)(&lt;)1None2",
    "a" * 40 + "é€😀" + "b" * 17 + "<%= 'é' * 9 %>": "a" * 40 + "é€😀" + "b" * 17 + "é" * 9,
    "a" * 7 + "é€" + "b" * 33 + "<% req.write(b'\\xc3\\xa9') %>": "a" * 7 + "é€" + "b" * 33 + "é",
    "<% for i in [1,2]: %>[<% for i in ['a','b']: %><%= i %><% end %>|<%= i %>]<% end %>": "[ab|b][ab|b]",
    "<% for x in[1, 2]: %><%= x %><% end %><% for x in (\r\n 'ab'\r\n): %><%= x %><% end %>": "12ab",
    "<% for ｘ in 'ab': %><%= x %><% end %><%= ｘ %>": "abb",
    "<% for _K__x in 'ab': %><% class K: %><%= __x %><% end %><% end %>": "ab",
    # Trimming, and literal tags.
    "<% if 1: -%>\r\na<%= 1 -%>\n\n<% end -%>": "a1\n",
    "<%% code %> <%%= x %>": "<% code %> <%= x %>",
    # Escaping.
    "<%: '<&>\"\\'/' %>": "&lt;&amp;&gt;&quot;&#x27;/",
    "<%: ['<'] %> <%: None %> <%: 10 ** 20 %> <%: -1.5 %>": "[&#x27;&lt;&#x27;] None 100000000000000000000 -1.5",
    "<%: raw('<b>') %><%: escape('<') %><%: raw('<') + '<' %>": "<b>&lt;&lt;&lt;",
    "<%\nclass Any:\n    def __getattr__(self, name): return lambda: '<'\n    def __str__(self): return '<'\n\n%><%: Any() %>": "&lt;",
    "<%\nclass N(int):\n    def __str__(self): return '<n>'\n\n%><%= N(1) %><%: N(1) %><%= True %>": "<n>&lt;n&gt;True",
    "<%\nimport dataclasses\n@dataclasses.dataclass\nclass P:\n    x: 'int'\n\n%><%= P(1) %>": "P(x=1)",
}  # fmt: skip


@pytest.mark.parametrize("source", PAGES)
def test_page(source):
    assert Template(source).render() == PAGES[source]


def outcome(source):
    try:
        return Template(source).render()
    except Exception as error:
        return type(error)


@pytest.mark.parametrize("space", [" ", "\t ", "\f"])
def test_space_at_the_end_of_a_line_of_code_changes_nothing(space):
    ends = "|".join(re.escape(line.strip()) for line in random_pages.HEADERS)
    pages = [
        page for page in random_pages.pages(random_pages.classic, 4000, 1) if "include" not in page
    ]
    for page in sorted(pages, key=len):
        spaced = re.sub(rf"({ends}|n \+= 1|pass)(?=\r?\n)", rf"\1{space}", page)
        assert outcome(spaced) == outcome(page), repr(spaced)


ERRORS = {
    "a\n <% x = 1\n<p>b</p>": (2, 2, "never closed with `%>`"),
    "<% x = 1 hello": (1, 1, "never closed with `%>`"),
    "<%= x <%= y %>": (1, 1, "never closed with `%>`"),
    "é<%-- x": (1, 2, "never closed with `--%>`"),
    "\n<% if x: %>a": (2, 4, "never closed with `<% end %>`"),
    "<% if 1: %><% end %><% else: %>": (1, 24, "no block to go on from"),
    "<% if 1: %><% end if %>": (1, 15, "`<% end %>` alone"),
    "<% end %>": (1, 4, "no block to close"),
    "<%\nx = 1\n  y = 2\n%>": (3, 3, "unexpected indent"),
    "<%\nif x:\ny = 2\n%>": (2, 1, "expected an indented block"),
    "<%\nif x:\n    a\n  b\n%>": (4, 3, "unindent does not match"),
    "é\r\né <%= 1 +* 2 %>": (2, 10, "invalid syntax"),
    "<%\n\nreturn\n%>": (3, 1, "'return' outside function"),
    "<%= f(1 %>": (1, 6, "'(' was never closed"),
    "\n\n<%= 'a %>": (3, 5, "detected at line 3"),
    "<% x = '\0' %>": (1, 9, "NUL"),
    '<%@ page autoescape="yes" %>': (1, 10, '"true" or "false"'),
    '<%@ include file="none.inc" %>': (1, 19, "cannot find `none.inc`"),
    "<%@ endblock %>": (1, 1, "no block to close"),
    "<% if 1: %>" * 200: (1, 1049, "nest more than"),
    "<%= " + "-" * 20_000 + "1 %>": (1, 1, "nest too deeply"),
}


@pytest.mark.parametrize("source", ERRORS, ids=lambda source: source[:30])
def test_syntax_error(source):
    line, column, message = ERRORS[source]
    with pytest.raises(PageSyntaxError) as caught:
        Template(source)
    assert (caught.value.lineno, caught.value.offset) == (line, column)
    assert message in caught.value.msg
    assert f":{line}:{column}: error" in str(caught.value) and "^" in str(caught.value)


def render(tmp_path, files, **variables):
    return Environment(write(tmp_path, files)).get_template(next(iter(files))).render(**variables)


def include(name):
    return f'<%@ include file="{name}" %>'


def block(name, body=""):
    return f'<%@ block name="{name}" %>{body}<%@ endblock %>'


def extends(name):
    return f'<%@ extends file="{name}" %>'


def test_include_prefers_the_pages_folder_and_then_its_own(tmp_path):
    files = {
        "p.psp": include("d/a.inc"),
        "d/a.inc": include("b.inc") + include("c.inc") + include("/e.inc"),
    }
    assert (
        render(tmp_path, {**files, "b.inc": "1", "d/b.inc": "x", "d/c.inc": "2", "e.inc": "3"})
        == "123"
    )


def test_include_that_ends_in_code_does_not_end_the_page(tmp_path):
    assert render(tmp_path, {"p.psp": include("a.inc") + "<%= x %>", "a.inc": "<%\nx = 1\n"}) == "1"


def test_layouts_over_three_levels(tmp_path):
    files = {
        "d/p.psp": extends("_mid.psp") + "lost<% order = ['page'] %><% def b(x): %>*<%= x %><% end %>"
        + block("inner", "<% b(order) %>"),
        "d/_mid.psp": extends("/_top.psp") + "<% order.append('mid') %>" + block("body", f"[{block('inner')}]"),
        "_top.psp": block("title", "T") + "<% for _ in 'ab': %>" + block("body", "x") + "<% end %>",
    }  # fmt: skip
    assert render(tmp_path, files) == "T" + "[*['page', 'mid']]" * 2


def test_autoescape_spreads_when_on_and_stays_put_when_off(tmp_path):
    on, off = ('<%@ page autoescape="true" %>', '<%@ page autoescape="false" %>')
    files = {
        "p.psp": extends("_b.psp") + block("x", "<%= v %>" + include("raw.inc") + "<%= v %>"),
        "_b.psp": on + block("x"),
        "raw.inc": off + "<%= v %>",
    }
    assert render(tmp_path, files, v="<") == "&lt;<&lt;"


@pytest.mark.parametrize(
    ("files", "message"),
    [
        ({"p.psp": include("a.inc"), "a.inc": include("./p.psp")}, "cycle"),
        ({"p.psp": extends("p.psp")}, "cycle"),
        ({f"{n}.inc": include(f"{n + 1}.inc") for n in range(100)}, "more than 64 deep"),
        ({**{f"{n}.inc": include(f"{n + 1}.inc") * 9 for n in range(30)}, "30.inc": ""}, "16 MiB"),
        ({"p.psp": "x" * (17 << 20)}, "16 MiB"),
        ({"p.psp": "<p><%= 1+1 %></p>\n" * 800_000}, "tokens"),
        ({"p.psp": "<%= f'" + "{a}" * 400_000 + "' %>"}, "tokens"),
        ({"p.psp": "<% x = [" + "1," * 600_000 + "] %>"}, "tokens"),
        ({"p.psp": include("a.inc") * 100, "a.inc": "<%= 1 %>" * 10_000}, "tokens"),
        ({"p.psp": extends("b") + block("x") * 2, "b": ""}, "defined twice"),
        ({"p.psp": include("/dev/zero")}, "not a regular file"),
    ],
)
def test_refused_structure(tmp_path, files, message):
    with pytest.raises(PageSyntaxError, match=message):
        render(tmp_path, files)


TEXT = "é€<%= 'é€' %>"


@pytest.mark.parametrize(
    ("content", "settings"),
    [
        *((TEXT.encode(name), "") for name in ("utf-8-sig", "utf-16")),
        (("\ufeff" + TEXT).encode("utf-16-be"), 'encoding = "cp1251"'),
        (('<%@ page encoding="iso8859_15" %>' + TEXT).encode("iso8859-15"), 'encoding = "cp1251"'),
        (TEXT.encode("cp1252"), 'encoding = "latin-1"'),
        (("<%\n# -*- coding: cp1252 -*-\n%>" + TEXT).encode("cp1252"), ""),
        (("<%-- <meta charset='cp1252'> --%>" + TEXT).encode(), ""),
        (('<%-- <%@ page encoding="cp1251" %> --%>' + TEXT).encode(), ""),
    ],
)  # fmt: skip
def test_source_encodings(tmp_path, content, settings):
    assert render(tmp_path, {"p.psp": content, "psp.toml": settings}) == "é€é€"


def test_undeclared_encoding_names_the_line_and_the_setting(tmp_path):
    with pytest.raises(PageSyntaxError, match=r"p\.psp:2:2: .*`encoding` in psp\.toml"):
        render(tmp_path, {"p.psp": b"a\nb\xe9"})


def test_template_arguments():
    assert Template("<%= a %><%= b %>", autoescape=True).render(a="<", b=raw("<")) == "&lt;<"
    assert Template(r"\\", literal_backslashes=True).render() == r"\\"
    assert Template("<%= self %>").render(self=1) == "1"


def test_a_template_has_a_working_request():
    page = "<% req.write('a'); req.flush(); session['k'] = 1 %><%= req.method, %><%= len(form) %><%= session %>"
    assert Template(page + "<% sys.exit() %>never").render() == "aGET0{'k': 1}"


def test_threads_compile_and_render_at_once():
    shared = Template("<% for n in range(200): %><%= who %><% pause(0) %><% end %>")

    def work(who):
        return shared.render(who=who, pause=time.sleep) + Template(f"<%= {who} %>").render()

    with ThreadPoolExecutor(8) as pool:
        assert list(pool.map(work, range(32))) == [str(n) * 201 for n in range(32)]


def test_simultaneous_first_uses_compile_once(tmp_path):
    page = "<%= id(sys._getframe().f_code) %>" + "<% x = 1 %>" * 20_000
    environment = Environment(write(tmp_path, {"p.psp": page}))
    with ThreadPoolExecutor(8) as pool:
        assert (
            len(set(pool.map(lambda _: environment.get_template("p.psp").render(), range(8)))) == 1
        )


def test_environment_follows_edits_and_stays_in_its_root(tmp_path):
    root = write(
        tmp_path / "site", {"p.psp": include("a.inc"), "a.inc": "<%= '<' %>", "../out.psp": ""}
    )
    environment = Environment(root, autoescape=True)
    template = environment.get_template("p.psp")
    assert template.render() == "&lt;"
    write(root, {"a.inc": "new"})
    eventually(lambda: template.render() == "new")
    for name in ("../out.psp", tmp_path / "out.psp", "none.psp"):
        with pytest.raises(FileNotFoundError):
            environment.get_template(name)
