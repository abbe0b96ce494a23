"""What `psp migrate` does with folders, and what it prints."""

import os
import re
import subprocess
import sys

import pytest
from migration import contents, create, migrate, run
from pspages import _migrate


def test_without_fissix_it_says_what_to_install(tmp_path):
    program = (
        "import sys; sys.modules['fissix'] = None; from pspages import _migrate; "
        "sys.exit(_migrate.run('.', None, None, True))"
    )
    done = subprocess.run(
        [sys.executable, "-c", program], capture_output=True, text=True, timeout=60
    )
    assert done.returncode == 2 and "pspages[migrate]" in done.stderr


def test_diff_is_a_patch_and_writes_nothing(tmp_path, capfd):
    files = {"old/a.py": "x = 1\r\nprint round(x)", "old/.htaccess": "PythonOption a b"}
    create(tmp_path, files)
    assert _migrate.run(str(tmp_path / "old"), str(tmp_path / "new"), None, True) == 0
    patch, report = capfd.readouterr()
    assert re.sub(r"\+# .*\n", "", patch) == (
        "--- a/a.py\n+++ b/a.py\n@@ -1,2 +1,2 @@\n x = 1\r\n"
        "-print round(x)\n\\ No newline at end of file\n+print(round(x))\n\\ No newline at end of file\n"
        "--- /dev/null\n+++ b/psp.toml\n@@ -0,0 +1,11 @@\n"
        '+version = 1\n+legacy_bytes = true\n+\n+[server]\n+isolation = "process"\n+\n+[[location]]\n+path = "/"\n+options = { a = "b" }\n'
    )
    assert "\n    a.py:2\n" in report and "2 files to change." in report
    assert contents(tmp_path).keys() == files.keys()


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("old", "old", "never changed"),
        ("old", "old/new", "never changed"),
        ("old", "full", "already exists"),
        ("missing", "new", "not a folder"),
    ],
)
def test_refuses_to_overwrite(tmp_path, old, new, message):
    create(tmp_path, {"old/a.py": "print 1", "full/a.py": "mine"})
    before = contents(tmp_path)
    outcome = run(tmp_path / old, tmp_path / new)
    assert outcome.status == 2 and message in outcome.report
    assert contents(tmp_path) == before


def test_an_empty_folder_will_do(tmp_path):
    (tmp_path / "new").mkdir()
    assert migrate(tmp_path, {"d/a.py": "print 1"}).text("d/a.py") == "print(1)"


def test_the_copy_is_complete(tmp_path):
    old, new = tmp_path / "old", tmp_path / "new"
    create(old, {"a.py": "print 1", "a.pyc": "stale", "b.png": b"\x89\xff", ".hg/c.py": "print 1"})
    create(tmp_path, {"outside.py": "print 1"})
    (old / "a.py").chmod(0o750)
    (old / "empty").mkdir()
    (old / "inner.py").symlink_to(old / "a.py")
    (old / "outer.py").symlink_to("../outside.py")
    (old / "loop").symlink_to("loop")
    os.mkfifo(old / "pipe")
    outcome = run(old, new)
    assert contents(new) == {
        "psp.toml": outcome.text("psp.toml").encode(),
        ".psp-migration.txt": outcome.text(".psp-migration.txt").encode(),
        "a.py": b"print(1)",
        "inner.py": b"print(1)",
        "outer.py": b"print 1",
        "b.png": b"\x89\xff",
        ".hg/c.py": b"print 1",
    }
    assert (new / "a.py").stat().st_mode & 0o777 == 0o750 and (new / "empty").is_dir()
    assert "outside the site" in outcome.about("outer.py") and outcome.about("pipe")


def test_runs_none_of_the_site(tmp_path, monkeypatch):
    monkeypatch.syspath_prepend(tmp_path / "old")
    trap = f"open({str(tmp_path / 'ran')!r}, 'w')\n"
    files = {"trap/__init__.py": trap, "a.py": trap + "import trap.part\nprint 1\n"}
    assert migrate(tmp_path, files).status == 0
    assert not (tmp_path / "ran").exists()


def test_existing_settings_are_kept(tmp_path):
    files = {"psp.toml": "# Mine.\n", ".htaccess": "PythonOption a b"}
    assert migrate(tmp_path, files).text("psp.toml") == "# Mine.\n"


def test_paths_into_the_old_site_are_reported(tmp_path):
    files = {"a.py": "\nDATA = '/srv/old/data'\n"}
    assert "old site's folder" in migrate(tmp_path, files, "DocumentRoot /srv/old").about("a.py:2")
