"""Site code imports the modules beside it, and nothing else sees them."""

import subprocess
import sys

from harness import eventually, write


def test_search_order_and_packages(serve):
    site = serve({
        "psp.toml": 'python_path = ["lib"]',
        "d/index.psp": "<% import near, shared, top, pkg.sub as sub, bare.mod, html; from pkg import other %>"
        "<%= (near.X, shared.X, top.X, sub.X, other.X, bare.mod.X, html.escape('<')) %>",
        "d/near.py": "X = 'near'", "lib/near.py": "X = 'lib'", "lib/shared.py": "X = 'shared'", "top.py": "X = 'top'",
        "lib/pkg/__init__.py": "", "lib/pkg/sub.py": "from .other import X", "lib/pkg/other.py": "from top import X",
        "bare/mod.py": "X = 'bare'", "d/html/a.txt": "",
    })  # fmt: skip
    assert site.get("/d/").text == repr(("near", "shared", "top", "top", "top", "bare", "&lt;"))
    assert not list(site.root.rglob("__pycache__"))


def test_a_sites_module_leaves_the_standard_library_alone(serve):
    site = serve({
        "index.psp": "<% import json, _strptime, time, logging.config %><%= json.MINE %> "
        "<%= hasattr(sys.modules['json'], 'MINE') %> <%= time.strptime('1', '%m').tm_mon %> <%= len(sys.path) %>",
        "json.py": "import json\nMINE = json.dumps([1])", "_strptime.py": "", "socketserver.py": "1 / 0",
    })  # fmt: skip
    first = site.get().text
    assert first.startswith("[1] False 1 ") and site.get().text == first


def test_import_module(serve):
    page = """<%
import helper, importlib
found = [
    apache.import_module('helper'), apache.import_module('./helper.py'), apache.import_module('~/helper.py'),
    apache.import_module(req.document_root() + '/helper.py'), apache.import_module('helper', path=['d', '.']),
    __import__('helper'), importlib.import_module('helper'), apache.import_module('./d/my-mod.v2.py'),
]
%><%= [it is helper for it in found] %> <%= found[4].X %> <%= found[-1].X %>"""
    site = serve(
        {"index.psp": page, "helper.py": "", "d/helper.py": "X = 1", "d/my-mod.v2.py": "X = 2"}
    )
    assert site.get().text == "[True, True, True, True, False, True, True, False] 1 2"


def test_instances_survive_reloads_and_restarts(serve):
    model = "class Cart:\n    def show(self): return f'{0} {{self.n}}'"
    page = "<% import models; cart = session.setdefault('c', models.Cart()); cart.n = getattr(cart, 'n', 0) + 1 %>"
    site = serve(
        {"a.b/index.psp": page + "<%= cart.show() %>|", "a.b/models.py": model.format("old")},
        "--dev",
    )
    cookie = site.get("/a.b/").cookie
    write(site.root, {"a.b/models.py": model.format("new")})
    assert site.get("/a.b/", cookie).text.startswith("new 2|")
    site.kill()
    again = serve(None, "--workers", "2", root=site.root)
    eventually(lambda: again.get("/a.b/", cookie).text == "new 9|")


def test_mod_python_is_not_a_top_level_package(psp):
    assert (
        psp(
            "render", "-", input="<% from mod_python import * %><%= Cookie.Cookie('a', 1) %>"
        ).stdout
        == "a=1"
    )
    check = "import importlib.util, pspages; assert importlib.util.find_spec('mod_python') is None"
    subprocess.run([sys.executable, "-c", check], check=True)
