"""Installs the wheels in a folder as a user without Rust would, and serves the starter site.

Its arguments are that folder and the Pythons to try.
"""

import re
import subprocess
import sys
import tempfile
import time
import urllib.request
from pathlib import Path


def address_in(log: Path) -> str:
    for _ in range(300):
        if found := re.search(r"serving .* at (http\S+)", log.read_text()):
            return found[1]
        time.sleep(0.1)
    sys.exit(f"the server did not start:\n{log.read_text()}")


def try_wheel(wheels: Path, python: str, home: Path) -> None:
    subprocess.run([python, "-m", "venv", home / "venv"], check=True)
    # With nothing else on PATH there is no cargo and no compiler.
    env = {"PATH": str(home / "venv/bin"), "HOME": str(home)}
    install = ["install", "--quiet", "--no-index", "--only-binary=:all:", f"--find-links={wheels}"]
    started = time.monotonic()
    subprocess.run(["pip", *install, "pspages"], env=env, check=True)
    seconds = time.monotonic() - started
    subprocess.run(["psp", "init", "site"], cwd=home, env=env, check=True, capture_output=True)
    command, log = ["psp", "serve", "site", "--port", "0", "--workers", "1"], home / "log"
    with (
        log.open("w") as output,
        subprocess.Popen(command, cwd=home, env=env, stderr=output) as psp,
    ):
        try:
            direct = urllib.request.build_opener(urllib.request.ProxyHandler({}))
            with direct.open(address_in(log), timeout=30) as reply:
                page = reply.read().decode()
        finally:
            psp.terminate()
    if "<h1" not in page or "<%" in page:
        sys.exit(f"{python}: the starter site is wrong:\n{page}")
    print(f"{python}: installed in {seconds:.1f} s, and serves the starter site")


if __name__ == "__main__":
    for each in sys.argv[2:]:
        with tempfile.TemporaryDirectory() as folder:
            try_wheel(Path(sys.argv[1]).resolve(), each, Path(folder))
