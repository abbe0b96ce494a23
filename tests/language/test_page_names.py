"""A page's names: freed when it ends, kept for what still holds them, and seen by its classes."""

import gc
import gzip
import pickle
import weakref

import pytest
from harness import eventually, write
from pspages import Environment, PageSyntaxError, Template


class Thing:
    pass


@pytest.fixture(autouse=True)
def no_collections_of_pythons_own():
    gc.collect()
    thresholds = gc.get_threshold()
    gc.set_threshold(0)
    yield
    gc.set_threshold(*thresholds)
    gc.enable()


def run(code, text="", **variables):
    return Template(f"<%\n{code}\n\n%>{text}").render(**variables)


CYCLES = [
    "",
    "def f(): return data",
    "def f(): return data\ng = [f, {'again': f}]",
    "f = lambda: data\nsession['n'] = 1",
    "def f(): pass\nglobals()['me'] = globals()",
    "class Row:\n    def show(self): return super().show(data)\nrows = [Row() for _ in range(9)]",
    "class Node:\n    def f(self): pass\nring = [Node() for _ in range(1000)]\nfor n in ring: n.all = ring",
    "import dataclasses\n@dataclasses.dataclass(slots=True)\nclass P:\n    x: int\np = P(1)",
    "import enum\nclass Colour(enum.Enum):\n    RED = 1\n    def f(self): pass",
    "import abc, typing\nclass A(abc.ABC):\n    def f(self): pass\nclass T(typing.NamedTuple):\n    a: A",
    "import functools\n@functools.cache\ndef f(n): return n and f(n - 1)\nf(3)",
    "import contextlib\n@contextlib.contextmanager\ndef f(): yield\nwith f(): pass",
    "def outer():\n    def inner(): return inner\n    return inner\nf = outer()",
    "def outer():\n    def inner(n): return n and inner(n - 1)\n    inner(2)\nouter()",
    "def make():\n    class K:\n        def f(self): pass\nmake()",
    "def numbers(): yield data\nhalf = numbers(); next(half)\nlazy = (n for n in 'ab')",
    "def f():\n    try: 1 / 0\n    except Exception as error:\n        kept = error\n    return kept\nerror = f()",
    "def f(): pass\ntree = {'f': f}; tree['child'] = {'parent': tree}",
    "def f(): pass\nreq.f = f; req.user = f; req.form = f",
    "def f(_): pass\nreq.register_cleanup(f)",
    "def f(): pass\nPSP(req, string='<% def g(): pass %><% out.append(g) %>').run({'f': f, 'out': (out := [])})",
    "def f(): pass\nsys.exit()",
    "def f(): pass\npsp.redirect('/')",
]  # fmt: skip


@pytest.mark.parametrize("code", CYCLES, ids=lambda code: code[-40:])
def test_names_are_freed_at_once(code):
    alive = weakref.WeakSet()
    run(f"data = Thing(); alive.add(data)\n{code}", Thing=Thing, alive=alive)
    assert not alive


HOLDERS = [
    "kept.append(f)",
    "kept.append([{'f': f}][0].get('f').__call__)",
    "class K:\n    def m(self): return f()\nkept.append(K().m)",
    "class K:\n    def __new__(cls): return f()\nkept.append(K)",
    "kept.append((word for _ in 'a').__next__)",
    "names = globals()\nimport functools, operator\nkept.append(functools.partial(operator.getitem, names, 'word'))",
    "class K:\n    def __del__(self): kept.append(f)\nk = K()",
    "PSP(req, string='<% def g(): return f() %><% kept.append(g) %>').run({'f': f, 'kept': kept})",
    "kept.extend([f, *([n] for n in range(20_000))])",
]


@pytest.mark.parametrize("code", HOLDERS, ids=lambda code: code[-40:])
def test_what_is_held_keeps_working(code):
    kept = []
    run(f"word = 'here'\ndef f(): return word\n{code}", kept=kept)
    assert kept[0]() == "here"


def test_finalisers_see_the_names_and_add_no_output():
    code = (
        "word = 'bye'\nclass K:\n    def __del__(self): seen.append(word)\nk = K()\n"
        "def g():\n    try: yield\n    finally: seen.append(word.upper())\nhalf = g(); next(half)"
    )
    seen = []
    assert run(code, "text", seen=seen) == "text"
    assert sorted(seen) == ["BYE", "bye"]


@pytest.mark.parametrize("ending", ["", "psp.redirect('/')", "psp.set_error_page('_e.psp'); 1 / 0"])
def test_an_open_file_is_written_before_the_response(serve, ending):
    page = (
        "<%\nclass K:\n    def add(self): log.write('x')\nlog = open('log.txt', 'a')\nK().add()\n"
        "import time\nreq.register_cleanup(time.sleep, 0.2)\n"
    )
    site = serve({"index.psp": f"{page}{ending}\n%>", "_e.psp": "<% def f(): pass %>"})
    for count in (1, 2):
        site.get()
        assert (site.root / "log.txt").read_text() == "x" * count


@pytest.mark.parametrize(
    "holder",
    [
        "class Log:\n    out = text",
        "class Log:\n    def f(self): pass\nlog = Log(); log.me = log; log.out = text",
        "class Log:\n    def __del__(self): text.write('y')\nlog = Log()",
    ],
)
def test_files_are_closed_from_the_outside_in(tmp_path, holder):
    code = (
        "import gc, io\nfile = open(path, 'wb')\ntext = io.TextIOWrapper(file)\ntext.write('x')\n"
    )
    run(f"{code}{holder}\ngc.collect()", path=tmp_path / "log")
    assert (tmp_path / "log").read_text() == "x" + "y" * ("__del__" in holder)


@pytest.mark.parametrize("statement", ["f.write((yield 1))", "print(f, f, (yield 1))"])
def test_a_suspended_generator_does_not_close_a_file_that_others_hold(tmp_path, statement):
    with open(tmp_path / "log", "w") as file:
        holder = [file]
        del file
        run(f"def rows(f):\n    {statement}\ng = rows(holder[0]); next(g)", holder=holder)
        assert not holder[0].closed


def test_a_weak_cache_never_hands_out_what_is_then_finalised():
    cache, taken = weakref.WeakValueDictionary(), []

    class Connection:
        is_closed = False

        def __del__(self):
            self.is_closed = True

    class Taker:
        def __del__(self):
            taken.append(cache.get("db"))

    for cycle in ("def f(): pass", "class K:\n    def f(self): pass"):
        run(
            f"{cycle}\na = Taker()\ndb = cache['db'] = Connection()\nb = Taker()",
            cache=cache,
            Connection=Connection,
            Taker=Taker,
        )
    assert len(taken) == 4 and not any(db and db.is_closed for db in taken)


@pytest.mark.parametrize("cycle", ["def f(): pass", "class K:\n    def f(self): pass"])
def test_while_the_collector_is_off_names_wait_and_files_are_flushed(tmp_path, cycle):
    alive = weakref.WeakSet()
    gc.disable()
    run(
        f"{cycle}\nlog = open(path, 'w'); log.write('x'); alive.add(log)",
        path=tmp_path / "log",
        alive=alive,
    )
    assert [file.closed for file in alive] == [False] and (tmp_path / "log").read_text() == "x"
    gc.collect()
    assert not alive


@pytest.mark.filterwarnings("ignore::ResourceWarning")
@pytest.mark.parametrize("cycle", ["", "def f(): pass", "class K:\n    def f(self): pass"])
def test_a_gzip_file_that_is_left_open_is_whole(tmp_path, cycle):
    run(f"{cycle}\nimport gzip\nlog = gzip.open(path, 'wt'); log.write('x')", path=tmp_path / "log")
    assert gzip.decompress((tmp_path / "log").read_bytes()) == b"x"


def test_nothing_is_left_for_a_weak_reference_to_find():
    class Plugin:
        pass

    code = "word = 'csv'\nclass Mine(Plugin):\n    def name(self): return word"
    text = "<%= [kind().name() for kind in Plugin.__subclasses__()] %>"
    assert [run(code, text, Plugin=Plugin) for _ in range(2)] == ["['csv']"] * 2


def test_a_page_that_fails_is_freed_too(serve):
    site = serve("<%\ndef f(): 1 / 0\nlog = open('log.txt', 'a')\nlog.write('x')\nf()\n%>")
    assert site.get().status == 500
    eventually(lambda: (site.root / "log.txt").read_text() == "x")


def test_classes_see_the_pages_names():
    code = (
        "from __future__ import annotations\nimport dataclasses, typing\nfrom typing import ClassVar\n"
        "@dataclasses.dataclass\nclass Item:\n    vat: ClassVar[float] = 0.2\n    price: Money = 0\n"
        "Money = kind\ndef hint(): return typing.get_type_hints(Item)['price'].__name__\nkept.append(hint)\n"
        "inner = PSP(req, string='<%= hints(Item)[\"price\"] %>', vars={'Item': Item, 'hints': typing.get_type_hints})"
    )
    kept = []
    for kind in (int, bytes):
        shown = run(code, "<%= Item(1) %> <%= inner %>", kind=kind, kept=kept)
        assert shown == f"Item(price=1) {kind}"
    assert [hint() for hint in kept] == ["int", "bytes"]


def test_a_dataclass_is_not_misled_by_the_pages_variables():
    code = "import dataclasses\nhash = 'abc'\n@dataclasses.dataclass(frozen=True)\nclass K:\n    a: int"
    assert run(code, "<%= {K(1)} %>") == "{K(a=1)}"


def test_the_module_is_still_mod_pythons():
    code = "from mod_python.psp import *\nimport mod_python.psp as module\nclass K: pass"
    text = "<%= __name__ %> <%= K %> <%= 'K' in dir(module) %> <%= parsestring is module.parsestring %>"
    assert run(code, text) == "mod_python.psp <class 'mod_python.psp.K'> False True"
    # No other page could read it back.
    with pytest.raises(pickle.PicklingError):
        run("class K: pass\ndumps(K())", dumps=pickle.dumps)


FUTURE = "<% from __future__ import annotations %>"
ANNOTATED = "<% def f(a: Unknown): pass %><%= f.__annotations__['a'] %>"


@pytest.mark.parametrize(
    ("page", "text"),
    [
        (f'<%@ page autoescape="true" %>\n{FUTURE}{ANNOTATED}', "\nUnknown"),
        (f"<% 'doc' %><p>{FUTURE}{ANNOTATED} <%= __doc__ %>", "<p>Unknown doc"),
        ('<% for _ in "ab": %><%@ include file="a.inc" %><% end %>', "UnknownUnknown"),
    ],
)
def test_a_future_import_may_start_any_files_code(tmp_path, page, text):
    write(tmp_path, {"p.psp": page, "a.inc": FUTURE + ANNOTATED})
    assert Environment(tmp_path).get_template("p.psp").render() == text


def test_a_future_import_after_code_is_refused():
    with pytest.raises(PageSyntaxError, match="beginning of the file"):
        Template(f"<% x = 1 %>{FUTURE}")
