"""An error in looking at a file is never taken for "not private" or "not there"."""

import contextlib
import os
import resource
import tempfile
from pathlib import Path

import pspages
import pytest
from harness import write
from wsgi_client import call

FILES = {
    "psp.toml": 'clean_urls = true\nlocation = [{ path = "/app", handler = "mod_python.publisher" }]',
    "index.psp": '<%@ include file="head.html" %>',
    "head.html": "<% password = 'hunter2' %>",
    "widget.html": "<% for a browser %>",
    "items/[id].psp": "item",
    "app/index.py": "def index():\n    return 'app'",
    "app/.htaccess": "Options None",
    "old.shtml": "<!--#python exec='hunter2' -->",
}
ANSWERS = {
    "/head.html": 404,
    "/widget.html": 200,
    "/items/1": 200,
    "/app/": 200,
    "/old.shtml": 404,
    "/": 200,
}


@contextlib.contextmanager
def no_descriptors():
    limits = resource.getrlimit(resource.RLIMIT_NOFILE)
    resource.setrlimit(resource.RLIMIT_NOFILE, (0, limits[1]))
    try:
        yield
    finally:
        resource.setrlimit(resource.RLIMIT_NOFILE, limits)


@contextlib.contextmanager
def unreadable(path):
    """Root may read anything, so it acts as another user meanwhile."""
    mode, user = path.stat().st_mode, os.geteuid()
    path.chmod(0)
    os.seteuid(user or 65534)
    try:
        yield
    finally:
        os.seteuid(user)
        path.chmod(mode)


@pytest.fixture
def root(tmp_path):
    """Every module that a request needs is imported, since none can be while files cannot be read."""
    warm = pspages.wsgi(write(tmp_path / "warm", {**FILES, "fails.psp": "<% ( %>"}))
    assert {url: call(warm, url)[0] for url in [*ANSWERS, "/fails"]} == ANSWERS | {"/fails": 500}
    return write(tmp_path / "site", FILES)


@pytest.mark.parametrize(("url", "status"), ANSWERS.items())
def test_without_descriptors_nothing_is_decided(root, url, status):
    site = pspages.wsgi(root)
    with no_descriptors():
        refused = call(site, url)[0]
    assert (refused, call(site, url)[0]) == (500 if url == "/" else 503, status)


@pytest.mark.parametrize(
    ("closed", "url", "status"),
    [("index.psp", "/head.html", 404), ("items", "/items/1", 200), ("items", "/widget.html", 200)],
)
def test_without_permission_the_log_names_the_file(root, public_folder, capfd, closed, url, status):
    site = pspages.wsgi(write(public_folder, FILES))
    with unreadable(public_folder / closed):
        refused = call(site, url)[0]
    assert (refused, call(site, url)[0]) == (403, status)
    assert f"403 for {url}: cannot read {public_folder / closed}" in capfd.readouterr().err


@pytest.fixture
def public_folder():
    """Only their owner may enter pytest's folders."""
    with tempfile.TemporaryDirectory(dir="/tmp") as folder:
        os.chmod(folder, 0o755)
        yield Path(folder).resolve()
