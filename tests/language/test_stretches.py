"""Text, lookups and conditions that are written in one call show what the page's own code would."""

import collections
import copy
import dataclasses
import datetime
import decimal
import enum
import functools
import html
import random
import re
import sqlite3
import struct
import sys
import traceback
import types
import warnings

import pspages
import pytest
from harness import eventually, write

Pair = collections.namedtuple("Pair", "a b")


@dataclasses.dataclass
class Plain:
    a: object
    b: object = "default"


class Slots:
    __slots__ = ("a", "b")

    def __init__(self, a):
        self.a = a


class Colour(enum.IntEnum):
    RED = 1


def loud_things(events):
    """Objects whose code notes the line that runs it, and writes."""

    def loudly(result):
        def run(*_):
            frame = sys._getframe(1)
            while "req" not in frame.f_globals:
                frame = frame.f_back
            events.append(frame.f_lineno)
            frame.f_globals["req"].write("!")
            return result

        return run

    class Zone(datetime.tzinfo):
        utcoffset = loudly(datetime.timedelta(hours=1))

    class Meta(type):
        __html__ = loudly("<meta>")

    def made(name, bases=(), *arguments, **members):
        return type(name, bases, members)(*arguments)

    shadowed = made("Shadowed", a=property(loudly("<property>")))
    vars(shadowed)["a"] = "stored"
    lazy = made("Lazy", __getattr__=loudly("<missing>"))
    lazy.a = "<there>"
    return [
        shadowed,
        lazy,
        made("Cached", a=functools.cached_property(loudly("<cached>"))),
        made("Strict", a=1, __getattribute__=loudly("<all>")),
        made("Text", (str,), "x", __str__=loudly("<str>")),
        made("Field", (str,), "<é€>"),
        made("Marked", (str,), "<b>", __html__=loudly("<html>")),
        made("Html", __html__=loudly("<html>"), __str__=loudly("<str>")),
        made("Map", (dict,), {"a": 1}, __getitem__=loudly("<item>")),
        made("decimal.Decimal", (decimal.Decimal,), 1, __str__=loudly("<1>")),
        made("datetime.date", (datetime.date,), 1, 1, 1, __str__=loudly("<day>")),
        made("Doubtful", __bool__=loudly(False), __str__=loudly("<str>")),
        made("Sized", (list,), [1], __len__=loudly(0)),
        made("Number", (float,), 1, __str__=loudly("<float>")),
        Meta("WithMeta", (), {"__str__": loudly("<str>")})(),
        collections.defaultdict(loudly("<made>")),
        datetime.datetime(2026, 1, 2, tzinfo=Zone()),
    ]


def things(chance, events):
    values = [
        *("<a & 'b'>", "é€", "", "\ud800", 7, -(2**70), 0.1, 1e22, float("nan"), None, True),
        *(decimal.Decimal("1E+3"), datetime.date(33, 2, 1), datetime.datetime(2026, 1, 2, 3)),
        *(pspages.raw("<b>"), Colour.RED, [], (), {}, 0, 0.0, False, *loud_things(events)),
    ]
    database = sqlite3.connect(":memory:")
    database.row_factory = sqlite3.Row
    row = database.execute("SELECT '<a>' AS a, 2 AS b").fetchone()
    database.close()

    def value(depth):
        if not depth:
            return chance.choice(values)
        a, b = value(depth - 1), value(depth - 1)
        holders = [Plain(a), Slots(a), Pair(a, b), types.SimpleNamespace(a=a, b=b), row, a]
        return chance.choice([*holders, {"a": a, "b": b, 0: a}, [a, b]])

    return value


def path_into(chance, value):
    """Mostly one that leads somewhere."""
    if isinstance(value, Plain | Slots | Pair | types.SimpleNamespace):
        name = chance.choice("aaaaab")
        return f".{name}{path_into(chance, getattr(value, name, None))}"
    if type(value) in (dict, list) and value:
        key = chance.choice([*value] if type(value) is dict else [0, 1])
        return f"[{key!r}]{path_into(chance, value[key])}"
    if type(value) is sqlite3.Row:
        return chance.choice(['["a"]', "[1]", '["A"]', '["none"]'])
    if type(value).__module__ in (__name__, "collections"):
        return chance.choice(["", ".a", ".a", '["a"]'])
    return chance.choice([""] * 30 + [".a", "[0]"])


def some_lookup(chance, named):
    name, held = chance.choice(named)
    return name + path_into(chance, held)


FRAMES = [
    "{}",
    "<% for x in [x, x]: %>{}<% end %>",
    "<% def show(x): %>{}<% end %><% show(x); show(x) %>",
    "<% def show(x, y): %><% def inner(): %>{}<% end %><% inner() %><% end %><% show(y, x) %>",
    "<% try: %><% for x in [x]: %>{}<% end %><% except Exception: %>caught<% end %>",
]


def observe(site, name, seed):
    events, chance = [], random.Random(seed)
    value = things(chance, events)
    try:
        events.append(site.get_template(name).render(x=value(2), y=value(1)))
    except Exception as error:
        last = [it for it in traceback.extract_tb(error.__traceback__) if name in it.filename][-1]
        events.append((repr(error), last.lineno, last.colno, last.end_colno))
    return re.sub(r"0x[0-9a-f]+", "", repr(events))


def echoes(chance, lookup):
    return "".join(f"<i>\n<%{chance.choice('=:')} {lookup()} %>" for _ in range(3))


def conditions(chance, lookup, depth=2):
    def test():
        return chance.choice(["", "", "", "not ", "not not "]) + lookup()

    def body():
        inner = conditions(chance, lookup, depth - 1) if depth else ""
        return chance.choice(["", "t", f"<%: {lookup()} %>", f"[{inner}]", inner, "<% z = 1 %>"])

    clauses = [f"if {test()}", *[f"elif {test()}"] * chance.randrange(2)]
    clauses += ["else"] * chance.randrange(2)
    return "".join(f"<% {clause}: %>{body()}" for clause in clauses) + "<% end %>"


@pytest.mark.parametrize("make", [echoes, conditions])
@pytest.mark.parametrize("syntax", ["classic", "modern"])
def test_planned_and_plain_pages_agree(tmp_path, syntax, make):
    pages = {}
    for seed in range(1500):
        chance = random.Random(seed)
        value = things(chance, [])
        paths = [(name, value(depth)) for name, depth in (("x", 2), ("y", 1))]
        lookup = functools.partial(some_lookup, chance, paths)
        pages[f"{seed}.psp"] = chance.choice(FRAMES).format(make(chance, lookup) + "</i>")
    settings = f'syntax = "{syntax}"\noptimize = '
    fast, plain = (
        pspages.Environment(write(tmp_path / flag, {**pages, "psp.toml": settings + flag}))
        for flag in ("true", "false")
    )
    shown = [observe(plain, name, seed) for seed, name in enumerate(pages)]
    for seed, name in enumerate(pages):
        assert observe(fast, name, seed) == shown[seed], pages[name]
    assert sum("</i>" in text for text in shown) > 400


ROW = "<% for row in rows: %>\n<b><%: row.a %></b>\n<i><%: row.b %></i>\n<% end %>"


def calls_made(template, **names):
    calls = []

    def note(frame, event, function):
        if event == "c_call" and function.__name__.startswith("_psp_"):
            calls.append(function.__name__)

    sys.setprofile(note)
    try:
        template.render(**names)
    finally:
        sys.setprofile(None)
    return calls


@pytest.mark.parametrize(
    "row",
    [
        Plain("a", None),
        Plain(decimal.Decimal("1.5"), datetime.date.min),
        Pair(1.5, True),
        types.SimpleNamespace(a=1, b=datetime.datetime.max),
    ],
)
def test_plain_data_takes_one_call_for_a_row(row):
    assert calls_made(pspages.Template(ROW), rows=[row] * 2) == ["_psp_stretch"] * 2


def test_a_template_without_statements_runs_no_code_for_plain_values():
    template = pspages.Template("<p><%: user.a %>, <%= count %></p>")
    assert calls_made(template, user=Plain("<"), count=2) == []
    assert template.render({"user": Plain("<"), "count": 1}, count=2) == "<p>&lt;, 2</p>"
    assert "_psp_escape" in calls_made(template, user=Plain(Colour.RED), count=2)


CHOICE = "<p><% if not row.a: %>none<% elif row.b: %><%: row.a %><% else: %>off<% end %></p>"


@pytest.mark.parametrize(
    ("row", "text"),
    [
        (Plain([]), "none"),
        (Plain("<", Plain(0)), "&lt;"),
        (Plain(1, ""), "off"),
        (Slots(0), "none"),
    ],
)
def test_conditions_on_plain_data_run_no_code(row, text):
    alone = pspages.Template(CHOICE)
    assert (alone.render(row=row), calls_made(alone, row=row)) == (f"<p>{text}</p>", [])
    repeated = pspages.Template(f"<% for row in rows: %>{CHOICE}<% end %>")
    assert repeated.render(rows=[row] * 2) == f"<p>{text}</p>" * 2
    assert calls_made(repeated, rows=[row] * 2) == ["_psp_stretch"] * 2


def test_a_test_that_runs_code_leaves_the_plans_around_it():
    class Row(Plain):
        is_new = property(lambda row: True)

    cells = "<%: row.a %>\n<%: row.b %>\n"
    page = f"<% for row in rows: %>{cells}<% if row.is_new: %>{cells}<% end %><% end %>"
    assert pspages.Template(page).render(rows=[Row(1, 2)]) == "1\n2\n" * 2
    assert calls_made(pspages.Template(page), rows=[Row(1, 2)]) == ["_psp_stretch"] * 3


@pytest.mark.parametrize("before", range(26, 34))
def test_conditions_past_the_limits_are_split(before):
    body = "<%= row[0] %>," * before + "<% if row[1]: %>a<%= row[0] %><% else: %>b<% end %>." * 12
    rows = [(7, True), (8, False)]
    expected = "7," * before + "a7." * 12 + "8," * before + "b." * 12
    assert pspages.Template(f"<% for row in rows: %>{body}<% end %>").render(rows=rows) == expected
    assert "".join(pspages.Template(body).render(row=row) for row in rows) == expected


@pytest.mark.parametrize("rest", ["else: req.write('b')", "elif y: req.write('b')"])
def test_a_branch_on_one_line_stays_with_its_if(rest):
    page = f"<%\nfor x in (1, 0):\n%>.<%\n\tif x:\n%>a<%\n\t{rest}\n%>"
    assert pspages.Template(page).render(y=1) == ".a.b"


def test_a_class_that_gains_a_truth_is_asked_for_it():
    class Base:
        pass

    class Row(Base):
        pass

    template = pspages.Template("<p><% if row: %>yes<% else: %>no<% end %>")
    assert template.render(row=Row()) == "<p>yes"
    Base.__len__ = lambda row: 0
    assert template.render(row=Row()) == "<p>no"


def test_a_warning_from_a_property_names_its_own_line():
    class Old:
        a = "a"

        @property
        def b(self):
            warnings.warn("old", stacklevel=2)

    with pytest.warns(UserWarning, match="old") as caught:
        pspages.Template(ROW).render(rows=[Old()])
    assert [warning.lineno for warning in caught] == [3]


def test_a_stretch_past_its_limits_is_split():
    names = [f"v{n}" for n in range(40)]
    echoes = "".join(f"<%= {name}[0] %>\n" for name in names * 2)
    page = f"<% for {', '.join(names)} in rows: %>{echoes}<% end %>"
    expected = "".join(f"{n}\n" for n in range(40)) * 2
    assert pspages.Template(page).render(rows=[[[n] for n in range(40)]]) == expected


def test_a_full_buffer_is_sent_from_within_a_stretch():
    pieces = []
    sink = types.SimpleNamespace(write=pieces.append)
    pspages.Template(ROW).render_to(sink, rows=[Plain("x" * 1000)] * 500)
    assert "".join(pieces) == f"\n<b>{'x' * 1000}</b>\n<i>default</i>\n" * 500
    assert max(map(len, pieces)) < 100_000


def test_values_are_written_as_str_writes_them():
    chance = random.Random(1)
    floats = [struct.unpack("d", chance.randbytes(8))[0] for _ in range(20_000)]
    floats += [chance.uniform(-1, 1) * 10 ** chance.randint(-6, 18) for _ in range(50_000)]
    floats += [round(chance.uniform(0, 1000), chance.randint(0, 4)) for _ in range(20_000)]
    # Halfway between two shortest forms, and where the gap between floats changes.
    floats += [2.0**power + n / 8 for power in range(44, 54) for n in range(-500, 500)]
    floats += [2.0**power for power in range(-20, 60)] + [0.0, -0.0, 1e-4, 1e16, 1e15, -1e400]
    span = datetime.datetime.max - datetime.datetime.min
    moments = [datetime.datetime.min + span * chance.random() for _ in range(2000)]
    moments += [moment.replace(microsecond=0) for moment in moments]
    values = [*floats, *moments, *(moment.date() for moment in moments), True, False, None]
    values.append(moments[0].replace(tzinfo=datetime.UTC))
    template = pspages.Template("<% for row in rows: %><%: row[0] %>|<% end %>")
    shown = template.render(rows=[[value] for value in values]).split("|")
    assert shown == [*map(str, values), ""]


def test_text_of_every_width_comes_back_whole():
    chance, template = random.Random(2), pspages.Template("<%: text %>")
    made_anew = pspages.Template("<%: text[::-1] %>")
    for alphabet in ("a<", "aé", "aé€", "a€𝄞", "\x7f\x80", "ÿĀ", "\uffff\U00010000", "€"):
        for length in range(100):
            text = "".join(chance.choice([*alphabet, "plain text " * 3]) for _ in range(length))
            assert template.render(text=text) == html.escape(text)
            assert made_anew.render(text=text) == html.escape(text[::-1])
    with pytest.raises(UnicodeEncodeError):
        made_anew.render(text="a\ud800")


def test_a_template_is_an_ordinary_python_object():
    class Greeting(pspages.Template):
        def __init__(self, who):
            super().__init__("<%= greeting %>, " + who)

        def render(self, **names):
            return super().render(types.MappingProxyType({"greeting": "Hi"}), **names)

    assert copy.copy(Greeting("Ada")).render() == "Hi, Ada"
    assert copy.deepcopy(Greeting("Ada")).render(greeting="Hello") == "Hello, Ada"
    assert isinstance(pspages.Template.render, types.FunctionType)
    with pytest.raises(TypeError, match="not a mapping"):
        pspages.Template("x").render([1])


def test_a_class_that_changes_is_looked_at_anew():
    class Base:
        b = "b"

    class Row(Base):
        def __init__(self):
            self.a = "stored"

    def computed(row):
        sys._getframe(1).f_globals["req"].write("!")
        return "computed"

    template = pspages.Template(ROW)
    assert "<b>stored" in template.render(rows=[Row()] * 3)
    row = Row()
    Base.a = property(computed)
    assert "<b>!computed" in template.render(rows=[row])


def test_a_bundle_keeps_its_plans(psp, tmp_path):
    write(tmp_path / "site", {"index.psp": ROW, "choice.psp": CHOICE})
    assert psp("build", "site", "-o", "site.pspz").returncode == 0
    choice = pspages.Environment(tmp_path / "site.pspz").get_template("choice.psp")
    assert (choice.render(row=Pair(1, 2)), calls_made(choice, row=Pair(1, 2))) == ("<p>1</p>", [])
    template = pspages.Environment(tmp_path / "site.pspz").get_template("index.psp")
    assert calls_made(template, rows=[Pair(1, 2)]) == ["_psp_stretch"]
    assert template.render(rows=[Pair("<", 2)]) == "\n<b>&lt;</b>\n<i>2</i>\n"


def test_text_that_looks_like_a_plan_stays_text(psp, tmp_path):
    text = '_psp_plan[[],""]'
    write(tmp_path / "site", {"index.psp": f"{ROW}<% x = 1 %>{text}<% x = 2 %><%= '{text}' %>"})
    assert psp("build", "site", "-o", "site.pspz").returncode == 0
    for site in ("site", "site.pspz"):
        template = pspages.Environment(tmp_path / site).get_template("index.psp")
        assert template.render(rows=[]) == text * 2


def test_a_line_end_in_a_key_is_as_python_reads_it():
    template = pspages.Template('<%= names["""a\r\nb"""] %>')
    assert template.render(names={"a\nb": "right", "a\r\nb": "wrong"}) == "right"


def test_a_template_follows_its_file_back(tmp_path):
    template = pspages.Environment(write(tmp_path, {"a.psp": "old"})).get_template("a.psp")
    (tmp_path / "a.psp").unlink()

    def is_missing():
        try:
            template.render()
        except FileNotFoundError:
            return True

    eventually(is_missing)
    write(tmp_path, {"a.psp": "new"})
    assert template.render() == "new"
