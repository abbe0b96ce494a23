"""Managed Redis: TLS, a password, and no quiet fall back to plain text."""

import subprocess

import pytest
from harness import Process, free_port, program, write
from session_pages import COUNT

NEW_KEY = "req -x509 -days 1 -newkey ec -pkeyopt ec_paramgen_curve:prime256v1 -nodes"
SIGNED = (
    "-CA ca.pem -CAkey ca.key -addext basicConstraints=CA:FALSE -addext subjectAltName=IP:127.0.0.1"
)


@pytest.fixture
def url(tmp_path, running):
    """Of a Redis whose certificate ca.pem has signed, and other.pem has not."""
    for name, more in {"ca": "", "other": "", "redis": SIGNED}.items():
        options = f"{NEW_KEY} -keyout {name}.key -out {name}.pem -subj /CN={name} {more}".split()
        subprocess.run(
            [program("openssl"), *options], cwd=tmp_path, check=True, capture_output=True
        )
    port = free_port()
    options = (
        f"--bind 127.0.0.1 --port 0 --tls-port {port} --tls-cert-file redis.pem "
        "--tls-key-file redis.key --tls-auth-clients no --requirepass hunter2"
    )
    command = [program("redis-server"), *options.split(), "--save", ""]
    running(Process(command, tmp_path / "redis.log", port, cwd=tmp_path))
    return f"rediss://:hunter2@127.0.0.1:{port}/1"


def test_a_ca_file_or_the_systems_roots(serve, url, tmp_path, isolation):
    as_windows_saves = (tmp_path / "ca.pem").read_text().replace("\n", "\r\n").encode("utf-16")
    write(tmp_path, {"windows.pem": as_windows_saves})
    files = {"index.psp": COUNT, "psp.toml": "sessions.ca_file = '../windows.pem'"}
    first = serve(files, "--sessions", url)
    second = serve(COUNT, "--sessions", url, env={"SSL_CERT_FILE": str(tmp_path / "ca.pem")})
    assert second.get(headers=first.get().cookie).text == "2"


@pytest.mark.parametrize(
    ("settings", "host"),
    [
        ("", "127.0.0.1"),
        ("sessions.ca_file = '../other.pem'", "127.0.0.1"),
        ("sessions.ca_file = '../ca.pem'", "localhost"),
    ],
)
def test_a_certificate_that_does_not_verify(serve, url, settings, host):
    files = {"index.psp": COUNT, "psp.toml": settings}
    site = serve(files, "--sessions", url.replace("127.0.0.1", host))
    assert site.get().status == 503
    site.wait_for_log("invalid peer certificate")
    assert "hunter2" not in site.log


@pytest.mark.parametrize(
    ("url", "settings", "cause"),
    [
        ("redis://:hunter2@127.0.0.1:1/0?ssl=true", "", "unknown option `ssl`"),
        ("rediss://:hunter2@127.0.0.1:1/#insecure", "", "no `#`"),
        ("redis://:hunter2@127.0.0.1:1", "sessions.ca_file = 'psp.toml'", "rediss://"),
        ("rediss://:hunter2@127.0.0.1:1", "sessions.ca_file = 'psp.toml'", "no PEM certificate"),
        ("rediss://:hunter2@127.0.0.1:1", "sessions.ca_file = 'absent.pem'", "absent.pem"),
    ],
)
def test_what_stops_the_start(psp, tmp_path, url, settings, cause):
    site = write(tmp_path / "site", {"psp.toml": settings})
    done = psp("serve", site, "--port", "0", "--sessions", url)
    assert done.returncode != 0 and cause in done.stderr and "hunter2" not in done.stderr
