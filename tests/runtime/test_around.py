"""A location's `around` functions."""

import http.client

import pytest

HOOKS = """
import os, pspages

def note(word):
    with open(os.environ["NOTES"], "a") as file:
        print(word, file=file)

def transaction(req):
    req.db = "db"
    note("begin")
    try:
        yield
    except BaseException:
        note("rollback")
        raise
    if req.args == "full":
        raise OSError("the disk is full")
    note("commit")

def login(req):
    if req.args != "key":
        pspages.redirect("/login", 303)
    yield
    note("out")

def swallow(req):
    try:
        yield
    except Exception:
        pass

def never(req):
    return
    yield

def twice(req):
    yield
    yield
"""
SETTINGS = """syntax = "modern"
clean_urls = true
ssi = true
aliases."/second" = "closed"
error_documents.404 = "/_missing.psp"
[[location]]
path = "/"
around = "hooks::transaction"
[[location]]
path = "/closed"
around = "hooks::login"
[[location]]
path = "/app"
handler = "mod_python.publisher"
"""
COMMITS, ROLLS_BACK = "begin commit", "begin rollback"
PAGES = {
    "plain": ("req.write(req.db)", 200, COMMITS),
    "redirect": ("util.redirect(req, '/')", 302, COMMITS),
    "download": ("psp.download('hooks.txt')", 200, COMMITS),
    "inner": ("req.internal_redirect('/plain')", 200, COMMITS),
    "events": ("import hooks; psp.events(map(hooks.note, ['event']))", 200, f"{COMMITS} event"),
    "fails": ("1 / 0", 500, ROLLS_BACK),
    "handled": ("psp.set_error_page('_ok.psp'); 1 / 0", 200, ROLLS_BACK),
    "aborts": ("psp.abort(404)", 404, f"{ROLLS_BACK} document"),
    "status": ("req.status = 422", 422, ROLLS_BACK),
}
FILES = {
    "psp.toml": SETTINGS,
    "hooks.py": HOOKS,
    "hooks.txt": "text",
    "_ok.psp": "<% req.status = 200 %>",
    "_missing.psp": "<% import hooks; hooks.note('document') %>",
    "app/index.py": "def index(req):\n    return req.db",
    "closed/a.psp": "secret",
    "closed/a.txt": "secret",
    "through.psp": "<% req.internal_redirect('/closed/a') %>",
    "includes.shtml": '<!--#include virtual="/closed/a" -->',
    "streams.psp": "a<% req.flush() %>b",
    "counts.psp": "<% session['n'] = session.get('n', 0) + 1 %><%= session['n'] %>",
    **{f"{name}.psp": f"<% {code} %>" for name, (code, _, _) in PAGES.items()},
}


@pytest.fixture
def notes(tmp_path, monkeypatch):
    """Gives what has been noted since it was last called."""
    file = tmp_path / "notes"
    monkeypatch.setenv("NOTES", str(file))

    def take():
        words = file.read_text().split()
        file.unlink()
        return " ".join(words)

    return take


@pytest.mark.usefixtures("isolation")
def test_what_the_yield_raises(serve, notes):
    site = serve(FILES)
    found = {name: (site.get(f"/{name}").status, notes()) for name in PAGES}
    assert found == {name: (status, noted) for name, (_, status, noted) in PAGES.items()}
    assert [site.get(url).text for url in ("/plain", "/inner", "/app/")] == ["db"] * 3


@pytest.mark.usefixtures("isolation")
def test_no_url_leads_round_one(serve, notes):
    site = serve(FILES)
    assert (site.get("/closed/a?key").text, notes()) == ("secret", "begin out commit")
    for url in "/closed/a", "/closed/a.psp", "/closed/a.txt", "/second/a.txt", "/through":
        assert site.get(url).headers["Location"] == "/login", url
    assert "secret" not in site.get("/includes.shtml").text


@pytest.mark.usefixtures("isolation", "notes")
def test_a_failed_commit_is_never_a_success(serve):
    site = serve(FILES)
    for name in "plain", "redirect", "download", "events", "hooks.txt":
        reply = site.get(f"/{name}?full")
        assert (reply.status, reply.headers["Location"]) == (500, None), name
    with pytest.raises(http.client.IncompleteRead):
        site.get("/streams?full")
    visitor = site.get("/counts").cookie
    assert site.get("/counts?full", visitor).status == 500
    assert site.get("/counts", visitor).text == "2"


@pytest.mark.parametrize(
    ("function", "page", "logged"),
    [
        ("swallow", "half<% 1 / 0 %>", "ZeroDivisionError"),
        ("never", "half", "without a `yield`"),
        ("twice", "half", "second `yield`"),
    ],
)
def test_a_wrong_one_gives_500(serve, function, page, logged):
    settings = f'[[location]]\npath = "/"\naround = "hooks::{function}"'
    site = serve({"psp.toml": settings, "hooks.py": HOOKS, "index.psp": page})
    reply = site.get()
    assert reply.status == 500 and "half" not in reply.text
    site.wait_for_log(logged)
