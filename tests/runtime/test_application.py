"""Routes, methods, cookies and responses, as an application uses them."""

import pspages
import pytest
from harness import URLENCODED, write
from wsgi_client import call

SETTINGS = 'syntax = "modern"\nclean_urls = true\n'
SHOW = "<%= os.path.basename(req.filename) %> <%= ' '.join(req.params.values()) %>"
ROUTES = ["new.psp", "[id].json.psp", "[id].psp", "[...rest].psp", "real/a.psp", "closed/a.psp"]


@pytest.fixture
def site_of(tmp_path):
    return lambda files: pspages.wsgi(write(tmp_path / "site", {"psp.toml": SETTINGS} | files))


def test_the_narrowest_route_wins_and_guards_hold(site_of):
    paths = ["/a/closed", "/a/9.json", "/a/x/secret"]
    guards = "".join(f'[[location]]\npath = "{path}"\ndeny = true\n' for path in paths)
    site = site_of({"psp.toml": SETTINGS + guards} | {f"a/{name}": SHOW for name in ROUTES})
    expected = {
        "/a/new": b"new.psp ",
        "/a/7.json": b"[id].json.psp 7",
        "/a/7": b"[id].psp 7",
        "/a/7/8": b"[...rest].psp 7/8",
        "/a/real/a": b"a.psp ",
        "/a/real/b": b"[...rest].psp real/b",
    }
    assert {url: call(site, url)[2] for url in expected} == expected
    refused = ["/a/closed/b", "/a/9.json", "/a/9.json.psp", "/a/x/secret", "/a/x/secret/more"]
    assert [url for url in refused if call(site, url)[0] not in (403, 404)] == []


def test_a_page_beside_a_folder(site_of):
    site = site_of({"a.psp": "page", "a/b.psp": "", "c.psp": "page", "c/index.psp": ""})
    assert (call(site, "/a")[2], call(site, "/c")[0]) == (b"page", 301)


def test_methods(site_of):
    site = site_of({"index.psp": '<%@ page methods="GET, PUT" %>'})
    replies = [call(site, "/", REQUEST_METHOD=method) for method in ("HEAD", "PUT", "DELETE")]
    assert [status for status, _, _ in replies] == [200, 200, 405]
    assert set(replies[2][1]["Allow"].split(", ")) == {"GET", "HEAD", "PUT"}


@pytest.mark.usefixtures("isolation")
def test_a_form_by_any_method(serve):
    site = serve("<%= form.get('a') %> <%= req.read() %>")
    for method in "PUT", "PATCH", "DELETE":
        assert site.request(method, "/", b"a=1", {"Content-Type": URLENCODED}).text == "1 b'a=1'"


def test_any_text_comes_back_from_a_cookie(serve):
    text = 'é; "a" \\ \n'
    site = serve(f"<% req.set_cookie('a', {text!r}) %><% req.write(req.cookies.get('a', '')) %>")
    assert site.get(headers=site.get().cookie).text == text


def test_assigning_set_cookie_drops_no_other(serve):
    site = serve(
        "<% session['a'] = 1; req.set_cookie('b', ''); req.headers_out['Set-Cookie'] = 'c=' %>"
    )
    cookies = site.get().headers.get_all("Set-Cookie")
    assert sorted(cookie.partition("=")[0] for cookie in cookies) == ["b", "c", "pysid"]


def test_path_is_the_visitors(site_of):
    settings = (
        SETTINGS + 'error_documents.404 = "/_404.psp"\nrewrite = [{pattern = "^/a", to = "/b"}]'
    )
    site = site_of(
        {"psp.toml": settings, "_404.psp": "<%= req.path %>", "b.psp": "<% psp.abort(404) %>"}
    )
    assert call(site, "/x/../a b")[::2] == (404, b"/a b")


@pytest.mark.usefixtures("isolation")
def test_a_temporary_file_is_sent_whole(serve):
    page = "<%\nimport tempfile\nwith tempfile.NamedTemporaryFile() as f:\n    f.write(b'abc'); f.flush()\n    psp.download({})\n%>"
    site = serve({"psp.toml": SETTINGS, "a.psp": page.format("f"), "b.psp": page.format("f.name")})
    assert [site.get(url).text for url in ("/a", "/b")] == ["abc", "abc"]


def test_nothing_that_runs_scripts_is_sent_inline(site_of):
    site = site_of({"[name].psp": "<% psp.download(b'a', req.params['name'], inline=True) %>"})
    assert [call(site, f"/a.{end}")[0] for end in ("png", "html", "svg", "xml")] == [
        200,
        *[500] * 3,
    ]


def test_named_events(serve):
    site = serve("<% psp.events([psp.event('a\\nb', 'tick', 7)]) %>")
    assert site.get().text == "event: tick\nid: 7\ndata: a\ndata: b\n\n"


def test_a_theme_extends_the_layout_that_it_replaces(tmp_path):
    write(tmp_path, {
        "theme/_base.psp": '<%@ extends file="_base.psp" %><%@ block name="a" %>[<%@ super %>]<%@ endblock %>',
        "plain/_base.psp": '<%@ import file="_ui.psp" as="ui" %><%@ block name="a" %><% ui.name() %><%@ endblock %>',
        "plain/_ui.psp": "<% def name(): %><%= SHOP %><% end %>",
        "plain/a.psp": '<%@ extends file="_base.psp" %>',
    })  # fmt: skip
    folders = [tmp_path / "theme", tmp_path / "plain"]
    pages = pspages.Environment(folders, syntax="modern", globals={"SHOP": "Teas"})
    assert pages.get_template("a.psp").render() == "[Teas]"


def test_tojson_takes_sqlalchemys_rows():
    import sqlalchemy

    engine = sqlalchemy.create_engine("sqlite://")
    with engine.connect() as db:
        assert pspages.tojson(db.execute(sqlalchemy.text("select 1 as a")).all()) == '[{"a": 1}]'
    engine.dispose()
