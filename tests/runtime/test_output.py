"""Buffering, streaming, charsets, redirects and error pages."""

import contextlib
import http.client

import pytest
from harness import eventually

pytestmark = pytest.mark.usefixtures("isolation")

WAIT = "<%\nimport time\nfor _ in range(1500):\n    if not os.path.exists('go'): time.sleep(0.01)\n\n%>"


@contextlib.contextmanager
def opened(site, path="/"):
    with contextlib.closing(http.client.HTTPConnection("127.0.0.1", site.port, timeout=30)) as link:
        link.request("GET", path)
        yield link.getresponse()


def test_headers_work_anywhere_until_a_flush(serve):
    reply = serve("a<% req.write('b'); req.status = 201; req.headers_out['X-A'] = 'é' %>").get()
    assert (reply.status, reply.headers["X-A"], reply.headers["Content-Length"]) == (201, "é", "2")
    assert reply.headers["Content-Type"] == "text/html; charset=utf-8"


@pytest.mark.parametrize(
    "start", ["<% req.flush() %>", "<% req.write('', 1) %>", "<%= ' ' * 2**20 %><% pass %> "]
)
def test_streaming_starts_before_the_page_ends(serve, start):
    site = serve(f"a{start}{WAIT}<%= os.path.exists('go') %>")
    with opened(site) as reply:
        assert reply.read(1) == b"a"
        (site.root / "go").touch()
        assert reply.read().strip() == b"True"


@pytest.mark.parametrize(
    "change",
    ["req.headers_out['A'] = 'b'", "req.status = 404", "psp.redirect('/')", "req.session.id()"],
)
def test_a_late_header_says_where_output_began(serve, change):
    page = f'<%@ include file="a.inc" %><% try: %><% {change} %><% except RuntimeError as e: %><%= e %><% end %>'
    site = serve({"index.psp": page, "a.inc": "\n<% req.flush() %>"})
    assert site.get().text.endswith(f"output began at {site.root}/a.inc:2")


def test_a_slow_reader_holds_the_page_back_and_a_gone_one_ends_it(serve):
    site = serve(
        "<% try: %><% for n in range(2000): %><%= 'x' * 2**20 %><% end %>"
        "<% finally: %><% open('count', 'w').write(str(n)) %><% end %>"
    )
    with opened(site) as reply:
        assert reply.read(1) == b"x"
    count = site.root / "count"
    assert int(eventually(lambda: count.exists() and count.read_text())) < 50


def test_an_error_while_streaming_cuts_the_response_short(serve):
    with pytest.raises(http.client.IncompleteRead) as caught:
        serve("a<% req.flush() %><%= 1 / 0 %>").get()
    assert caught.value.partial == b"a"


def test_promised_length_and_head(serve):
    site = serve("<% req.set_content_length(3) %>ab<% req.flush() %>c")
    for method, body in [("GET", b"abc"), ("HEAD", b"")]:
        reply = site.request(method, "/")
        assert (reply.headers["Content-Length"], reply.body) == ("3", body)


@pytest.mark.parametrize(
    ("kind", "body"),
    [
        ("text/html; charset=ISO-8859-1", b"\xe9&#8364;\xff\xe9"),
        ('text/html;charset="cp1252"', b"\xe9\x80\xff\xe9"),
        ("application/pdf; charset=binary", "é€".encode() + b"\xff\xc3\xa9"),
    ],
)
def test_output_charset(serve, kind, body):
    reply = serve(f"é€<% req.write(b'\\xff'); req.content_type = {kind!r} %><%= 'é' %>").get()
    assert (reply.headers["Content-Type"], reply.body) == (kind, body)


def test_text_that_is_not_ascii_is_labelled(serve):
    site = serve("<% req.content_type = 'text/plain' %><%= form['t'] %>")
    kinds = [site.get(f"/?t={text}").headers["Content-Type"] for text in ("a", "%C3%A9")]
    assert kinds == ["text/plain", "text/plain; charset=utf-8"]


def test_redirects(serve):
    site = serve("a<% try: %><% psp.redirect(form['to'], 1) %><% except Exception: %>b<% end %>c")
    reply = site.get("/?to=/%C3%A9%22%3E")
    assert (reply.status, reply.headers["Location"]) == (301, '/%C3%A9">')
    assert reply.text == '<p>The document has moved <a href="/%C3%A9&quot;&gt;">here</a></p>\n'


def test_error_page_replaces_output_and_its_headers(serve):
    site = serve(
        {
            "index.psp": "half<% psp.set_error_page('_e.psp'); req.content_type = 'image/png' %>"
            "<% req.headers_out['Content-Disposition'] = 'attachment' %><%= 1 / 0 %>",
            "_e.psp": "<% import traceback %><%= traceback.format_exc().splitlines()[-1] %>"
            "<% req.status = int(form.get('status', 500)) %>",
        }
    )
    reply = site.get()
    assert (reply.status, reply.text) == (500, "ZeroDivisionError: division by zero")
    assert "Content-Disposition" not in reply.headers and "html" in reply.headers["Content-Type"]
    assert site.get("/?status=422").status == 422
    site.wait_for_log('index.psp", line 1')


@pytest.mark.parametrize("error_page", ["a.psp", "missing.psp", "broken.psp"])
def test_a_failing_chain_ends_in_a_plain_500(serve, error_page):
    fail = "secret<% psp.set_error_page('{}') %><%= 1 / 0 %>"
    files = {
        "a.psp": fail.format("b.psp"),
        "b.psp": fail.format("a.psp"),
        "broken.psp": "<%= secret",
    }
    reply = serve({"index.psp": fail.format(error_page), **files}).get()
    assert reply.status == 500 and "secret" not in reply.text and "Zero" not in reply.text


@pytest.mark.parametrize(
    ("ending", "status", "text"),
    [
        ("sys.exit(3)", 200, "a"),
        ("raise apache.SERVER_RETURN(apache.OK)", 200, "a"),
        ("raise apache.SERVER_RETURN(apache.DONE, 202)", 202, "a"),
        ("raise apache.SERVER_RETURN(304)", 304, ""),
        ("raise apache.SERVER_RETURN(404)", 404, "gone"),
    ],
)
def test_endings_that_are_not_errors(serve, ending, status, text):
    page = f"<% psp.set_error_page('e.psp') %>a<% {ending} %>b"
    reply = serve(
        {"index.psp": page, "e.psp": "e", "psp.toml": "error_documents.404 = 'gone'"}
    ).get()
    assert (reply.status, reply.text) == (status, text)


def test_endless_recursion_is_only_an_error(serve):
    site = serve({"index.psp": "<%= PSP(req) %>", "pid.psp": "<%= os.getpid() %>"})
    pid = site.get("/pid.psp").text
    assert site.get().status == 500
    assert site.get("/pid.psp").text == pid
