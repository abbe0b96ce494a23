"""`psp compare --har`: a recorded visit, replayed on two servers."""

import base64
import http.server
import json
import threading
from types import SimpleNamespace

import pytest
from harness import URLENCODED, write

WRITES = "--allow-writes"
MULTIPART = "multipart/form-data; boundary=edge"
UPLOAD = '--edge\r\nContent-Disposition: form-data; name="f"; filename="a.txt"\r\nContent-Type: text/plain\r\n\r\n{}\r\n--edge--\r\n'
FILE = {"name": "f", "fileName": "a.txt", "contentType": "text/plain"}


def url(server):
    return f"http://127.0.0.1:{server.port}"


def listed(headers):
    return [{"name": name, "value": str(value)} for name, value in (headers or {}).items()]


def entry(server, line, shown="same", *, posted=None, headers=None, **response):
    method, path = line.split()
    request = {"method": method, "url": url(server) + path, "headers": listed(headers)}
    if isinstance(posted, str):
        posted = {"mimeType": URLENCODED, "text": posted}
    response = {"status": 200, "content": {"text": shown}, **response}
    return {"request": {**request, "postData": posted}, "response": response}


def har(*entries):
    return json.dumps({"log": {"entries": entries}}, ensure_ascii=False)


@pytest.fixture
def mock():
    """mock(body, status, headers), or mock(function from a request to those three)."""
    servers = []

    def start(body=b"same", status=200, headers=()):
        seen = []

        class Handler(http.server.BaseHTTPRequestHandler):
            def answer(self):
                self.body = self.rfile.read(int(self.headers.get("Content-Length", 0)))
                seen.append(self)
                content, code, extra = body(self) if callable(body) else (body, status, headers)
                self.send_response(code)
                for pair in [("Content-Type", "text/html"), *extra]:
                    self.send_header(*pair)
                self.end_headers()
                self.wfile.write(content)

            do_GET = do_POST = do_DELETE = answer

        servers.append(http.server.HTTPServer(("127.0.0.1", 0), Handler))
        threading.Thread(target=servers[-1].serve_forever, args=[0.01], daemon=True).start()
        return SimpleNamespace(port=servers[-1].server_port, seen=seen)

    yield start
    for server in servers:
        server.shutdown()
        server.server_close()


@pytest.fixture
def replay(psp, tmp_path):
    def run(old, new, entries, *flags):
        write(tmp_path, {"visit.har": entries if isinstance(entries, bytes) else har(*entries)})
        new = new if isinstance(new, str) else url(new)
        done = psp("compare", url(old), new, "--har", "visit.har", "--rate", "1000", *flags)
        return done.returncode, done.stdout + done.stderr

    return run


def lines(server):
    return [f"{request.command} {request.path}" for request in server.seen]


def test_requests_go_in_the_order_of_their_times_and_once(replay, mock):
    old, new, other = mock(), mock(), mock()
    visit = ["GET /a", "POST /a", "GET /a", "DELETE /b", "GET /logout"]
    entries = [
        {**entry(old, line), "startedDateTime": f"2020-03-01T{10 + at}:00:0{at}.000+0{at}:00"}
        for at, line in enumerate(visit)
    ]
    entries.append({**entries[0], **entry(other, "POST /count")})
    assert replay(old, new, entries[::-1], WRITES) == (0, "5 requests compared, 0 different.\n")
    assert (lines(old), lines(new), other.seen) == (visit, visit, [])


def test_what_is_sent_without_leave_to_write(replay, mock):
    old, new = mock(), mock()
    visit = [entry(old, line) for line in ["GET /a", "POST /b", "GET /delete?id=1", "GET /c"]]
    status, printed = replay(old, new, visit)
    assert (status, old.seen, new.seen) == (2, [], []) and WRITES in printed
    status, printed = replay(old, new, visit, "--exclude", "^/b", "--limit", "1")
    assert (status, lines(old)) == (0, ["GET /a"])
    assert "Skipped 1 request" in printed and "Stopped at --limit" in printed


@pytest.mark.parametrize("as_folder", [True, False])
def test_a_form_behind_a_session_and_a_csrf_check(replay, serve, as_folder):
    files = {
        "psp.toml": "csrf = true",
        "enter.psp": "<% session['name'] = str(form['name']); psp.redirect('/inner.psp') %>",
        "inner.psp": "<%= session['name'] %>",
    }
    old, new = serve(files), serve({**files, "inner.psp": "<%= session['name'].title() %>"})
    headers = {"Origin": url(old), "Cookie": "pysid=recorded"}
    visit = [
        entry(old, "POST /enter.psp", posted="name=ann", headers=headers, status=302, redirectURL="/inner.psp"),
        entry(old, "GET /inner.psp", "ann"),
    ]  # fmt: skip
    assert replay(old, str(new.root) if as_folder else new, visit, WRITES) == (
        1,
        "the body differs (1 request)\n  /inner.psp: line 1: `ann` is now `Ann`\n\n"
        "2 requests compared, 1 different.\n",
    )


def test_which_headers_are_replayed(replay, mock):
    old, new = mock(), mock()
    dropped = {":authority": "a.test", "cookie": "a=1", "if-none-match": '"1"', "TE": "trailers"}
    kept = {"referer": f"{url(old)}/a?b", "user-agent": "Browser", "x-mode": "a", "x-name": "é"}
    headers = {**dropped, **kept, "accept-encoding": "br", "host": "a.test"}
    visit = [entry(old, "GET /", headers=headers, status=304, content={"size": 4})]
    done = replay(old, new, visit, "--header", "X-Mode: b")
    assert done == (0, "1 request compared, 0 different.\n")
    assert dict(new.seen[0].headers) == {
        "Host": f"127.0.0.1:{new.port}",
        "Accept": "text/html,*/*",
        "Accept-Encoding": "identity",
        "Referer": f"{url(new)}/a?b",
        "User-Agent": "Browser",
        "X-Mode": "b",
        "X-Name": "é".encode().decode("latin-1"),
    }


def test_cookies_keep_their_path_and_end(replay, mock):
    cookies = {
        "/enter": ["sid=1; Domain=old.test; Secure", "deep=2; Path=/deep"],
        "/leave": ["sid=; Domain=old.test; Max-Age=0"],
    }

    def reply(request):
        return b"same", 200, [("Set-Cookie", each) for each in cookies.get(request.path, [])]

    old, new = mock(reply), mock(reply)
    visit = [entry(old, f"GET {path}") for path in ["/enter", "/deep/a", "/leave", "/a"]]
    assert replay(old, new, visit, "--header", "Cookie: sid=0; x=y")[0] == 0
    sent = [request.headers["Cookie"] for request in new.seen]
    assert sent == ["sid=0; x=y", "deep=2; sid=1; x=y", "sid=1; x=y", "x=y"]


def test_a_cookie_differs_by_name_and_not_by_how_often_it_is_set(replay, mock):
    old = mock(headers=[("Set-Cookie", "sid=1")])
    new = mock(lambda request: (b"same", 200, [("Set-Cookie", f"{request.path[1:]}=2")]))
    status, printed = replay(old, new, [entry(old, "GET /sid"), entry(old, "GET /more")])
    assert status == 1
    assert printed.startswith("only the new server sets the cookie more (1 request)\n  /more\n")


def test_bodies_as_browsers_save_them(replay, mock):
    def form(name, value):
        return {"mimeType": URLENCODED, "params": [{"name": name, "value": value}]}

    cases = [
        ({"text": "é€"}, "é€".encode()),
        ({"text": "é€\x81\0"}, b"\xe9\x80\x81\0"),
        ({"text": "/wA=", "encoding": "base64"}, b"\xff\0"),
        (form("a b", "é&~*"), b"a+b=%C3%A9%26%7E*"),
        (form("a", "é"), b"a=%E9"),
        (form("a", "b c"), b"a=b%20c"),
        (form("a+b", "%C3%A9"), b"a+b=%C3%A9"),
        ({"mimeType": MULTIPART, "params": [{**FILE, "value": "a"}]}, UPLOAD.format("a").encode()),
        ({"mimeType": MULTIPART, "text": UPLOAD.format("")}, UPLOAD.format("").encode()),
        (None, b""),
    ]
    old, new = mock(), mock()
    visit = [
        entry(old, "POST /", posted=posted, headers={"content-length": len(sent)})
        for posted, sent in cases
    ]
    assert replay(old, new, [*visit, entry(old, "POST /", posted=form("a", "+"))], WRITES)[0] == 0
    assert [request.body for request in new.seen] == [*(sent for _, sent in cases), b"a=%2B"]
    assert new.seen[-1].headers["Content-Type"] == URLENCODED


def test_what_was_not_saved_whole_is_named_and_not_sent(replay, mock):
    cases = [
        (None, {"Content-Type": MULTIPART, "Content-Length": 271}),
        (None, {"Content-Type": MULTIPART}),
        ({"text": "a=1"}, {"Content-Length": 4}),
        ({"text": "a\ufffd"}, {}),
        ({"mimeType": MULTIPART, "text": UPLOAD.format("")}, {}),
        ({"mimeType": MULTIPART, "params": [FILE]}, {}),
        ({"mimeType": MULTIPART, "params": [{"name": "f", "value": "(binary)"}]}, {}),
        (None, {"X-Note": "a\nb"}),
    ]
    old, new = mock(), mock()
    visit = [entry(old, "POST /up", posted=posted, headers=headers) for posted, headers in cases]
    status, printed = replay(old, new, visit, WRITES)
    assert (status, old.seen) == (2, []) and "not saved all of the upload" in printed
    status, printed = replay(old, new, [*visit, entry(old, "GET /")], WRITES)
    assert status == 0 and printed.endswith("1 request compared, 0 different, 8 to try by hand.\n")


@pytest.mark.parametrize(
    ("response", "said"),
    [
        ({"content": {"text": "café 1 end"}}, " 0 different."),
        ({"content": {"text": "cafÃ© 1 end"}}, " 0 different."),
        ({"content": {"text": base64.b64encode("café 1 end".encode()).decode(), "encoding": "base64"}}, " 0 different."),
        ({"content": {"text": "café 1 end"}, "status": 304}, " 0 different."),
        ({"content": {"size": 11}}, "lacks the recorded one"),
        ({"content": {"size": 11, "text": "", "encoding": "base64"}}, "lacks the recorded one"),
        ({"content": {"size": 11, "text": "café"}}, "lacks the recorded one"),
        ({"content": {"text": "caf\ufffd 1 end"}}, "lacks the recorded one"),
        ({"content": {}, "status": 0}, "lacks the recorded one"),
    ],
)  # fmt: skip
def test_the_recorded_answer_excuses_only_what_changes(replay, mock, response, said):
    old = mock("café 2 end".encode())
    new = mock(lambda request: ((b"caf? 3 end" if "bad" in request.path else "café 3 end".encode()), 200, []))  # fmt: skip
    assert said in replay(old, new, [entry(old, "GET /", **response)])[1]
    assert replay(old, new, [entry(old, "GET /bad", **response)])[0] == 1


def test_a_replay_that_takes_another_course_is_named(replay, mock):
    answers = {
        "/form": (b'<input type=hidden name=token value=b2><input type=hidden name=id value=7>', 200, []),
        "/closed": (b"no", 403, []),
        "/away": (b"", 302, [("Location", "/enter")]),
        "/add": (b"", 302, [("Location", "/item/8?t=2")]),
    }  # fmt: skip
    old, new = (mock(lambda request: answers.get(request.path, (b"same", 200, []))) for _ in "ab")
    visit = [
        entry(old, "GET /form", None),
        entry(old, "POST /save", posted="id=7&token=a1"),
        entry(old, "GET /closed"),
        entry(old, "GET /away", status=302, redirectURL="/home"),
        entry(old, "POST /add", posted="id=7", status=302, redirectURL="/item/7?t=1"),
    ]
    assert replay(old, new, visit, WRITES)[1].splitlines() == [
        "not as in the visit, so try these by hand (3 requests)",
        "  POST /save: the form's hidden field `token` now has another value",
        "  /closed: the old server answered 200 then, and 403 now",
        f"  /away: the old server led to {url(old)}/home then, and to {url(old)}/enter now",
        "",
        "5 requests compared, 0 different, 3 to try by hand.",
    ]


def test_a_recorded_login_does_not_excuse_an_open_page(replay, mock):
    old = mock(b"no", 403)
    status, printed = replay(old, mock(), [entry(old, "GET /")])
    assert status == 1 and "what was closed is open" in printed


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_file_that_an_editor_has_saved(replay, mock, encoding):
    old, new = mock(), mock()
    assert replay(old, new, har(entry(old, "GET /é")).encode(encoding))[0] == 0
    assert lines(new) == ["GET /%C3%A9"]


def test_a_bad_file_is_named_with_the_cause(replay, mock):
    old, other = mock(), mock()
    good = entry(old, "GET /")
    for content, cause in [
        (har(good).encode()[:-9], "is not a HAR file, which is JSON"),
        (b"\xff\x00\xfe", "is not a HAR file"),
        (b"[]", "has no `log`"),
        (b'{"log": {"entries": 1}}', "log.entries is not a list"),
        ([good, {"request": {}}], "log.entries[1].request.url is missing"),
        ([entry(old, "GET /", status="200")], "response.status is not a whole number"),
        ([entry(old, "G(T /")], "is not a method"),
        ([entry(old, "GET /", posted={"text": "a", "encoding": "base64"})], "cannot be read"),
        ([entry(other, "GET /")], f"no request to {url(old)}, only to others such as {url(other)}"),
    ]:
        status, printed = replay(old, other, content)
        assert status == 2 and printed.startswith("error: visit.har") and cause in printed, printed
    assert old.seen == other.seen == []
