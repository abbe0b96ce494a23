"""In modern syntax an ending leaves the blocks around it as `return` does."""

import random
import sqlite3
import textwrap
from contextlib import closing

import pspages
import pytest
from harness import write
from wsgi_client import call

TOOLS = """
class Block:
    def __init__(self, name, fails=False, swallows=False):
        self.name, self.fails, self.swallows = name, fails, swallows

    def __enter__(self):
        note(f"enter {self.name}")

    def __exit__(self, kind, error, traceback):
        note(f"exit {self.name} {kind and kind.__name__}")
        if self.fails:
            raise OSError
        return self.swallows

def fail():
    raise OSError
"""


def random_lines(rng, depth=0, is_in_loop=False):
    def body(is_in_loop=is_in_loop):
        return ["    " + line for line in random_lines(rng, depth + 1, is_in_loop)]

    lines = []
    for _ in range(rng.randint(1, 2)):
        number = rng.randrange(1000)
        kinds = ["note", "note", "end", "end", "fail", *["jump"] * is_in_loop]
        match rng.choice(kinds + ["with", "try", "for", "if"] * (3 - depth) * 2):
            case "note":
                lines.append(f"note({number})")
            case "end":
                lines.append(rng.choice(["", "note(0); ", "if 1: "]) + f"END('/{number}')")
            case "fail":
                lines.append("fail()")
            case "jump":
                lines.append(rng.choice(["break", "continue"]))
            case "with":
                flags = f"{rng.random() < 0.25}, {rng.random() < 0.25}"
                lines += [f"with Block({number}, {flags}):", *body()]
            case "try":
                clauses = [["except Exception"], ["finally"], ["except", "else", "finally"]]
                for clause in ["try", *rng.choice(clauses)]:
                    lines += [f"{clause}:", f"    note('{clause}')", *body()]
            case "for":
                lines += ["for n in range(2):", *body(True), "else:", *body()]
            case "if":
                lines += [f"if {rng.random() < 0.5}:", *body(), "else:", *body()]
    return lines


def as_a_function(code):
    notes = []
    names = {"note": notes.append}
    body = textwrap.indent(code.replace("END", "return "), "    ")
    exec(f"{TOOLS}\ndef page():\n{body}", names)
    try:
        location = names["page"]()
    except OSError:
        return 500, None, notes
    return 302 if location else 200, location, notes


@pytest.mark.filterwarnings("ignore::SyntaxWarning")
@pytest.mark.parametrize("optimize", ["true", "false"])
@pytest.mark.parametrize("seed", range(3))
def test_random_blocks_are_left_as_by_return(tmp_path, monkeypatch, seed, optimize):
    rng, notes, statuses = random.Random(seed), [], set()
    monkeypatch.setattr("builtins.note", notes.append, raising=False)
    site = pspages.wsgi(write(tmp_path, {"psp.toml": f"syntax = 'modern'\noptimize = {optimize}"}))
    for turn in range(100):
        code = "\n".join(random_lines(rng))
        write(tmp_path, {f"{turn}.psp": f"<%{TOOLS}\n{code.replace('END', 'psp.redirect')}\n%>"})
        notes.clear()
        status, headers, _ = call(site, f"/{turn}.psp")
        assert (status, headers.get("Location"), notes) == as_a_function(code), code
        statuses.add(status)
    assert statuses == {200, 302, 500}


INSERT = "import sqlite3; db = sqlite3.connect(os.environ['DB']); add = 'insert into t values (1)'"


@pytest.fixture
def rows(tmp_path, monkeypatch):
    monkeypatch.setenv("DB", str(tmp_path / "db"))
    with closing(sqlite3.connect(tmp_path / "db")) as db:
        db.execute("create table t (n)")
        yield lambda: db.execute("select count(*) from t").fetchone()[0]


@pytest.mark.parametrize(
    ("syntax", "ending", "status", "kept"),
    [
        ("modern", "psp.redirect('/', 303)", 303, 1),
        ("modern", "psp.json(1, status=201)", 201, 1),
        ("modern", "psp.download(b'a')", 200, 1),
        ("modern", "psp.json(1, status=422)", 422, 0),
        ("modern", "psp.abort(404)", 404, 0),
        ("classic", "psp.redirect('/')", 302, 0),
    ],
)
def test_a_transaction(tmp_path, rows, syntax, ending, status, kept):
    page = f"<%\n{INSERT}\nwith db:\n    db.execute(add)\n    {ending}\n%>"
    site = pspages.wsgi(write(tmp_path / "s", {"psp.toml": f"{syntax = }", "index.psp": page}))
    assert (call(site, "/")[0], rows()) == (status, kept)


@pytest.mark.usefixtures("isolation")
def test_the_blocks_of_a_layout_and_an_includer_are_left_too(serve, rows):
    site = serve({
        "psp.toml": 'syntax = "modern"',
        "_base.psp": f'<% {INSERT} %><% try: %><% with db: %><%@ block name="a" %><%@ endblock %><% end %><% finally: %>late<% end %>',
        "index.psp": '<%@ extends file="_base.psp" %><%@ block name="a" %>early<%@ include file="a.inc" %><%@ endblock %>',
        "a.inc": "<% db.execute(add); psp.json([1]) %>",
    })  # fmt: skip
    assert (site.get().text, rows()) == ("[1]", 1)
