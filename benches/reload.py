"""From saving a page to its new version running in Chromium."""

import os
import signal
import statistics
import subprocess
import tempfile
import time
from pathlib import Path

from servers import running

SAVES = 20
PAGE = '<script>fetch("/shown.psp?{}&" + Date.now())</script>'
RECORD = '<% number, at = req.args.split("&"); open("../shown" + number, "w").write(at) %>'
QUIET = [
    "--headless", "--disable-gpu", "--disable-quic", "--no-first-run", "--disable-sync",
    "--disable-background-networking", "--disable-component-update",
    "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1",
]  # fmt: skip


def shown_at(record: Path) -> float:
    for _ in range(600):
        if record.exists() and record.read_text():
            return float(record.read_text())
        time.sleep(0.05)
    raise SystemExit("the browser did not reload")


def measure(home: Path, *flags: str) -> list[float]:
    site = home / "site"
    site.mkdir()
    (site / "index.psp").write_text(PAGE.format(0))
    (site / "shown.psp").write_text(RECORD)
    with running("pspages", site, "--dev", *flags, pinned=False) as server:
        command = ["chromium", *QUIET, *["--no-sandbox"] * (os.geteuid() == 0)]
        command += ["--remote-debugging-port=0", f"--user-data-dir={home}/profile"]
        command += [f"http://127.0.0.1:{server.port}/"]
        browser = subprocess.Popen(command, stderr=subprocess.DEVNULL, start_new_session=True)
        try:
            shown_at(home / "shown0")
            delays = []
            for number in range(1, SAVES + 1):
                time.sleep(0.5)
                saved = time.time() * 1000
                (site / "index.psp").write_text(PAGE.format(number))
                delays.append(shown_at(home / f"shown{number}") - saved)
            return delays
        finally:
            os.killpg(browser.pid, signal.SIGKILL)
            browser.wait()


def main() -> None:
    print(f"\nFrom a save to the new page in Chromium, {SAVES} saves")
    for name, flags in (("file events", []), ("--poll", ["--poll"])):
        with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as home:
            delays = measure(Path(home), *flags)
        print(f"  {name:<28}median {statistics.median(delays):.0f} ms, worst {max(delays):.0f} ms")


if __name__ == "__main__":
    main()
