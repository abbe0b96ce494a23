"""The check of the source's shape finds each kind of fault, and both sides of the hooks agree."""

import re
import subprocess
import sys

import pytest
from harness import ROOT, write
from pspages import _hooks

CLEAN = {
    "src/lib.rs": "pub mod site;\npub mod server;\n",
    "src/site/mod.rs": "mod a;\nmod b;\npub use a::A;\npub use b::{B, make};\n",
    "src/site/a.rs": "pub struct A; // super::B\nimpl A {}\n",
    "src/site/b.rs": "use super::{A};\npub struct B;\npub fn make() {}\n",
    "src/server/mod.rs": "use crate::site::{self, A};\npub struct Server;\n",
    "python/pspages/__init__.py": "from pspages._http import a\n",
    "python/pspages/_errors.py": "",
    "python/pspages/_http/a.py": "from pspages._http.b import name\n",
    "python/pspages/_http/b.py": "name = 1\n",
}


@pytest.mark.parametrize(
    ("file", "addition", "complaint"),
    [
        ("src/site/a.rs", "", ""),
        ("src/site/a.rs", "use super::B;", "import circle"),
        ("src/site/a.rs", "use crate::site;\nfn f() { site::make() }", "import circle"),
        ("src/site/b.rs", "use crate::server::Server;", "later layer"),
        ("src/site/b.rs", "impl A {}", "belong in its own file"),
        ("src/site/b.rs", "#[pymethods]\nimpl B {}", "belongs in src/native"),
        ("src/site/b.rs", 'fn f() { py.import("os"); }', "belongs in src/hooks.rs"),
        ("src/lsp/mod.rs", "use crate::server::Server;", "later layer"),
        ("src/extra/mod.rs", "", "no place among the LAYERS"),
        ("src/site/extra/mod.rs", "", "no place among the LAYERS"),
        ("python/pspages/_http/b.py", "def f():\n    from . import a", "import circle"),
        ("python/pspages/_errors.py", "import pspages._http.b", "later layer"),
        ("python/pspages/_extra.py", "", "no place among the LAYERS"),
    ],
)
def test_check(tmp_path, file, addition, complaint):
    write(tmp_path, {**CLEAN, file: CLEAN.get(file, "") + addition})
    command = [sys.executable, ROOT / "lint/structure.py", tmp_path]
    done = subprocess.run(command, capture_output=True, text=True, check=False)
    assert done.returncode == bool(complaint) and complaint in done.stderr


def test_every_hook_is_there():
    wanted = re.findall(r'= package\("(\w+)"\)', (ROOT / "src/hooks.rs").read_text())
    assert sorted(wanted) == sorted(_hooks.HOOKS)
    assert all(_hooks.find(name) for name in wanted)
