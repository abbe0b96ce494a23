import contextlib
import itertools
import os
import subprocess

import pytest
from harness import PSP, Process, Site, free_port, program, write


@pytest.fixture(autouse=True)
def own_folders(tmp_path, monkeypatch):
    """Sessions and temporary files stay in the test's folder, and no PSP_* variable leaks in."""
    (tmp_path / "tmp").mkdir()
    monkeypatch.setenv("XDG_STATE_HOME", str(tmp_path / "state"))
    monkeypatch.setenv("TMPDIR", str(tmp_path / "tmp"))
    for name in [name for name in os.environ if name.startswith("PSP_")]:
        monkeypatch.delenv(name)


@pytest.fixture(params=["thread", "process"])
def isolation(request, monkeypatch):
    """Runs a test with each kind of server."""
    monkeypatch.setenv("PSP_ISOLATION", request.param)
    return request.param


@pytest.fixture
def psp(tmp_path):
    """Run one psp command in the test's folder."""

    def run(*arguments, **options):
        options = {"cwd": tmp_path, "encoding": "utf-8", "timeout": 120, **options}
        return subprocess.run([*PSP, *arguments], capture_output=True, check=False, **options)

    return run


@pytest.fixture
def running():
    """Takes a process, waits for its port, and kills it after the test."""
    with contextlib.ExitStack() as stack:

        def watch(process):
            stack.callback(process.kill)
            return process.wait_for_port()

        yield watch


@pytest.fixture
def serve(tmp_path, running):
    """serve(page or {name: content}, *flags); `root=` serves an existing folder or bundle."""
    numbers = itertools.count()

    def start(files=None, *flags, root=None, env=None):
        number = next(numbers)
        if root is None:
            files = files if isinstance(files, dict) else {"index.psp": files}
            root = write(tmp_path / f"site{number}", files)
        environment = {**os.environ, **(env or {})}
        return running(Site(root, flags, tmp_path / f"site{number}.log", environment))

    return start


@pytest.fixture
def start_redis(tmp_path, running):
    """Starts Redis; called again, it starts on the same port with the same data."""
    port = free_port()

    def start():
        durable = ["--appendonly", "yes", "--appendfsync", "no", "--save", "", "--dir", tmp_path]
        command = [program("redis-server"), "--bind", "127.0.0.1", "--port", str(port), *durable]
        redis = running(Process(command, tmp_path / "redis.log", port))
        redis.url = f"redis://127.0.0.1:{port}"
        return redis

    return start


@pytest.fixture(scope="session")
def browser():
    from browser import Browser

    with Browser(program("chromium"), program("chromedriver")) as opened:
        yield opened
