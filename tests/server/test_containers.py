"""At home as a container's first process, as a service, and on a terminal."""

import os
import pty
import signal
import subprocess
import sys

import pytest
from harness import PSP, Process, eventually, free_port, missing, write

pytestmark = pytest.mark.usefixtures("isolation")


@pytest.fixture
def serve_under(tmp_path, running):
    """Serves by way of a command that sets the scene."""

    def start(command, files, *flags, **options):
        root, port = write(tmp_path / "site", files), free_port()
        command = [*command, *PSP, "serve", root, "--port", str(port), "--workers", "1", *flags]
        return running(Process(command, tmp_path / "log", port, **options))

    return start


def test_process_1_reaps_orphans(serve_under):
    container = ["unshare", "--map-root-user", "--pid", "--fork", "--mount-proc"]
    if subprocess.run([*container, "true"], check=False).returncode:
        missing("a PID namespace")
    files = {
        "index.psp": "<%= os.popen('sleep 0.2 > /dev/null & echo $!').read() %>",
        "look.psp": "<%= os.path.exists('/proc/' + req.args) %>",
    }
    site = serve_under(container, files)
    orphan = int(site.get().text)
    eventually(lambda: site.get(f"/look.psp?{orphan}").text == "False")


def test_a_folder_that_is_needed_is_named(serve, psp, tmp_path):
    absent = {"TMPDIR": str(tmp_path / "absent"), "XDG_STATE_HOME": "/proc/absent"}
    site = serve({"index.psp": "ok", "count.psp": "<% session['n'] = 1 %>"}, env=absent)
    assert site.get().text == "ok"
    assert site.post(body=bytes(2_000_000), type="text/plain").status == 507
    site.wait_for_log(f"cannot write in {absent['TMPDIR']}")
    assert site.get("/count.psp").status == 503
    site.wait_for_log("set XDG_STATE_HOME")
    assert psp("build", site.root, "-o", "site.pspz").returncode == 0
    refused = psp("serve", "site.pspz", "--port", "0", env={**os.environ, **absent})
    assert refused.returncode != 0 and "set TMPDIR" in refused.stderr


def test_only_a_variable_that_counts_is_parsed(serve, psp):
    kubernetes = {"PSP_PORT": "tcp://127.0.0.1:80"}
    site = serve("ok", env=kubernetes)
    assert site.get().text == "ok"
    assert "PSP_PORT" in psp("serve", site.root, env={**os.environ, **kubernetes}).stderr


def test_sigusr1_ends_nothing(serve):
    site = serve("<%= os.getpid() %>")
    before = site.get().text
    site.signal_all(signal.SIGUSR1)
    assert site.get().text == before and site.process.poll() is None


def test_dev_ends_with_its_terminal(serve_under):
    window, terminal = pty.openpty()
    attach = (
        "import fcntl, os, sys, termios; fcntl.ioctl(0, termios.TIOCSCTTY, 0); "
        "os.execv(sys.argv[1], sys.argv[1:])"
    )
    site = serve_under([sys.executable, "-c", attach], {"index.psp": "ok"}, "--dev", stdin=terminal)
    os.close(terminal)
    assert site.get().status == 200
    os.close(window)
    assert site.process.wait(20) == 0
