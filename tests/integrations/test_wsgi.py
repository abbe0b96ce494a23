import sys
from wsgiref.util import setup_testing_defaults

import pspages
import pytest
from harness import Process, free_port, in_parallel, multipart, write
from session_pages import COUNT
from wsgi_client import call

FILES = {
    "index.psp": COUNT,
    "echo.psp": "<%= req.uri %> <%= form.get('a') %>",
    "stream.psp": "a<% req.flush() %>b<% if req.args: 1 / 0 %>",
    "big.bin": b"x" * 200_000,
    "d/index.html": "d",
    "lib.py": "",
}


@pytest.mark.filterwarnings("error")
def test_under_the_validator(tmp_path):
    application = pspages.wsgi(write(tmp_path / "site", FILES))
    assert (
        call(application, "/echo.psp/\xc3\xa9%", b"a=1", SCRIPT_NAME="/m")[2]
        == "/m/echo.psp/é% 1".encode()
    )
    assert call(application, "/stream.psp")[2] == b"ab"
    assert call(application, "/big.bin", HTTP_RANGE="bytes=1-")[::2] == (206, FILES["big.bin"][1:])
    assert call(application, "/d", SCRIPT_NAME="/m")[1]["Location"] == "/m/d/"
    assert call(application, "/lib.py")[0] == 404
    status, headers, body = call(application, "/big.bin", REQUEST_METHOD="HEAD")
    assert (status, headers["Content-Length"], body) == (200, "200000", b"")
    assert call(application, "/big.bin", HTTP_IF_NONE_MATCH=headers["Etag"])[0] == 304
    with pytest.raises(RuntimeError, match="after its response had started"):
        call(application, "/stream.psp", QUERY_STRING="fail")


HOSTS = {
    "alone": "application = site",
    "flask": """
from flask import Flask
from werkzeug.middleware.dispatcher import DispatcherMiddleware
application = Flask(__name__)
application.route("/own")(lambda: "host")
application.wsgi_app = DispatcherMiddleware(application.wsgi_app, {"/old": site})
""",
    "django": """
from django.conf import settings
from django.core.wsgi import get_wsgi_application
from django.http import HttpResponse
from django.urls import path
from werkzeug.middleware.dispatcher import DispatcherMiddleware
settings.configure(ROOT_URLCONF=__name__, ALLOWED_HOSTS=["*"])
urlpatterns = [path("own", lambda request: HttpResponse("host"))]
application = DispatcherMiddleware(get_wsgi_application(), {"/old": site})
""",
}


@pytest.mark.parametrize("host", HOSTS)
def test_under_gunicorn(running, tmp_path, host):
    write(tmp_path / "site", FILES)
    write(tmp_path, {"host.py": f"import pspages\nsite = pspages.wsgi('site')\n{HOSTS[host]}"})
    port, mount = free_port(), "" if host == "alone" else "/old"
    command = [
        sys.executable,
        "-m",
        "gunicorn",
        "--preload",
        "-w2",
        "--threads=4",
        f"-b127.0.0.1:{port}",
        "host",
    ]
    server = running(Process(command, tmp_path / "log", port, cwd=tmp_path))
    cookie = server.get(f"{mount}/").cookie
    assert sorted(in_parallel(lambda: int(server.get(f"{mount}/", cookie).text), 100)) == list(
        range(2, 102)
    )
    assert (
        server.post(f"{mount}/echo.psp", **multipart(("a", None, b"1"))).text
        == f"{mount}/echo.psp 1"
    )
    assert server.post(f"{mount}/echo.psp", iter([b"a=", b"2"])).text == f"{mount}/echo.psp 2"
    assert server.get(f"{mount}/stream.psp").text == "ab"
    assert server.get("/own").status == (404 if host == "alone" else 200)


def test_a_mount_without_its_slash_and_head_of_a_stream(tmp_path):
    application = pspages.wsgi(
        write(tmp_path / "site", {"index.psp": "<% req.write('hello', 1) %>"})
    )

    def head_of(method, path):
        environ = {
            "REQUEST_METHOD": method,
            "SCRIPT_NAME": "/old",
            "PATH_INFO": path,
            "QUERY_STRING": "a=1",
        }
        setup_testing_defaults(environ)
        found = {}
        application(environ, lambda status, headers: found.update(headers, status=status[:3]))
        return found

    for method, status in [("GET", "301"), ("POST", "308")]:
        assert head_of(method, "").items() >= {"status": status, "Location": "/old/?a=1"}.items()
    assert head_of("HEAD", "/")["Content-Length"] == "5"
