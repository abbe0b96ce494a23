"""Named blocks inside Python blocks, in a page with a layout."""

import pytest
from harness import write
from pspages import Environment, PageSyntaxError

EXTENDS = '<%@ extends file="_base.psp" %>'


def block(text, name="a"):
    return f'<%@ block name="{name}" %>{text}<%@ endblock %>'


SUPER = "<%@ super %>"
BASE = f"[{block('a')}|{block('b', 'b')}]"
# What each page shows for n = 0, 1 and 2.
EITHER_SYNTAX = {
    f"<% if n: %>{block('A')}<% end %>": "[a|b] [A|b] [A|b]",
    f"<% if n == 0: %>{block('0')}<% elif n == 1: %>{block('1' + SUPER)}<% else: %>{block('B', 'b')}<% end %>": "[0|b] [1a|b] [a|B]",
    f"<% if n: %><% if n > 1: %>{block('2')}<% else: %>{block('1')}<% end %><% else: %>{block('0')}<% end %>": "[0|b] [1|b] [2|b]",
    f"<% match n: %><% case 0: %>{block('0')}<% case 1: %>{block('1')}<% end %>": "[0|b] [1|b] [a|b]",
    f"<% if n: %>{block('A' + block('B', 'b'))}<% end %>": "[a|b] [AB|B] [AB|B]",
    f"<% if n: %>{block('')}<% end %><% n = not n %>": "[a|b] [|b] [|b]",
    f"<% try: %><% 1 / n %>{block('A')}<% except Exception: %><% else: %>{block('B', 'b')}<% end %>": "[A|b] [A|B] [A|B]",
    '<% if n == 1: %><%@ include file="_part.psp" %><% end %><% if n == 2: %><%@ include file="_part.psp" %><% end %>': "[a|b] [P|b] [P|b]",
    block(f"<% for _ in range(n): %>{block('r', 'row')}<% end %>"): "[|b] [r|b] [rr|b]",
}
CLASSIC = {
    f"<%\nfor _ in range(n):\n    pass\n%>{block('A')}": "[A|b] [A|b] [A|b]",
    f"<%\ndef f():\n    if n:\n        pass\n%>{block('A')}": "[A|b] [A|b] [A|b]",
    f"<%\nif n:\n    pass\n%>{block('A')}": "[A|b] [A|b] [A|b]",
    f"<%\nif n:\n    pass\n%>{block('A')}<%\n    pass\n%>": "[a|b] [A|b] [A|b]",
    f"<%\nif n:\n    pass\n    %>{block('A')}": "[a|b] [A|b] [A|b]",
    f"<%\nif n:\n    pass\n%>{block('A')}<%\nelse:\n    pass\n%>{block('B', 'b')}": "[a|B] [A|b] [A|b]",
    f"<%\nif n:\n    pass\n%><% try: %>{block('A')}<% finally: %><% end %>": "[A|b] [A|b] [A|b]",
    f"<%\nfor _ in 1, 2:\n    pass\n%><% if n: %>{block('A')}<% end %>": "[a|b] [A|b] [A|b]",
    f"<%\nif n:\n    try:\n%>{block('A')}<%\n    finally:\n        pass\n%>": "[a|b] [A|b] [A|b]",
    f"<%\nif n:\n%>{block('A')}<%\n%>{block('B', 'b')}": "[a|B] [A|B] [A|B]",
    f"<%\nif n:\n    pass\n%>{block('A')}<% end %>": "[a|b] [A|b] [A|b]",
    f"<%\nif n:\n    pass\n%>{block('A')}<%\nelse:\n%>{block('0')}": "[0|b] [A|b] [A|b]",
    f"<% if n: %><%\nfor _ in ():\n    pass\n%>{block('A')}<% end %>": "[a|b] [A|b] [A|b]",
}


@pytest.fixture(params=["true", "false"])
def page(request, tmp_path):
    def make(text, syntax="modern", **others):
        files = {
            "psp.toml": f"optimize = {request.param}",
            "page.psp": text,
            "_base.psp": BASE,
            "_part.psp": block("P"),
        }
        write(tmp_path, files | {f"{name}.psp": text for name, text in others.items()})
        return Environment(tmp_path, syntax=syntax).get_template("page.psp")

    return make


@pytest.mark.parametrize(
    ("syntax", "pages"), [("modern", EITHER_SYNTAX), ("classic", EITHER_SYNTAX | CLASSIC)]
)
def test_a_block_counts_when_its_branch_has_run(page, syntax, pages):
    def shown(template):
        return " ".join(template.render(n=n) for n in range(3))

    assert {text: shown(page(EXTENDS + text, syntax)) for text in pages} == pages


def test_through_two_layouts_and_for_one_block(page):
    template = page(
        f'<%@ extends file="_mid.psp" %><% if top: %>{block("T" + SUPER)}<% end %>',
        _mid=f"{EXTENDS}<% if mid: %>{block('M' + SUPER)}<% end %>",
    )
    cases = [{"top": top, "mid": mid} for top in (0, 1) for mid in (0, 1)]
    assert [template.render(case) for case in cases] == ["[a|b]", "[Ma|b]", "[Ta|b]", "[TMa|b]"]
    assert [template.render_block("a", **case) for case in cases] == ["a", "Ma", "Ta", "TMa"]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (f"{EXTENDS}\n<% for n in (): %>{block('')}<% end %>", "put the `for` inside the block"),
        (
            f"{EXTENDS}\n<% while 0: %><% if 1: %>{block('')}<% end %><% end %>",
            "put the `while` inside",
        ),
        (f"{EXTENDS}\n<% def f(): %>{block('')}<% end %>", "put the `def` inside"),
        (
            f"{EXTENDS}\n<% try: %><% except Exception: %>{block('')}<% end %>",
            "set a variable here",
        ),
        (
            f"{EXTENDS}\n<% if 1: %>{block('')}<% end %><% if 0: %>{block('')}<% end %>",
            "defined twice",
        ),
        (f"{EXTENDS}\n{block('')}<% if 0: %>{block('')}<% end %>", "defined twice"),
        (f"\n<% if 1: %>{EXTENDS}<% end %>", "move it to the top"),
        (f"\n<% for n in (): %>{EXTENDS}<% end %>", "move it to the top"),
    ],
)
def test_what_cannot_be_decided_is_an_error(page, text, message):
    with pytest.raises(PageSyntaxError, match=message) as raised:
        page(text)
    assert raised.value.lineno == 2
