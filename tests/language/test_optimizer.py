"""No optimisation changes what a page can observe."""

import contextlib
import functools
import gc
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
    names |= {
        "context": lambda: contextlib.nullcontext(9),
        "helper": lambda: "H",
        "c": 0,
        "probe": int,
    }
    names |= {"quiet": lambda: contextlib.suppress(Exception)}
    # With the names given, fewer pages end early with a NameError.
    for extra in ({}, {"req": Other()}, {"a": "A", "b": ["B"]}):
        names |= {"turn": functools.partial(next, iter([1, 1, 0] * 9), 0), "saved": []}
        try:
            events.append(environment.get_template(name).render(**names | extra))
        except SyntaxError as error:
            events.append((error.msg, error.lineno, error.offset))
        except Exception as error:
            frames = traceback.extract_tb(error.__traceback__)
            places = [(it.name, it.lineno) for it in frames if it.filename.startswith(str(site))]
            events.append((repr(error), places[:20]))
    return re.sub(r"0x[0-9a-f]+", "", repr(events))


PROBE = "<% probe() %>"


def is_optimised(template):
    """Whether a page that starts with PROBE runs as a function; None if it does not compile."""

    def probe():
        raise StopIteration(sys._getframe(1).f_code.co_argcount > 0)

    try:
        template().render(probe=probe)
    except StopIteration as answer:
        return answer.value
    except SyntaxError:
        return None


@pytest.mark.filterwarnings("ignore::SyntaxWarning")
@pytest.mark.parametrize(("seed", "syntax"), [*enumerate(["classic"] * 4 + ["modern"])])
def test_optimised_and_plain_pages_agree(tmp_path, seed, syntax):
    maker = random_pages.Scoped(seed)
    pages = {f"{n}.psp": PROBE + maker.page() for n in range(1500)}
    sites = [
        write(
            tmp_path / flag,
            {**pages, **maker.files, "psp.toml": f'optimize = {flag}\nsyntax = "{syntax}"'},
        )
        for flag in ("true", "false")
    ]
    fast, plain = ((site, pspages.Environment(site)) for site in sites)
    optimised = 0
    for name in sorted(pages, key=lambda name: len(pages[name])):
        source = with_files(pages[name], maker.files)
        assert observe(*fast, name) == observe(*plain, name), source
        form = is_optimised(functools.partial(fast[1].get_template, name))
        assert form is not False or re.search(
            r"(locals|globals|dir|eval)\(|: int|global ", source
        ), source
        optimised += form is True
    assert optimised > 1150


def with_files(page, files):
    return re.sub(r'"(_\d+\.inc)"', lambda it: f"«{with_files(files[it[1]], files)}»", page)


@pytest.mark.parametrize(
    ("code", "expected"),
    [
        ("def f(dir, vars): return dir, vars", True),
        ("x = dict(globals=1).get('locals'), os.path.dirname, f'{1} eval'", True),
        ("def f():\n    x: int = 1\n    yield x\n    return", True),
        ("g = lambda: (yield)", True),
        ("x = " + "+".join("1" * 500), True),
        ("x = f'{vars()}'", False),
        ("from sys import _getframe as frame", False),
        ("from os import *", False),
        ("x: int = 1", True),
        ("os.x: int = 1", False),
        ("x = [" + "1, " * 30_000 + "]", False),
    ],
    ids=lambda value: str(value)[:40],
)
def test_which_pages_are_optimised(code, expected):
    assert is_optimised(lambda: pspages.Template(f"{PROBE}<%\n{code}\n%>")) is expected


@pytest.mark.parametrize("step", ["-", "not ", "lambda: ", "1 + ", "x.", "1 if 1 else "])
def test_a_deep_expression_is_an_error_and_no_crash(step):
    with pytest.raises(pspages.PageSyntaxError):
        pspages.Template(f"<%= {step * (60_000 // len(step))}1 1 %>")


def test_a_finaliser_cannot_run_while_a_list_is_written():
    page = (
        "<%\nitems = ['a', '\\ud800', 'b']\nclass Late:\n    def __del__(self):\n"
        "        items.clear(); ran.append(1)\n        with quietly: req.write('late')\n"
        "gc.collect(); late = Late(); late.me = late; del late; gc.set_threshold(1)\n"
        "%><% for x in items: %><%= x %><% end %>"
    )
    thresholds, ran = gc.get_threshold(), []
    try:
        with contextlib.suppress(UnicodeEncodeError):
            pspages.Template(page).render(gc=gc, ran=ran, quietly=contextlib.suppress(RuntimeError))
    finally:
        gc.set_threshold(*thresholds)
    # From Python 3.12 an allocation only schedules the collector, and the page may end first.
    if sys.version_info >= (3, 12):
        gc.collect()
    assert ran == [1]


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


@pytest.mark.parametrize("form", ["site", "site.pspz"])
def test_an_imported_file_keeps_the_names_that_a_loop_bound(psp, tmp_path, form):
    files = {
        "_ui.psp": "<% for n in 1, 2: %><% twice = 2 * n %><% end %>",
        "a.psp": '<%@ import file="_ui.psp" as="ui" %><%= ui.n %><%= ui.twice %>',
    }
    write(tmp_path / "site", files)
    assert psp("build", "site", "-o", "site.pspz").returncode == 0
    assert pspages.Environment(tmp_path / form).get_template("a.psp").render() == "24"


def test_a_comprehensions_variable_does_not_hide_the_pages():
    assert (
        pspages.Template("<%= [t for t in a] %><%= [t for _ in a] %>").render(a=[1], t=5)
        == "[1][5]"
    )


@pytest.mark.parametrize("code", [
    "n: int", "n: int; n += 1", "n: (int) = (2); m: 'é' = n; n = m", "if n: n: list[\n int] = [n]",
    "n: print(n) = 5", "n: Missing", "m: int\nm",
])  # fmt: skip
def test_annotations_mean_the_same_when_optimised(psp, tmp_path, code):
    page = f"<%\nn = 1\n{code}\n# end\n%><% for i in 'ab': %><%= i %><%= n %><% end %>"
    write(tmp_path, {"a.psp": page, "plain/a.psp": page, "plain/psp.toml": "optimize = false"})
    assert "def _psp_page" in psp("compile", "a.psp").stdout
    optimised, plain = psp("render", "a.psp"), psp("render", "plain/a.psp")
    assert (optimised.returncode, optimised.stdout) == (plain.returncode, plain.stdout)
