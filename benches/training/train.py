"""Gives an instrumented build ordinary work, so that its profile can guide the compiler.

No benchmark measures these pages. What is not run here is optimised for size.
"""

import contextlib
import http.client
import os
import re
import runpy
import shutil
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from wsgiref.util import setup_testing_defaults

import httpx
import pspages

SITE = Path(__file__).parent / "site"
PSP = [sys.executable, "-m", "pspages"]
PATHS = [
    "/",
    "/clock",
    "/clock.psp",
    "/delays",
    "/fares",
    "/office/tickets.py/sell?who=Ren%C3%A9e",
    "/search?from=Old+Town&to=Harbour",
    "/seats",
    "/staff/rota",
    "/static/board.css",
    "/trains/12",
]
FORM = {"Content-Type": "application/x-www-form-urlencoded"}
CLIENTS = 8


def render(site: Path) -> None:
    train = runpy.run_path(str(site / "timetable.py"))["TRAINS"][1]
    environment = pspages.Environment(site)
    for name in ("index", "delays", "fares", "seats", "clock"):
        template = environment.get_template(f"{name}.psp")
        for _ in range(2000):
            template.render()
    ticket = environment.get_template("_ticket.psp")
    for _ in range(20_000):
        ticket.render(train=train, who="Ada")


def compile_pages(site: Path) -> None:
    for name in ("delays", "fares", "seats", "_signs"):
        source = (site / f"{name}.psp").read_text()
        for _ in range(300):
            pspages.Template(source, syntax="modern")
    for _ in range(5):
        build = [*PSP, "build", str(site), "-o", f"{site}.pspz"]
        subprocess.run(build, check=True, capture_output=True)


def call_through_wsgi(site: Path) -> None:
    application = pspages.wsgi(site)
    for target in PATHS * 100:
        path, _, query = target.partition("?")
        environ = {"PATH_INFO": path, "SCRIPT_NAME": "", "QUERY_STRING": query}
        setup_testing_defaults(environ)
        b"".join(application(environ, lambda *_: len))


@contextlib.contextmanager
def serving(site: Path, isolation: str) -> Iterator[int]:
    """Gives the server's port."""
    command = [*PSP, "serve", str(site), "--port", "0", "--workers", "1", "--isolation", isolation]
    log = site.with_suffix(".log")
    with log.open("w") as output, subprocess.Popen(command, stderr=output) as server:
        try:
            for _ in range(300):
                if found := re.search(r"serving .* at http://[^:]+:(\d+)", log.read_text()):
                    break
                time.sleep(0.1)
            else:
                raise SystemExit(f"the server did not start:\n{log.read_text()}")
            yield int(found[1])
        finally:
            server.terminate()


def browse(port: int, rounds: int) -> None:
    link = http.client.HTTPConnection("127.0.0.1", port, timeout=60)
    headers = {"Accept": "text/html", "User-Agent": "training"}

    def ask(method: str, path: str, body: str | None, more: dict[str, str]) -> None:
        link.request(method, path, body, headers | more)
        reply = link.getresponse()
        text = reply.read()
        if reply.status != 200:
            raise SystemExit(f"{path} gave {reply.status}: {text!r}")
        if cookie := reply.getheader("Set-Cookie"):
            headers["Cookie"] = cookie.partition(";")[0]

    with contextlib.closing(link):
        for number in range(rounds):
            for path in PATHS:
                ask("GET", path, None, {} if number % 20 else {"Accept-Encoding": "gzip"})
            ask("POST", "/search", "to=The+Airport", FORM)


def browse_by_http2(port: int) -> None:
    address = f"http://127.0.0.1:{port}"
    with httpx.Client(base_url=address, http1=False, http2=True, trust_env=False) as client:
        for _ in range(100):
            for path in PATHS:
                client.get(path).raise_for_status()
            photo = {"photo": bytes(range(256)) * 100}
            client.post("/lost", data={"owner": "Ada"}, files=photo).raise_for_status()


def main() -> None:
    with tempfile.TemporaryDirectory() as home:
        os.environ["XDG_STATE_HOME"] = home
        site = Path(shutil.copytree(SITE, Path(home, "site")))
        render(site)
        compile_pages(site)
        call_through_wsgi(site)
        for isolation, rounds in (("thread", 1000), ("process", 300)):
            with serving(site, isolation) as port, ThreadPoolExecutor(CLIENTS) as clients:
                list(clients.map(browse, [port] * CLIENTS, [rounds] * CLIENTS))
                browse_by_http2(port)


if __name__ == "__main__":
    main()
