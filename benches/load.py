"""Loads a server with wrk, from the second core."""

import re
import subprocess
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

from servers import KEY, Server

CONNECTIONS = 32
MILLISECONDS = {"us": 0.001, "ms": 1, "s": 1000}


class Load(NamedTuple):
    requests: int
    per_second: float
    mean_ms: float
    p99_ms: float
    failures: int

    @property
    def busy_connections(self) -> float:
        """By Little's law. Far fewer than were open means that the rest got no answer."""
        return self.per_second * self.mean_ms / 1000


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
    command = ["taskset", "-c", "1", "wrk", "-t1", f"-c{CONNECTIONS}", f"-d{seconds}s"]
    command += ["--latency", "--timeout=10s"]
    command += [f"--header={name}: {value}" for name, value in KEY.items()]
    command += [*(["-s", str(script)] if script else []), f"http://127.0.0.1:{server.port}{path}"]
    output = subprocess.check_output(command, text=True)
    failures = re.findall(r"(?:connect|read|write|timeout|3xx responses:) (\d+)", output)
    return Load(
        int(re.findall(r"(\d+) requests in", output)[0]),
        float(re.findall(r"Requests/sec:\s+([\d.]+)", output)[0]),
        _milliseconds(output, "Latency"),
        _milliseconds(output, "99%"),
        sum(map(int, failures)),
    )


def _milliseconds(output: str, label: str) -> float:
    number, unit = re.findall(rf"^\s*{label}\s+([\d.]+)(\w+)", output, re.M)[0]
    return float(number) * MILLISECONDS[unit]
