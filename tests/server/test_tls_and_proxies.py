import http.client
import re
import socket
import ssl
import subprocess
import urllib.request

import h2.connection
import h2.events
import pytest
from harness import ROOT, Process, free_port, program, write

pytestmark = pytest.mark.usefixtures("isolation")

WHO = "<%= req.useragent_ip %> <%= req.is_https() %> <%= req.construct_url('/') %>"


def test_tls_and_http2(serve, tmp_path):
    cert, key = tmp_path / "cert.pem", tmp_path / "key.pem"
    options = (
        "req -x509 -newkey rsa:2048 -nodes -subj /CN=localhost -addext subjectAltName=DNS:localhost"
    )
    subprocess.run(
        [program("openssl"), *options.split(), "-keyout", key, "-out", cert],
        check=True,
        capture_output=True,
    )
    page = (
        "<% session.id() %><%= req.protocol %> <%= req.ssl_var_lookup('SSL_PROTOCOL') %> <%= form['a'] %> "
        + WHO
    )
    site = serve(page, "--cert", cert, "--key", key)
    context = ssl.create_default_context(cafile=cert)
    context.set_alpn_protocols(["h2"])
    client, events = h2.connection.H2Connection(), []
    client.initiate_connection()
    client.send_headers(
        1, [(":method", "POST"), (":path", "/"), (":scheme", "https"), (":authority", "localhost")]
    )
    client.send_data(1, b"a=1", end_stream=True)
    with context.wrap_socket(site.connect(), server_hostname="localhost") as link:
        for _ in range(20):
            link.sendall(client.data_to_send())
            events += client.receive_data(link.recv(1 << 16))
            if any(isinstance(event, h2.events.StreamEnded) for event in events):
                break
    body = b"".join(event.data for event in events if isinstance(event, h2.events.DataReceived))
    headers = next(
        dict(event.headers) for event in events if isinstance(event, h2.events.ResponseReceived)
    )
    assert body == b"HTTP/2.0 TLSv1.3 1 127.0.0.1 1 https://localhost/"
    assert b"; secure" in headers[b"set-cookie"]


def test_forwarded_headers_count_only_from_trusted_proxies(serve):
    headers = {
        "X-Forwarded-For": "192.0.2.1, 192.0.2.2, 127.0.0.9",
        "X-Forwarded-Proto": "https",
        "Host": "h",
    }
    assert serve(WHO).get(headers=headers).text == "127.0.0.1 0 http://h/"
    site = serve({"index.psp": WHO, "psp.toml": 'server.trusted_proxies = ["127.0.0.0/8"]'})
    assert site.get(headers=headers).text == "192.0.2.2 1 https://h/"


def test_behind_nginx_as_the_docs_set_it_up(serve, running, tmp_path):
    waits = "<%\nimport time\nreq.write('start', 1)\nfor _ in range(3000):\n    os.path.exists('go') and 1 / 0\n    time.sleep(0.02)\n%>"
    site = serve(
        {"index.psp": WHO, "waits.psp": waits, "psp.toml": 'server.trusted_proxies = ["127.0.0.1"]'}
    )
    documented = re.search(
        r"location / \{.*?\}", (ROOT / "docs/deployment.md").read_text(), re.DOTALL
    )[0]
    port = free_port()
    folders = " ".join(
        f"{kind}_temp_path {tmp_path}/tmp;"
        for kind in ("client_body", "proxy", "fastcgi", "uwsgi", "scgi")
    )
    server = f"server {{ listen 127.0.0.1:{port}; {documented.replace('8000', str(site.port))} }}"
    write(
        tmp_path,
        {
            "nginx.conf": f"daemon off; pid {tmp_path}/pid; events {{}} http {{ access_log off; {folders} {server} }}"
        },
    )
    running(
        Process(
            [program("nginx"), "-e", "stderr", "-c", tmp_path / "nginx.conf"],
            tmp_path / "nginx.log",
            port,
        )
    )
    with socket.create_connection(("127.0.0.1", port), 30, ("127.0.0.7", 0)) as link:
        link.sendall(
            b"GET / HTTP/1.0\r\nHost: h\r\nX-Forwarded-For: 192.0.2.1\r\nX-Forwarded-Proto: https\r\n\r\n"
        )
        assert link.makefile("rb").read().endswith(b"\r\n\r\n127.0.0.7 0 http://h/")
    with urllib.request.urlopen(f"http://127.0.0.1:{port}/waits.psp", timeout=20) as download:
        assert download.read(5) == b"start"
        (site.root / "go").touch()
        with pytest.raises(http.client.IncompleteRead):
            download.read()
