"""Bundles."""

import os
import pty
import shutil
import signal
import subprocess

import pytest
from harness import FIXTURES, PSP, eventually, write

SITE = {
    "psp.toml": "autoescape = true",
    "index.psp": '<% import lib %><%@ include file="d/a.inc" %><%= lib.X %><%= open("data.txt").read() %>'
    '<%= open(os.path.dirname(__file__) + "/data.txt").read() %><%= PSP(req, "t.tmpl") %><%= "b" in {"a", "b", "c"} %>',
    "d/a.inc": "\n<%= 1 / int(form.get('n', 1)) %>",
    "lib.py": "X = '<'",
    "t.tmpl": "t",
    "data.txt": "d",
    "private/.htaccess": "Require all denied",
    "private/a.txt": "secret",
    ".env": "hunter2",
    ".well-known/a": "w",
}
OUTPUT = "\n1.0&lt;ddtTrue"


@pytest.fixture
def bundle(psp, tmp_path):
    write(tmp_path / "site", SITE)
    (tmp_path / "site/link.txt").symlink_to("private/a.txt")
    assert psp("build", "site", "-o", "site.pspz").returncode == 0
    return tmp_path / "site.pspz"


def test_runs_with_the_folder_gone_and_compiles_nothing(psp, serve, bundle, tmp_path):
    shutil.rmtree(tmp_path / "site")
    # An audit hook sees every compilation.
    hook = "import sys\nsys.addaudithook(lambda event, args: event == 'compile' and 'pspages-' in str(args[1]) and print('COMPILED'))"
    site = serve(
        root=bundle, env={"PYTHONPATH": str(write(tmp_path / "hook", {"sitecustomize.py": hook}))}
    )
    assert site.get("/").text == psp("render", bundle).stdout == OUTPUT
    assert "COMPILED" not in site.log
    assert [
        site.get(path).status for path in ("/private/a.txt", "/link.txt", "/.well-known/a")
    ] == [403, 403, 200]
    assert 'd/a.inc", line 2' in psp("render", bundle, "index.psp", "--query", "n=0").stderr
    assert [folder.stat().st_mode & 0o777 for folder in (tmp_path / "tmp").iterdir()] == [0o700]
    site.process.terminate()
    site.process.wait(20)
    assert not list((tmp_path / "tmp").iterdir())
    other = serve(
        root=bundle, env={"PYTHONPATH": str(tmp_path / "hook"), "PSP_AUTOESCAPE": "false"}
    )
    assert "<" in other.get("/").text and "COMPILED" in other.log


def test_reproducible_in_parallel_and_without_dotfiles(psp, bundle, tmp_path):
    assert b".env" not in bundle.read_bytes()
    write(
        tmp_path / "site", {f"many/{n}.psp": f"<% def f{n}(): %>{n}<% end %>" for n in range(200)}
    )
    copy = shutil.copytree(
        tmp_path / "site", tmp_path / "far/away", symlinks=True, copy_function=shutil.copy
    )
    os.utime(copy / "lib.py", (1e9, 1e9))
    psp("build", "site", "-o", bundle, env={**os.environ, "PYTHONHASHSEED": "1"})
    for _ in range(2):
        psp("build", ".", cwd=copy, env={**os.environ, "PYTHONHASHSEED": "2", "TZ": "Asia/Tokyo"})
        assert (copy / "site.pspz").read_bytes() == bundle.read_bytes()


@pytest.mark.parametrize(
    "change",
    [
        {"bad.psp": "<%= 1 +"},
        {"bad.py": "def"},
        {"p.psp": '<%@ include file="../out.inc" %>', "../out.inc": ""},
    ],
)
def test_an_error_leaves_the_old_bundle(psp, bundle, tmp_path, change):
    before = bundle.read_bytes()
    write(tmp_path / "site", change)
    done = psp("build", "site", "-o", bundle)
    assert (done.returncode, bundle.read_bytes()) == (1, before) and next(
        iter(change)
    ) in done.stderr
    assert not list(tmp_path.glob(".tmp*"))


def test_damage_is_refused_with_the_cause(psp, bundle):
    whole = bundle.read_bytes()
    flipped = whole[:10] + bytes([whole[10] ^ 1]) + whole[11:]
    for content, cause in [
        (flipped, "checksum does not match"),
        (whole[:-200], "cut short"),
        (b"", "not a .pspz"),
    ]:
        bundle.write_bytes(content)
        done = psp("serve", bundle, "--port", "0")
        assert done.returncode == 1 and cause in done.stderr


def test_sighup_takes_the_new_bundle_and_keeps_sessions(psp, serve, bundle, tmp_path):
    counter = "<% session['n'] = session.get('n', 0) + 1 %>{}<%= session['n'] %>"
    write(tmp_path / "site", {"index.psp": counter.format("a")})
    psp("build", "site", "-o", bundle)
    site = serve(root=bundle)
    cookie = site.get().cookie
    write(tmp_path / "site", {"index.psp": counter.format("b")})
    psp("build", "site", "-o", bundle)
    site.process.send_signal(signal.SIGHUP)
    eventually(lambda: site.get().text == "b1")
    assert site.get(headers=cookie).text.endswith("2")


def test_a_terminal_gets_a_progress_bar(bundle, tmp_path):
    ours, theirs = pty.openpty()
    subprocess.run(
        [*PSP, "build", "site"],
        cwd=tmp_path,
        stderr=theirs,
        env={**os.environ, "TERM": "xterm"},
        check=True,
    )
    assert b"compiling" in os.read(ours, 1 << 16)
    os.close(ours)
    os.close(theirs)


def test_format_1_from_another_compiler_is_recompiled_with_a_notice(psp):
    done = psp("render", FIXTURES / "formats" / "bundle-1.pspz")
    assert done.stdout == OUTPUT and "recompiled" in done.stderr


def test_settings_format_1_opens(psp, tmp_path):
    shutil.copy(FIXTURES / "formats" / "psp-1.toml", tmp_path / "psp.toml")
    assert psp("render", "-", input="<%= req.get_options()['colour'] + '<' %>").stdout == "red&lt;"


def test_what_would_not_travel_is_refused_or_recompiled(psp, tmp_path):
    site = write(tmp_path / "site", {"index.psp": "<% assert 0 %>", "a.inc": ""})
    psp("build", "site", env={**os.environ, "PYTHONOPTIMIZE": "1"})
    assert "AssertionError" in psp("render", "site.pspz").stderr
    assert "ends in .pspz" in psp("build", "site", "-o", "site/index.psp").stderr
    write(site, {"index.psp": f'<%@ include file="{site}/a.inc" %>'})
    assert "absolute path" in psp("build", "site").stderr
