"""What is kept to make the next request quicker never changes what that request sees."""

import gc
import sys
import types
import weakref

import pspages
import pytest
from harness import eventually, write
from wsgi_client import call

GATE = "from mod_python import apache\ndef accesshandler(req): return apache.OK\n"
GUARDED = '[[location]]\npath = "/in"\naccess_handler = "{}"\n'


@pytest.mark.parametrize("imports", ["folders", "python"])
@pytest.mark.parametrize("handler", ["gate", "gate::accesshandler", "../gate.py"])
def test_a_guard_that_is_replaced_holds_at_once(serve, isolation, imports, handler):
    handler = handler.removeprefix("../") if imports == "python" else handler
    site = serve({
        "psp.toml": f'imports = "{imports}"\n' + GUARDED.format(handler),
        "gate.py": GATE,
        "in/index.psp": "in",
        "close.psp": "<% import gate; gate.accesshandler = lambda req: 403 %>",
        "remove.psp": "<% import gate; del gate.accesshandler %>",
        "unload.psp": "<% import gate; [sys.modules.pop(name) for name, it in [*sys.modules.items()] if it is gate] %>",
    }, env={"PSP_MAX_WORKERS": "1"})  # fmt: skip
    assert [site.get("/in/").status for _ in range(2)] == [200, 200]
    for change, status in (("close", 403), ("remove", 500), ("unload", 200)):
        assert site.get(f"/{change}.psp").status == 200
        assert site.get("/in/").status == status


def test_a_guard_that_stood_for_another_module_is_loaded_anew(tmp_path):
    application = pspages.wsgi(write(tmp_path, {
        "psp.toml": GUARDED.format("gate"), "in/index.psp": "", "lax.py": GATE,
        "gate.py": "import sys, lax\nlax.alias = __name__\nsys.modules[__name__] = lax",
        "unload.psp": "<% import lax; del sys.modules[lax.alias] %>",
    }))  # fmt: skip
    assert [call(application, path)[0] for path in ("/in/", "/in/", "/unload.psp")] == [200] * 3
    write(tmp_path, {"gate.py": GATE.replace("OK", "HTTP_FORBIDDEN")})
    assert call(application, "/in/")[0] == 403


def test_one_name_in_two_locations_is_two_guards(serve):
    site = serve({
        "psp.toml": GUARDED.format("gate") + GUARDED.format("gate").replace("/in", "/out"),
        "in/gate.py": GATE, "out/gate.py": GATE.replace("OK", "HTTP_FORBIDDEN"),
        "in/index.psp": "", "out/index.psp": "",
    })  # fmt: skip
    assert [site.get(path).status for path in ("/in/", "/out/") * 2] == [200, 403] * 2


def test_one_module_serves_two_phases_and_a_class_is_made_for_each_request(serve):
    code = """
def accesshandler(req):
    req.seen = ["access"]
    return 0
def fixuphandler(req):
    req.seen.append("fixup")
    return 0
class Answer:
    def __init__(self, req): self.seen = req.seen
    def send(self, req):
        self.seen.append("send")
        req.write(" ".join(self.seen))
        return 0
"""
    settings = GUARDED.format("gate") + 'fixup_handler = "gate"\nhandler = "gate::Answer.send"'
    site = serve({"psp.toml": settings, "gate.py": code, "in/index.psp": ""})
    assert [site.get("/in/").text for _ in range(3)] == ["access fixup send"] * 3


def test_in_development_a_nearer_guard_takes_over(serve):
    site = serve({"psp.toml": GUARDED.format("gate"), "gate.py": GATE, "in/index.psp": ""}, "--dev")
    assert site.get("/in/").status == 200
    write(site.root, {"in/gate.py": GATE.replace("OK", "HTTP_FORBIDDEN")})
    assert site.get("/in/").status == 403


def test_a_repeated_import_still_loads_what_is_missing(tmp_path):
    site = pspages.Environment(write(tmp_path, {
        "pkg/__init__.py": "__all__ = ['c']", "pkg/a.py": "X = 'a'", "pkg/b.py": "X = 'b'", "pkg/c.py": "X = 'c'",
    }))  # fmt: skip
    for code, shown in [
        ("import pkg", "hasattr(pkg, 'a')"),
        ("from pkg import a", "a.X != 'a'"),
        ("import pkg.b", "pkg.b.X != 'b'"),
        ("from pkg.b import X", "X != 'b'"),
        ("from pkg import *", "c.X != 'c'"),
        ("import pkg.b; old = pkg.b; del sys.modules[old.__name__]; import pkg.b", "pkg.b is old"),
        ("import xml.dom as dom, xml.dom", "xml.dom is not dom"),
    ]:
        template = site.from_string(f"<% {code} %><%= {shown} %>")
        assert [template.render(), template.render()] == ["False", "False"], code
    with pytest.raises(ImportError, match="cannot import name 'none'"):
        site.from_string("<% from pkg import a, none %>").render()


@pytest.mark.parametrize(
    ("code", "blocked"),
    [("import csv", "csv"), ("import xml.dom", "xml.dom"), ("from csv import reader", "csv")],
)
def test_a_module_that_is_blocked_later_cannot_be_imported(tmp_path, monkeypatch, code, blocked):
    template = pspages.Environment(tmp_path).from_string(f"<% {code} %>")
    template.render()
    monkeypatch.setitem(sys.modules, blocked, None)
    with pytest.raises(ModuleNotFoundError, match="None in sys"):
        template.render()


@pytest.mark.parametrize(
    "page", ['<%@ import file="_a.psp" as="a" %><% a.show() %>', "<% PSP(req, '_b.psp').run() %>"]
)
def test_a_template_follows_the_files_that_it_uses(tmp_path, page):
    def files(text):
        loop = f"<% for word in ['{text}']: %><% end %>"
        return {"_a.psp": loop + "<% def show(): %><%= word %><% end %>", "_b.psp": text}

    site = pspages.Environment(write(tmp_path, {"index.psp": page, **files("old")}))
    template = site.get_template("index.psp")
    assert [template.render(), template.render()] == ["old", "old"]
    write(tmp_path, files("new"))
    eventually(lambda: template.render() == "new")


def test_a_page_may_use_more_files_than_are_kept_at_hand(tmp_path):
    files = {f"_{n}.psp": f"<% number = {n} %>{n}," for n in range(50)}
    page = "".join(f'<%@ import file="_{n}.psp" as="a" %><%= a.number %>,' for n in range(50))
    page += "<% for n in range(50): %><% PSP(req, f'_{n}.psp').run() %><% end %>"
    application = pspages.wsgi(write(tmp_path, {"index.psp": page, **files}))
    expected = "".join(f"{n}," for n in range(50)).encode() * 2
    assert [call(application, "/")[2] for _ in range(2)] == [expected] * 2


def test_nothing_that_a_page_changes_reaches_its_next_run():
    part = "<% def count(seen=[]): %><% seen.append(1) %><%= len(seen) %><% end %>"
    page = """<%@ import file="_a.psp" as="a" %><% a.count() -%>
<%= (hasattr(a, "mark"), hasattr(a.count, "mark"), hasattr(req, "mark"), callable(tojson)) -%>
<% a.mark = a.count.mark = req.mark = tojson = 1 %>"""
    template = pspages.Environment({"_a.psp": part, "b.psp": page}).get_template("b.psp")
    assert [template.render(), template.render()] == ["1(False, False, False, True)"] * 2


def test_each_stand_in_for_req_gets_an_import_of_its_own(tmp_path):
    page = """<%
class Letter:
    def __init__(self, n): self.n = n
    def write(self, text, flush): req.write(f"{self.n}{text}")
for n in range(100):
    PSP(Letter(n), "_in.psp").run()
%>"""
    files = {"index.psp": page, "_in.psp": '<%@ import file="_a.psp" as="a" %><% a.end() %>'}
    site = pspages.Environment(write(tmp_path, {**files, "_a.psp": "<% def end(): %>,<% end %>"}))
    assert site.get_template("index.psp").render() == "".join(f"{n}," for n in range(100))


def test_an_import_is_tried_again_after_it_has_failed():
    part = "<% req.tries += 1; 1 / (req.tries - 1); value = req.tries %>"
    page = """<% req.tries = 0 %><% for _ in range(3): %><% try: %><%@ import file="_a.psp" as="a" -%>
<%= a.value %><% except ZeroDivisionError: %>failed <% end %><% end %>"""
    site = pspages.Environment({"_a.psp": part, "b.psp": page})
    assert site.get_template("b.psp").render() == "failed 22"


def test_an_imported_files_names_are_its_attributes_and_go_with_the_request():
    kept = types.SimpleNamespace()
    part = "<% class Thing: pass %><% thing = Thing() %><% def show(): %><%= value %><% end %>"
    page = """<%@ import file="_a.psp" as="a" %><%
a.value, a.itself = "set", a
a.show()
kept.thing, kept.names = ref(a.thing), dir(a)
%>"""
    template = pspages.Environment({"_a.psp": part, "b.psp": page}).get_template("b.psp")
    assert template.render(kept=kept, ref=weakref.ref) == "set"
    gc.collect()
    assert kept.thing() is None and {"show", "value"} <= {*kept.names}


@pytest.mark.parametrize("charset", ["utf-16", "shift_jis", "iso-2022-jp", "windows-1251"])
def test_ascii_fields_are_the_same_in_every_charset(tmp_path, charset):
    application = pspages.wsgi(write(tmp_path, {"index.psp": "<%= form['a'] %> <%= form['b'] %>"}))
    kind = f"application/x-www-form-urlencoded; charset={charset}"
    assert call(application, "/", b"a=x~\\$&b=%78~\\$", CONTENT_TYPE=kind)[2] == b"x~\\$ x~\\$"
