"""Python's own traceback module names the real file and line."""

import os
import traceback

import pytest
from harness import write
from pspages import Environment, Template


def places(error):
    frames = traceback.extract_tb(error.__traceback__)
    pages = [it for it in frames if not it.filename.endswith(".py")]
    return [(os.path.basename(it.filename), it.lineno, it.name, it.line) for it in pages]


@pytest.fixture(params=["true", "false"])
def render(request, tmp_path):
    def run(files):
        write(tmp_path, {**files, "psp.toml": f"optimize = {request.param}"})
        return Environment(tmp_path).get_template("p.psp").render()

    return run


def test_include_layout_and_function(render):
    files = {
        "p.psp": '<%@ extends file="_b.psp" %><%@ include file="f.inc" %>\r\n'
        '<%@ block name="x" %>\r\n<%= f() %>\r\n<%@ endblock %>',
        "_b.psp": '\n<% def body(): %><%@ block name="x" %><%@ endblock %><% end %>\n\n<% body() %>',
        "f.inc": "<%-- a\nb --%><%\ndef f():\n    return 1 / 0\n%>",
    }
    with pytest.raises(ZeroDivisionError) as caught:
        render(files)
    assert places(caught.value) == [
        ("_b.psp", 4, "<module>", "<% body() %>"),
        ("p.psp", 3, "body", "<%= f() %>"),
        ("f.inc", 4, "f", "return 1 / 0"),
    ]


def test_inside_the_pages_own_handler_and_in_a_cause(render):
    files = {
        "p.psp": '<% import traceback %><% try: %><%@ include file="a.inc" %>'
        "<% except Exception: %><% raise KeyError(traceback.format_exc()) %><% end %>",
        "a.inc": "\n\n<%= missing %>",
    }
    with pytest.raises(KeyError) as caught:
        render(files)
    assert 'a.inc", line 3' in caught.value.args[0]
    assert places(caught.value.__context__) == [("a.inc", 3, "<module>", "<%= missing %>")]


def test_columns_are_the_pages(render):
    with pytest.raises(ZeroDivisionError) as caught:
        render({"p.psp": "\n<p>" + "x" * 200 + "<%= 5 + 1 / 0 %>"})
    frame = traceback.extract_tb(caught.value.__traceback__)[-1]
    assert (frame.lineno, frame.colno, frame.end_colno) == (2, 211, 216)


def test_a_value_that_cannot_be_shown_names_its_echo(render):
    page = "<%\nclass Bad:\n    __str__ = None\nfor a, b in [(1, Bad())]:\n%>x\n<%= a %>\n<%= b %>"
    with pytest.raises(TypeError) as caught:
        render({"p.psp": page})
    assert places(caught.value)[0][1] == 7


def test_a_template_from_a_string_shows_its_source():
    with pytest.raises(NameError) as caught:
        Template("a\n<%= missing %>").render()
    assert places(caught.value)[0][1:] == (2, "<module>", "<%= missing %>")


def test_inside_a_context_manager(render):
    page = """<%
import traceback
class Report:
    def __enter__(self): pass
    def __exit__(self, *error): return not req.write("".join(traceback.format_exception(*error)))
with Report() as report:
%><%@ include file="a.inc" %>"""
    assert 'a.inc", line 2' in render({"p.psp": page, "a.inc": "\n<%= 1 / 0 %>"})
