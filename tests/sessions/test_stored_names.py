"""Pickles name public modules, and those of earlier releases still load."""

import pickletools
import shutil
import subprocess
import sys

import pspages.types
from harness import FIXTURES

VALUES = """[form, form.list, form["a"], form["a"].is_file, req.finfo, raw("<b>"), escape, tojson, capture,
    Cookie.Cookie("tint", "red"), Cookie.SignedCookie("k", "v", "secret"), Cookie.MarshalCookie("k", 1, "secret"),
    Cookie.CookieError(), Session.SessionError(), apache.SERVER_RETURN(404), apache.table]"""


def test_another_program_reads_what_a_page_has_pickled(serve):
    page = (
        f"<% import pickle; from mod_python import Cookie; req.write(pickle.dumps({VALUES}, 2)) %>"
    )
    stored = serve(page).get("/index.psp?a=1").body
    modules = {
        argument.split()[0]
        for opcode, argument, _ in pickletools.genops(stored)
        if opcode.name == "GLOBAL"
    }
    assert modules == {"pspages", "pspages.types"}
    reader = "import pickle, sys; values = pickle.load(sys.stdin.buffer); print(values[0]['a'].value, values[9], 'mod_python' in sys.modules)"
    assert (
        subprocess.check_output([sys.executable, "-c", reader], input=stored)
        == b"1 tint=red False\n"
    )


def test_each_class_is_where_its_name_says():
    classes = [getattr(pspages.types, name) for name in pspages.types.__all__]
    assert [f"{each.__module__}.{each.__name__}" for each in classes] == [
        f"pspages.types.{name}" for name in pspages.types.__all__
    ]


def test_a_session_with_the_private_names_of_version_0_1_opens(serve, tmp_path):
    store = shutil.copy(FIXTURES / "formats" / "sessions-1-names.db", tmp_path)
    page = """<% form, fields, field, flag, info, safe, escaping, to_json, capturing, cookie, signed, marshalled, *errors = session["values"] %>
<%= form["a"] %> <%= fields %> <%= field.value %> <%= flag() %> <%= info.filetype %> <%: safe %> <%= escaping("<") %> <%= to_json([]) %>
<%= capturing is capture %> <%= cookie %> <%= signed.value %> <%= marshalled.value %> <%= [type(it).__name__ for it in errors] %>"""
    site = serve(page, "--sessions", store)
    shown = "\n1 [Field('a', '1')] 1 False 1 <b> &lt; []\nTrue tint=red v 1 ['CookieError', 'SessionError', 'SERVER_RETURN', 'type']"
    assert [
        site.get(headers={"Cookie": "pysid=bf80d2ac880332728f730d9034020772"}).text
        for _ in range(2)
    ] == [shown] * 2
