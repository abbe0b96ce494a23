"""Starts servers on loopback."""

import contextlib
import http.client
import os
import re
import signal
import socket
import subprocess
import sys
import time
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

ISOLATED = "pspages, processes"
NO_PROFILE = "pspages, no profile"
FASTPYSGI = "FastPySGI"
GRANIAN = ("Granian, RSGI", "Granian, WSGI")
FLASK = "Flask under Granian"
# Every request has the key that the guarded page asks for.
KEY = {"X-Key": "open"}
# Where `make bench` puts that build.
WITHOUT_PROFILE = Path(__file__).parents[1] / "target/bench/no-profile"
MODULES = "/usr/lib/apache2/modules"
# PHP needs prefork, and on one core mod_python is several times faster under it than under event.
# It has a process for each connection from the start: one that waits for a process gets no answer
# within a short turn, and so has no latency to count.
APACHE = f"""
ServerName 127.0.0.1
Listen 127.0.0.1:{{port}}
PidFile {{site}}/../apache-{{port}}.pid
ErrorLog {{site}}/../apache.log
User www-data
Group www-data
DocumentRoot {{site}}
LoadModule mpm_prefork_module {MODULES}/mod_mpm_prefork.so
LoadModule authz_core_module {MODULES}/mod_authz_core.so
StartServers 40
MaxSpareServers 64
MaxKeepAliveRequests 0
"""
MOD_PYTHON = f"""
LoadModule python_module {MODULES}/mod_python.so
PythonOption mod_python.session.session FileSession
PythonOption mod_python.session.database_directory {{site}}/../sessions
<Directory {{site}}>
SetHandler mod_python
PythonHandler mod_python.psp
</Directory>
"""
PHP = """
LoadModule php_module {php}
SetHandler application/x-httpd-php
php_admin_value session.save_path {site}/../sessions
"""
NGINX = """
daemon off;
pid {site}/../nginx-{port}.pid;
events {{}}
http {{
    access_log off;
    sendfile on;
    tcp_nopush on;
    keepalive_requests 1000000;
    types {{ text/css css; }}
    server {{ listen 127.0.0.1:{port}; root {site}; }}
}}
"""


class Server(NamedTuple):
    port: int
    pid: int

    def get(self, path: str, cookie: str = "") -> tuple[str, str]:
        """The body, and the cookie that it sets."""
        return self._ask("GET", path, None, {"Cookie": cookie} if cookie else {})

    def post(self, path: str, form: str) -> tuple[str, str]:
        return self._ask("POST", path, form, {"Content-Type": "application/x-www-form-urlencoded"})

    def _ask(
        self, method: str, path: str, body: str | None, headers: dict[str, str]
    ) -> tuple[str, str]:
        with contextlib.closing(
            http.client.HTTPConnection("127.0.0.1", self.port, timeout=30)
        ) as link:
            link.request(method, path, body, KEY | headers)
            reply = link.getresponse()
            return reply.read().decode(), reply.getheader("Set-Cookie", "").partition(";")[0]

    def workers(self) -> list[int]:
        """Every process below the supervisor. Under process isolation the first is the front."""
        return _descendants(self.pid)

    def worker_mebibytes(self) -> float:
        return sum(mebibytes(pid) for pid in self.workers())

    def processor_seconds(self) -> dict[str, float]:
        """How long each thread of each process has run."""
        found = (_of_threads(pid, "schedstat") for pid in (self.pid, *self.workers()))
        return {thread: int(text.split()[0]) / 1e9 for one in found for thread, text in one.items()}


def _of_threads(pid: int, file: str) -> dict[str, str]:
    texts = {}
    for path in Path(f"/proc/{pid}/task").glob(f"*/{file}"):
        # The thread may have ended since.
        with contextlib.suppress(FileNotFoundError, ProcessLookupError):
            texts[path.parent.name] = path.read_text()
    return texts


def _descendants(pid: int) -> list[int]:
    children = map(int, " ".join(_of_threads(pid, "children").values()).split())
    return [one for child in children for one in (child, *_descendants(child))]


def mebibytes(pid: int, kind: str = "Rss") -> float:
    """`Rss` is all that is resident, and `Private_Dirty` the part that no other process shares."""
    facts = Path(f"/proc/{pid}/smaps_rollup").read_text()
    return int(re.findall(rf"^{kind}:\s+(\d+)", facts, re.M)[0]) / 1024


def _command(kind: str, site: Path, port: int) -> list[str]:
    if kind.startswith("pspages"):
        options = ["--port", str(port), "--isolation", "process" if kind == ISOLATED else "thread"]
        return [sys.executable, "-m", "pspages", "serve", str(site), *options]
    if kind == FASTPYSGI:
        options = ["--host", "127.0.0.1", "--port", str(port)]
        return [str(Path(sys.executable).with_name("fastpysgi")), *options, "peer_app:wsgi"]
    if kind in GRANIAN:
        interface = kind.split()[-1].lower()
        options = ["--interface", interface, "--workers", "1", "--port", str(port)]
        options += ["--static-path-mount", str(site / "static")]
        return [sys.executable, "-m", "granian", *options, f"peer_app:{interface}"]
    if kind == FLASK:
        options = ["--interface", "wsgi", "--workers", "1", "--port", str(port)]
        # On one core, more threads only cost it time.
        options += ["--blocking-threads", "1"]
        return [sys.executable, "-m", "granian", *options, "flask_tracker:app"]
    settings = site.parent / f"server-{port}.conf"
    if kind == "nginx":
        settings.write_text(NGINX.format(site=site, port=port))
        return ["/usr/sbin/nginx", "-e", "stderr", "-c", str(settings)]
    php = next(Path(MODULES).glob("libphp*.so"))
    text = (APACHE + (PHP if kind == "PHP" else MOD_PYTHON)).format(site=site, port=port, php=php)
    settings.write_text(text)
    return ["/usr/sbin/apache2", "-f", str(settings), "-DFOREGROUND"]


@contextlib.contextmanager
def running(kind: str, site: Path, *flags: str, pinned: bool = True) -> Iterator[Server]:
    """A server on the first core. Its state goes beside the site."""
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        port = probe.getsockname()[1]
    command = [*["taskset", "-c", "0"] * pinned, *_command(kind, site, port), *flags]
    environment = {"PATH": os.defpath, "XDG_STATE_HOME": str(site.parent / "state")}
    if kind == FASTPYSGI:
        environment["PYTHONPATH"] = str(site)
    if kind == NO_PROFILE:
        environment["PYTHONPATH"] = str(WITHOUT_PROFILE.resolve(strict=True))
    with open(site.parent / "server.log", "ab") as log:
        process = subprocess.Popen(
            command, cwd=site, env=environment, stdout=log, stderr=log, start_new_session=True
        )
    try:
        for _ in range(300):
            with socket.socket() as probe:
                if probe.connect_ex(("127.0.0.1", port)) == 0:
                    break
            time.sleep(0.05)
        else:
            raise SystemExit(f"{kind} did not start:\n{(site.parent / 'server.log').read_text()}")
        yield Server(port, process.pid)
    finally:
        os.killpg(process.pid, signal.SIGKILL)
        process.wait()
