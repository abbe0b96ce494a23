"""Seeded random pages."""

import random

TEXT = [
    "a", "<p>", " ", "\n", "\r\n", "\r", '"', "'", '"""', "%", ">", "%>", "é€", "\t", "#", ":", "{}",
    "\\n", "\\r", "\\t", '\\"', "\\'", "\\\\", "\\\\n", "\\x41", "\\101", "\\u00e9", "\\d", "\\\n",
    "\\a", "\\N{EM DASH}", "\\", "n", "<%-- c --%>", "<%@ note x %>",
]  # fmt: skip
ECHOES = ["n", " n + 1 ", "'é<'", "", "n,", "b'x', 'ascii'", "[n,\n  2]", "7 % 4", "{1: n}", "None"]
STATEMENTS = [
    "n += 1", "req.write('w')", "pass", "# don't", "# note:", "s = '''a\n  b'''", "n = (n +\n 1)",
    "s = '''a\nb'''", "if n: n += 2", "d = {1: 2}", "", "n += 1;", "if n % 2: n += 1;",
]  # fmt: skip
HEADERS = ["if n % 2:", "if n % 3 == 0:", "for i in range(2):", "else:", "if 1: "]


def classic(rng):
    """A page in mod_python's language, careless about indentation: many are not valid."""
    step = rng.choice(["\t", "\t", "    ", "  "])
    newline = rng.choice(["\n", "\n", "\r\n"])
    page, depth = "<%\nn = 0\n%>", 0
    for _ in range(rng.randint(1, 6)):
        kind = rng.random()
        if kind < 0.25:
            page += f"<%={rng.choice(ECHOES)}%>"
        elif kind < 0.35:
            page += f"<% n += 1{rng.choice([' ', newline])}%>"
        elif kind < 0.4:
            page += '<%@ include file="part.inc" %>'
        else:
            page += "<%"
            for _ in range(rng.randint(0, 3)):
                depth = rng.randint(0, depth) if rng.random() < 0.3 else depth
                line = rng.choice(HEADERS if rng.random() < 0.4 else STATEMENTS)
                page += newline + step * depth + line
                depth += line in HEADERS
            # mod_python loses the text after a comment on the closing line; that is not copied.
            may_share_line = "#" not in page.rpartition("\n")[2] and rng.random() < 0.15
            page += " " if may_share_line else newline + step * rng.choice([0, 0, 0, 0, 1, 2])
            page += "%>"
        page += "".join(rng.choices(TEXT, k=rng.randint(0, 4))) + rng.choice(["", "."])
    return page


NAMES = ["a", "b", "c", "given", "len"]
VALUES = [
    "{0}", "{0}", "{0}", "1", "'<é>'", "[{0}]", "noisy({0})", "Loud()", "1 / 0", "f'{{{0}}}'", "2.5",
    "10 ** 30", "raw('<i>')", "(lambda: {0})()", "[{0} for {1} in 'x']", "peek('{0}')", "True",
    "helper()", "({0} := 5)", "list({0} for _ in 'x')", "(lambda: 0).__qualname__",
]  # fmt: skip
RARE_VALUES = ["locals().get('{0}')", "eval('{0}')", "'{0}' in globals()", "'{0}' in dir()"]
ACTIONS = [
    "{0} = {2}", "{0} = {2}", "{0}, {1} = 1, 2", "del {0}", "{0} += 1", "noisy({2})", "import os as {0}",
    "{0}: int = 3", "{0} = {1} = 4", "req = Other()", "str = repr",
]  # fmt: skip
BLOCKS = [
    "for {0} in (1, '<'):", "for {0} in (1, '<'):", "for {0} in ():", "for {0}, {1} in [(1, 2)]:",
    "if {2}:", "with context() as {0}:",
]  # fmt: skip


def modern(rng, depth=0):
    """A page that binds, reads and unbinds a few names in every kind of scope."""

    def fill(choices):
        names = rng.choices(NAMES, [5, 3, 1, 1, 1], k=2)
        value = rng.choice(RARE_VALUES if rng.random() < 0.02 else VALUES).format(*names)
        return rng.choice(choices).format(*names, value)

    page = ""
    for _ in range(rng.randint(1, 4)):
        kind = rng.random() * (1 if depth < 3 else 0.6)
        if kind < 0.15:
            page += rng.choice(["t", "é\n", "<b>"])
        elif kind < 0.45:
            page += f"<%{rng.choice('=:')} {fill(['{2}'])} %>"
        elif kind < 0.5:
            items = rng.choice(
                ["[1, '<', 'é']", "(1, 2.5, 3)", "[1, Loud()]", "[]", "'ab'", "1, 2", "3"]
            )
            page += fill([f"<% for {{0}} in {items}: %>[<%{rng.choice('=:')} {{0}} %>]<% end %>"])
        elif kind < 0.6:
            page += f"<% {fill(ACTIONS)} %>"
        elif kind < 0.85:
            page += f"<% {fill(BLOCKS)} %>{modern(rng, depth + 1)}<% end %>"
        elif kind < 0.93:
            handler = "<% except Exception as error: %><%= repr(error) %><% end %>"
            page += f"<% try: %>{modern(rng, depth + 1)}{handler}"
        else:
            start = fill(
                ["def helper({0}=7):", "def helper():", "def helper(): %><% global {0}", "class K:"]
            )
            # A helper that called itself and caught the error would never end.
            body = modern(rng, depth + 1).replace(" helper() ", " 0 ").replace("(helper())", "(0)")
            page += f"<% {start} %>{body.replace(' helper():', ' inner():')}<% end %>"
    return page


def pages(make, count, seed):
    rng = random.Random(seed)
    return [make(rng) for _ in range(count)]
