"""Pages can use the syntax of the Python that runs them, and are judged by it."""

import json
import sys

import pytest
from harness import write

# Each page with the first Python that has its syntax, and its output.
PAGES = [
    (12, "<% def first[T: int, *Ts, **P](items: list[T]) -> T: return items[0] %><% for n in 1, 2: %><%= first([n]) %><% end %>", "12"),
    (12, "<% type Pair[T] = tuple[T, Later] %><% class Later[U](list[U]): pass %><%= Pair.__value__.__args__[1].__name__ %>", "Later"),
    (12, """<% d = {"%>": 1} %><%= f"{d["%>"]}" %>""", "1"),
    (12, """<%= f"{', '.join([  # it's fine\n    'a',\n    'b'])}" %>""", "a, b"),
    (13, "<% def f[T = int](): return T.__default__.__name__ %><%= f() %>", "int"),
    (14, "<% try: %><%= int('x') %><% except KeyError, ValueError: %>caught<% end %>", "caught"),
    (14, """<% for n in 1, 2: %><%= t"{n} %> {'{'}".values[0] %><% end %>""", "12"),
    (15, "<% lazy import absent %><% lazy from helper import WORD %><% def f(): %><%= WORD %><% end %><% f() %>", "mine"),
    (15, "<% lazy import helper %><% session.get(1) %><% for n in 1, 2: %><%= helper.WORD %>,<%= n %><% end %>", "mine,1mine,2"),
    (15, "<% for rows in [[[1], [2]]]: %><%= [*row for row in rows] %><% end %>", "[1, 2]"),
]  # fmt: skip


@pytest.mark.parametrize(("minor", "page", "output"), PAGES)
def test_it_runs_from_its_version_on_and_is_an_error_before(psp, tmp_path, minor, page, output):
    write(
        tmp_path / "site",
        {"psp.toml": 'syntax = "modern"', "helper.py": "WORD = 'mine'", "index.psp": page},
    )
    found = [
        each["severity"] for each in json.loads(psp("check", "site", "--format", "json").stdout)
    ]
    if sys.version_info < (3, minor):
        assert found == ["error"]
    else:
        assert psp("build", "site").returncode == 0
        shown = [psp("render", form).stdout for form in ("site/index.psp", "site.pspz")]
        assert (found, shown) == ([], [output] * 2)
