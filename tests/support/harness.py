"""Real servers on loopback, and a small HTTP client for them."""

import contextlib
import http.client
import os
import re
import shutil
import signal
import socket
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[2]
FIXTURES = ROOT / "tests" / "fixtures"
PSP = [sys.executable, "-m", "pspages"]
URLENCODED = "application/x-www-form-urlencoded"


def missing(what):
    """Skip, except where everything is meant to be installed."""
    if os.environ.get("PSPAGES_NO_SKIPS"):
        pytest.fail(f"this test needs {what}")
    pytest.skip(f"needs {what}")


def program(name):
    path = f"{os.environ['PATH']}:/usr/sbin"
    return shutil.which(name, path=path) or missing(name)


def write(root, files):
    for name, content in files.items():
        path = root / name
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return root


def eventually(check, seconds=15):
    deadline = time.monotonic() + seconds
    while not (result := check()):
        assert time.monotonic() < deadline, f"still false after {seconds} s"
        time.sleep(0.02)
    return result


def in_parallel(call, times, threads=8):
    with ThreadPoolExecutor(threads) as pool:
        return list(pool.map(lambda _: call(), range(times)))


def free_port():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


def is_listening(port):
    with socket.socket() as probe:
        return probe.connect_ex(("127.0.0.1", port)) == 0


def children_of(parent):
    """Each living child's id and command."""
    listing = subprocess.check_output(
        ["ps", "-A", "-ww", "-o", "pid=,ppid=,stat=,args="], text=True
    )
    rows = [line.split(maxsplit=3) for line in listing.splitlines()]
    return [
        (int(pid), command)
        for pid, up, state, command in rows
        if int(up) == parent and "Z" not in state
    ]


def multipart(*parts):
    """Arguments for `post`, from (name, filename or None, bytes)."""
    body = b""
    for name, filename, content in parts:
        disposition = f'name="{name}"' + ("" if filename is None else f'; filename="{filename}"')
        body += f"--edge\r\nContent-Disposition: form-data; {disposition}\r\n\r\n".encode()
        body += content + b"\r\n"
    return {"body": body + b"--edge--\r\n", "type": "multipart/form-data; boundary=edge"}


@dataclass
class Reply:
    status: int
    headers: http.client.HTTPMessage
    body: bytes

    @property
    def text(self):
        return self.body.decode(errors="replace")

    @property
    def cookie(self):
        return {"Cookie": self.headers["Set-Cookie"].partition(";")[0]}


class Process:
    """A server in a process group of its own, with its output in a file."""

    def __init__(self, command, log_file, port=None, **options):
        self.log_file, self.port = log_file, port
        with open(log_file, "ab") as log:
            self.process = subprocess.Popen(
                command, stdout=log, stderr=log, start_new_session=True, **options
            )

    @property
    def log(self):
        return self.log_file.read_text(errors="replace")

    def wait_until(self, is_up):
        def check():
            assert self.process.poll() is None, f"the server has ended:\n{self.log}"
            return is_up()

        return eventually(check, 30)

    def wait_for_port(self):
        self.wait_until(lambda: is_listening(self.port))
        return self

    def signal_all(self, number):
        with contextlib.suppress(ProcessLookupError):
            os.killpg(self.process.pid, number)

    def kill(self):
        self.signal_all(signal.SIGKILL)
        self.process.wait()

    def connect(self):
        return socket.create_connection(("127.0.0.1", self.port), timeout=30)

    def request(self, method, path, body=None, headers=None):
        connection = http.client.HTTPConnection("127.0.0.1", self.port, timeout=30)
        with contextlib.closing(connection):
            connection.request(method, path, body, headers or {})
            reply = connection.getresponse()
            return Reply(reply.status, reply.headers, reply.read())

    def get(self, path="/index.psp", headers=None):
        return self.request("GET", path, headers=headers)

    def post(self, path="/index.psp", body=b"", type=URLENCODED, headers=None):
        return self.request("POST", path, body, {"Content-Type": type, **(headers or {})})


class Site(Process):
    """`psp serve`."""

    def __init__(self, root, flags, log_file, env):
        self.root = root
        address = [] if {"--port", "--socket"} & {*flags} else ["--port", "0"]
        workers = [] if {"--workers", "--dev"} & {*flags} else ["--workers", "1"]
        super().__init__([*PSP, "serve", root, *address, *workers, *flags], log_file, env=env)

    def wait_for_port(self):
        found = self.wait_until(lambda: re.search(r"serving .* at (?:unix:|.*:(\d+)/)", self.log))
        self.port = int(found[1] or 0)
        return self

    def children(self):
        return {pid for pid, _ in children_of(self.process.pid)}

    def workers(self):
        """The processes that run pages: the supervisor's children, or else the front's."""
        below = [child for pid in self.children() for child in children_of(pid)]
        return {
            pid for pid, command in below if command.endswith("pspages pages")
        } or self.children()

    def wait_for_log(self, text):
        eventually(lambda: text in self.log)
