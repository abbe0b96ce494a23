"""Starts servers on loopback, and loads them with wrk."""

import contextlib
import http.client
import os
import re
import signal
import socket
import subprocess
import sys
import time
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

ISOLATED = "pspages, processes"
FASTPYSGI = "FastPySGI"
GRANIAN = ("Granian, RSGI", "Granian, WSGI")
# Every request has the key that the guarded page asks for.
KEY = {"X-Key": "open"}
MODULES = "/usr/lib/apache2/modules"
# PHP needs prefork, and on one core mod_python is several times faster under it than under event.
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


class Server(NamedTuple):
    port: int
    pid: int

    def get(self, path: str, cookie: str = "") -> tuple[str, str]:
        """The body, and the cookie that it sets."""
        with contextlib.closing(
            http.client.HTTPConnection("127.0.0.1", self.port, timeout=30)
        ) as link:
            link.request("GET", path, headers=KEY | ({"Cookie": cookie} if cookie else {}))
            reply = link.getresponse()
            return reply.read().decode(), reply.getheader("Set-Cookie", "").partition(";")[0]

    def workers(self) -> list[int]:
        """Every process below the supervisor. Under process isolation the first is the front."""
        return _descendants(self.pid)

    def worker_mebibytes(self) -> float:
        return sum(mebibytes(pid) for pid in self.workers())


def _descendants(pid: int) -> list[int]:
    children = map(int, Path(f"/proc/{pid}/task/{pid}/children").read_text().split())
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
    php = next(Path(MODULES).glob("libphp*.so"))
    text = (APACHE + (PHP if kind == "PHP" else MOD_PYTHON)).format(site=site, port=port, php=php)
    settings = site.parent / f"apache-{port}.conf"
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


class Load(NamedTuple):
    requests: int
    per_second: float
    p99_ms: float
    failures: int


def in_turn(requests: Sequence[str]) -> str:
    """A wrk script that sends these Lua requests round and round."""
    return f"""
        local all, at = nil, 0
        init = function() all = {{ {", ".join(requests)} }} end
        request = function() at = at % #all + 1 return all[at] end
    """


def with_cookie(path: str, cookie: str) -> str:
    return f'wrk.format("GET", "{path}", {{Cookie = "{cookie}"}})'


def wrk(server: Server, path: str, seconds: int, script: Path | None = None) -> Load:
    """32 connections from the second core."""
    command = [
        "taskset",
        "-c",
        "1",
        "wrk",
        "-t1",
        "-c32",
        f"-d{seconds}s",
        "--latency",
        "--timeout=10s",
    ]
    command += [f"--header={name}: {value}" for name, value in KEY.items()]
    command += [*(["-s", str(script)] if script else []), f"http://127.0.0.1:{server.port}{path}"]
    output = subprocess.check_output(command, text=True)
    p99, unit = re.findall(r"99%\s+([\d.]+)(\w+)", output)[0]
    failures = re.findall(r"(?:connect|read|write|timeout|3xx responses:) (\d+)", output)
    return Load(
        int(re.findall(r"(\d+) requests in", output)[0]),
        float(re.findall(r"Requests/sec:\s+([\d.]+)", output)[0]),
        float(p99) * {"us": 0.001, "ms": 1, "s": 1000}[unit],
        sum(map(int, failures)),
    )
