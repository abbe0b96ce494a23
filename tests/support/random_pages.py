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
    "{0}: int = 3", "{0} = {1} = 4", "req = Other()", "str = repr", "{0} = 6; noisy(peek('{0}'))",
    "saved.append(lambda: {0})", "noisy([one() for one in saved])",
]  # fmt: skip
LOOPS = [
    "for {0} in (1, '<'):", "for {0} in (1, '<'):", "for {0} in ():", "for {0}, {1} in [(1, 2)]:",
    "for {0} in [[], ['x', 'y']]:", "while turn():",
]  # fmt: skip
LISTS = ["[1, '<', 'é']", "(1, 2.5, 3)", "[1, Loud()]", "[]", "'ab'", "1, 2", "3", "{1}", "(['p'])"]
SCOPES = ["def helper({0}=7):", "def helper():", "def helper(): %><% global {0}", "class K:"]
EXCEPT = "<% except Exception as error: %><%= repr(error) %>"
LAYOUT = '<%@ extends file="{}" %>'


def block(body):
    return f'<%@ block name="b" %>{body}<%@ endblock %>'


class Scoped:
    """Pages that bind, read and unbind a few names in every kind of scope, and their other files."""

    def __init__(self, seed):
        self.rng = random.Random(seed)
        self.files = {}

    def fill(self, choices):
        names = self.rng.choices(NAMES, [5, 3, 1, 1, 1], k=2)
        value = self.rng.choice(RARE_VALUES if self.rng.random() < 0.02 else VALUES).format(*names)
        return self.rng.choice(choices).format(*names, value)

    def file(self, text):
        name = f"_{len(self.files)}.inc"
        self.files[name] = text
        return name

    def page(self):
        if self.rng.random() < 0.9:
            return self.body(0, False)
        around = f"<% {self.fill(LOOPS)} %>{block('')}<% end %>{self.body(2, False)}"
        return LAYOUT.format(self.file(around)) + block(self.body(1, True))

    def body(self, depth, in_loop):
        kinds = {
            self.text: 15,
            self.echo: 30,
            self.list: 8,
            self.action: 10,
            self.component: 3,
            self.jump: 3 * in_loop,
        }
        if depth < 3:
            kinds |= {
                self.loop: 16,
                self.branch: 7,
                self.attempt: 7,
                self.scope: 6,
                self.include: 3,
            }
        chosen = self.rng.choices(list(kinds), list(kinds.values()), k=self.rng.randint(1, 4))
        return "".join(kind(depth + 1, in_loop) for kind in chosen)

    def maybe(self, clause, *place):
        return f"<% {clause}: %>{self.body(*place)}" if self.rng.random() < 0.25 else ""

    def text(self, *_):
        return self.rng.choice(["t", "é\n", "<b>"])

    def echo(self, *_):
        return f"<%{self.rng.choice('=:')} {self.fill(['{2}'])} %>"

    def list(self, *_):
        items, tag = self.rng.choice(LISTS), self.rng.choice("=:")
        after = self.rng.choice(["", "", "<%= {0} %>", "<%= peek('{0}') %>"])
        return self.fill([f"<% for {{0}} in {items}: %>[<%{tag} {{0}} %>]<% end %>{after}"])

    def component(self, *_):
        body = self.rng.choice(["<%= {0} %>", "<%= peek('{0}') %>", "part"])
        name = f"part{self.rng.randrange(30)}"
        use = f"<% for {{0}} in 'xy': %><% {name}() %><% end %>"
        return self.fill([f"<% def {name}(): %>{body}<% end %>{use}"])

    def action(self, *_):
        return f"<% {self.fill(ACTIONS)} %>"

    def jump(self, *_):
        return f"<% if {self.fill(['{2}', 'turn()'])}: {self.rng.choice(['break', 'continue'])} %>"

    def loop(self, depth, in_loop):
        body = self.body(depth, True) + self.maybe("else", depth, in_loop)
        return f"<% {self.fill(LOOPS)} %>{body}<% end %>"

    def branch(self, *place):
        if self.rng.random() < 0.4:
            return f"<% {self.fill(['with context() as {0}:', 'with quiet():'])} %>{self.body(*place)}<% end %>"
        return f"<% if {self.fill(['{2}'])}: %>{self.body(*place)}{self.maybe('else', *place)}<% end %>"

    def attempt(self, depth, in_loop):
        rest = self.maybe("else", depth, in_loop) + self.maybe("finally", depth, False)
        return f"<% try: %>{self.body(depth, in_loop)}{EXCEPT}{rest}<% end %>"

    def scope(self, depth, _):
        before = set(self.files)
        body = self.body(depth, False)
        # A helper that called itself and caught the error would never end.
        for name in self.files.keys() - before:
            self.files[name] = self.files[name].replace("helper(", "len(")
        body = body.replace("def helper(", "def inner(").replace("helper()", "0")
        return f"<% {self.fill(SCOPES)} %>{body}<% end %>"

    def include(self, *place):
        return f'<%@ include file="{self.file(self.body(*place))}" %>'


def pages(make, count, seed):
    rng = random.Random(seed)
    return [make(rng) for _ in range(count)]
