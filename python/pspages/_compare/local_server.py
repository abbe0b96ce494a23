"""Serves a folder or a bundle for as long as a comparison takes."""

import contextlib
import os
import re
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path
from typing import IO

from .client import CompareError, Origin

_START_LIMIT = 60


class LocalServer:
    def __init__(self, origin: Origin, log: IO[str]) -> None:
        self.origin, self._log = origin, log

    def last_error(self) -> str:
        """The exception in the newest error that has been logged since the last call."""
        errors = re.findall(r"(?m)^\S+ error \[\d+\] (?:\[.*?\] )?(.*(?:\n .*)*)", self._log.read())
        if not errors:
            return ""
        exceptions = re.findall(r"(?m)^ {4}([A-Za-z_][\w.]*(?:: .*)?)$", errors[-1])
        return str(exceptions[-1] if exceptions else errors[-1].partition("\n")[0])


@contextlib.contextmanager
def serving(site: str) -> Iterator[LocalServer]:
    with tempfile.TemporaryDirectory() as folder:
        log_file = Path(folder, "log")
        # Sessions of its own, so that a store in psp.toml is left alone.
        flags = ["--host", "127.0.0.1", "--port", "0", "--workers", "1", "--access-log", "off"]
        flags += ["--sessions", str(Path(folder, "sessions"))]
        environment = os.environ | {"PSP_TRUSTED_PROXIES": "127.0.0.1", "PSP_GRACE": "1"}
        command = [sys.executable, "-m", "pspages", "serve", *flags, "--", site]
        with (
            log_file.open("ab") as output,
            log_file.open(errors="replace") as log,
            subprocess.Popen(command, stdout=output, stderr=output, env=environment) as process,
        ):
            try:
                yield LocalServer(_wait_for_start(process, log), log)
            finally:
                process.terminate()


def _wait_for_start(process: "subprocess.Popen[bytes]", log: IO[str]) -> Origin:
    said, deadline = "", time.monotonic() + _START_LIMIT
    while not (found := re.search(r"serving .* at (\S+).*\n", said)):
        if process.poll() is not None or time.monotonic() > deadline:
            raise CompareError(
                f"the new site does not start: {' '.join((said + log.read()).split())}"
            )
        time.sleep(0.02)
        said += log.read()
    if origin := Origin.of(found[1]):
        return origin
    raise CompareError(f"the new site listens at {found[1]}; pass the URL that it is served at")
