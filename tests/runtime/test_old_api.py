"""Corners of mod_python's API that real sites lean on."""

import re

import pytest
from harness import FIXTURES, multipart, write


def test_a_form_in_the_session(serve):
    site = serve({
        "index.psp": "<% import copy; copy.copy(form); session['last'] = form %>",
        "show.psp": "<%= session['last'].items() %>",
    })  # fmt: skip
    cookie = site.post(body=b"a=tea&a=jam").cookie
    assert (
        site.get("/show.psp?a=other", cookie).text
        == "[('a', Field('a', 'tea')), ('a', Field('a', 'jam'))]"
    )
    assert site.post(**multipart(("f", "a.bin", b"x"))).status == 500
    assert "session['last'] cannot be saved: the form has an upload, 'f'" in site.log


def test_tables_and_chunked(serve):
    page = """<%
class Sized(apache.table):
    def __init__(self, name, size):
        super().__init__({name: size})
class Pairs:
    def keys(self): return ['b']
    def __getitem__(self, key): return 1.5
table = Sized('a', size=1)
table.update(Pairs())
table.setdefault('c')
req.chunked = 1
import mod_python.python22
%><%= (table, req.chunked) %>"""
    assert serve(page).get().text == "({'a': '1', 'b': '1.5', 'c': ''}, 1)"


@pytest.mark.parametrize(
    "statement",
    ["import _apache", "from mod_python.wsgi import x", "from mod_python import cgihandler"],
)
def test_absent_modules_say_so(serve, statement):
    site = serve(f"<%\ntry:\n    {statement}\nexcept ImportError as error:\n%><%= error %>")
    assert "is absent from pspages" in site.get().text


def test_check_looks_for_handlers_and_runs_none(psp, tmp_path):
    found = ["mod_python.publisher", "mine", "pack.inner::go", "lib/file.py", "json::dumps"]
    lost = ["nowhere", "mine::other", "pack.outer", "mod_python.cgihandler", "no/file.py"]
    code = "raise SystemExit(9)\ndef handler(req): pass\ngo = handler"
    files = dict.fromkeys(["mine.py", "pack/inner.py", "lib/file.py"], code)
    write(tmp_path, files | {"psp.toml": f'[[location]]\npath = "/"\nhandler = {found + lost}'})
    done = psp("check", "--deny-warnings")
    assert (done.returncode, re.findall("`(.*)` cannot be found", done.stdout)) == (1, lost)
    assert "psp.toml:3:" in done.stdout


def test_echoed_bytes_warn_once_for_each_place(serve):
    site = serve("<% data = b'a' %><%= data %>\n<%: data %>\n<% req.write(data) %>")
    assert {site.get().text for _ in range(3)} == {"b'a'\nb&#x27;a&#x27;\na"}
    assert re.findall(r"index.psp:(\d): bytes are echoed", site.log) == ["1", "2"]


def test_the_server_keeps_its_own_values_through_migration(psp, serve, tmp_path):
    folder = f"<Directory {tmp_path}/old>\nPythonOption a folder\nPythonDebug Off\n</Directory>"
    write(tmp_path, {
        "httpd.conf": f"DocumentRoot {tmp_path}/old\nPythonDebug On\nPythonOption a server\n{folder}",
        "old/index.psp": "<%= [(it.get_options()['a'], it.get_config()['PythonDebug']) for it in (req, req.server)] %>",
    })  # fmt: skip
    psp("migrate", "old", "-o", "new", "--apache", "httpd.conf")
    assert serve(root=tmp_path / "new").get().text == "[('folder', '0'), ('server', '1')]"


def test_a_stored_form_and_stored_flashes_open(serve):
    stored = str(FIXTURES / "formats" / "session-values-1.pickle")
    page = f"<% import pickle; session.update(pickle.load(open({stored!r}, 'rb'))) %><%= (session['form'].getlist('a'), psp.flashes()) %>"
    site = serve(page)
    assert (
        site.get(headers=site.get().cookie).text
        == "([Field('a', 'tea'), Field('a', 'é')], ['Saved.'])"
    )
