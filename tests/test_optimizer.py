"""No optimisation changes what a page can observe."""

import contextlib
import re
import sys
import traceback

import pspages
import pytest
import random_pages
from harness import write


def observe(site, environment, name):
    """Everything a run shows: each write in order, side effects, and where it failed."""
    events = []

    class Other:
        def write(self, text, flush):
            events.append(("other", text))

    class Loud:
        def __str__(self):
            events.append("str")
            return "<loud>"

        __repr__ = __str__

    def peek(name):
        return sys._getframe(1).f_globals.get(name)

    def noisy(value):
        events.append("call")
        return value

    names = {"Other": Other, "Loud": Loud, "peek": peek, "noisy": noisy, "given": "G"}
    names |= {"context": lambda: contextlib.nullcontext(9), "helper": lambda: "H", "c": 0}
    for extra in ({}, {"req": Other()}):
        try:
            events.append(environment.get_template(name).render(**names, **extra))
        except SyntaxError as error:
            events.append((error.msg, error.lineno, error.offset))
        except Exception as error:
            frames = traceback.extract_tb(error.__traceback__)
            places = [(it.name, it.lineno) for it in frames if it.filename.startswith(str(site))]
            events.append((repr(error), places[:20]))
    return re.sub(r"0x[0-9a-f]+", "", repr(events))


@pytest.mark.filterwarnings("ignore::SyntaxWarning")
@pytest.mark.parametrize("seed", range(4))
def test_optimised_and_plain_pages_agree(tmp_path, seed):
    pages = {
        f"{n}.psp": page
        for n, page in enumerate(random_pages.pages(random_pages.modern, 1500, seed))
    }
    sites = [
        write(tmp_path / flag, {**pages, "psp.toml": f"optimize = {flag}"})
        for flag in ("true", "false")
    ]
    fast, plain = ((site, pspages.Environment(site)) for site in sites)
    for name in sorted(pages, key=lambda name: len(pages[name])):
        seen = observe(*plain, name)
        assert observe(*fast, name) == seen, pages[name]


def test_the_two_forms_differ(psp):
    page = "<% for x in xs: %><td><%= x %></td><% end %>"
    assert "'<td>', x, '</td>'" in psp("compile", "-", input=page).stdout
    assert "_psp_write(req, '', x)" in psp("compile", "--plain", "-", input=page).stdout


@pytest.mark.parametrize("attribute", ["f_locals", "f_globals"])
def test_a_helper_sees_the_pages_variables_in_its_frame(attribute):
    def fill(text):
        return text % getattr(sys._getframe(1), attribute)

    page = "<% who = 'x' %><% for n in (1, 2): %><%= fill('%(who)s%(n)s') %><% end %><%= fill('%(n)s') %>"
    assert pspages.Template(page).render(fill=fill) == "x1x22"
