"""A guard gives the same answer by every route to what it guards."""

import itertools
import random
import zipfile

import pspages
import pytest
from harness import write
from wsgi_client import call

FORGED = {"Sec-Fetch-Site": "cross-site", "Origin": "https://other.example"}
SETTINGS = 'clean_urls = true\naliases."/people" = "users"\n'
PUBLISHER = '[[location]]\npath = "/"\nextensions = [".py"]\nhandler = "mod_python.publisher"\n'
FILES = {
    "users/{user}/index.psp": "index",
    "users/{user}/edit.psp": "edit",
    "users/{user}/note.txt": "note",
    "users/{user}/api.py": "def pay():\n    return 'paid'",
    "users/{user}/posts/{post}.psp": "post",
}
ENDINGS = ["", "/", "/index", "/index.psp", "/edit", "/edit.psp", "/edit.psp/more", "/edit/more"]
ENDINGS += ["/note.txt", "/api.py/pay", "/posts/draft", "/posts/news"]
URLS = [
    f"/{top}/{user}{ending}"
    for top, user, ending in itertools.product(
        ("users", "people", "members"), ("admin", "ada"), ENDINGS
    )
]
PATHS = [
    "/",
    "/users",
    "/people",
    "/members",
    "/users/admin/api/pay",
    "/users/admin/posts/draft.psp",
]
CLOSING = [
    "deny = true",
    "csrf = true",
    'allow_from = ["192.0.2.1"]',
    'authentication_handler = "_guard::refuse"',
]
OPENING = ["deny = false", "csrf = false", "authentication_handler = []"]
CHOOSING = ["", "", 'extensions = [".psp"]', 'extensions = [".txt"]', 'files = "^edit"']


def site_with(root, settings, users, posts, closed=()):
    files = {"psp.toml": SETTINGS + settings, "_guard.py": "def refuse(req):\n    return 401"}
    for (name, text), user, post in itertools.product([*FILES.items(), *closed], users, posts):
        files[name.format(user=user, post=post)] = text
    (write(root, files) / "members").symlink_to("users")
    return pspages.wsgi(root)


def answers(site, urls=URLS):
    def answer(url, *body, **headers):
        status, _, text = call(site, url, *body, **headers)
        return "refused" if status in (401, 403) else (status, text)

    return {
        url: (answer(url), answer(url, b"a=1", HTTP_SEC_FETCH_SITE="cross-site")) for url in urls
    }


def random_location(rng):
    path = rng.choice(rng.choice([PATHS, URLS, URLS[: len(ENDINGS)]]))
    guard = rng.choice(CLOSING * 2 + OPENING)
    # A pattern that a visitor's value can match closes a page, but never opens it.
    choice = rng.choice(CHOOSING + ['files = "^draft"'] * (guard in CLOSING))
    return f'[[location]]\npath = "{path}"\n{choice}\n{guard}\n'


@pytest.mark.parametrize("seed", range(8))
def test_a_parameter_is_guarded_as_a_real_name_is(tmp_path, seed):
    rng, seen = random.Random(seed), set()
    for turn in range(12):
        settings = "csrf = true\n" * (rng.random() < 0.2) + PUBLISHER
        settings += "".join(random_location(rng) for _ in range(rng.randint(1, 5)))
        closed = [
            (
                rng.choice(["users/{user}", "users/{user}/posts"]) + "/.htaccess",
                "Require all denied",
            )
        ]
        closed = closed if rng.random() < 0.2 else []
        real = answers(
            site_with(
                tmp_path / f"real{turn}", settings, ["admin", "ada"], ["draft", "news"], closed
            )
        )
        assert (
            answers(site_with(tmp_path / f"other{turn}", settings, ["[user]"], ["[post]"], closed))
            == real
        ), settings
        seen.update(*real.values())
    assert {"refused", (200, b"edit"), (200, b"paid"), (200, b"post")} <= seen


def location(path, *keys):
    return "\n".join(["[[location]]", f'path = "{path}"', *keys, ""])


@pytest.mark.parametrize(
    ("settings", "url"),
    [
        (
            location("/users/[user]", "deny = true") + location("/users/ada", "deny = false"),
            "/users/ada/edit",
        ),
        (location("/users/[user]/edit", "deny = true"), "/members/ada/edit.psp"),
        (
            location("/users", "deny = true") + location("/users/static", "deny = false"),
            "/users/static/edit",
        ),
        (
            location("/users", "deny = true")
            + location("/users", 'files = "login"', "deny = false"),
            "/users/ada/posts/login",
        ),
        (location("/users/ada/posts/draft", "deny = true"), "/users/ada/posts/draft.psp"),
    ],
)
def test_a_visitors_value_opens_nothing_that_was_opened_for_another_file(tmp_path, settings, url):
    site = site_with(tmp_path, settings, ["[user]"], ["[post]"], [("users/static/a.css", "")])
    assert call(site, url)[0] == 403


def test_a_symlink_may_rename_a_parameter(tmp_path):
    site = site_with(tmp_path, location("/users/admin", "deny = true"), ["[user]"], ["[post]"])
    (tmp_path / "staff").mkdir()
    (tmp_path / "staff/[name]").symlink_to("../users/[user]")
    assert [call(site, f"/staff/{name}/posts/1")[0] for name in ("admin", "ada")] == [403, 200]


SHOW = """<%= req.method %> <%= form.get("pay") %> <%= req.read() %> <%= req.headers_in.get("Content-Length") %>"""


@pytest.mark.usefixtures("isolation")
@pytest.mark.parametrize(
    ("settings", "url", "status"),
    [
        ("csrf = true", "/missing", 404),
        ("csrf = true", "/a%2Fb", 404),
        ("csrf = true", "/index.psp", 403),
        ("csrf = true\n" + location("/hook.psp", "csrf = false"), "/hook.psp", 500),
        (location("/shop", "csrf = true"), "/shop/missing", 404),
        (location("/shop", "csrf = true", "deny = true"), "/shop/", 403),
    ],
)
def test_an_error_document_sees_a_forged_post_as_a_get(serve, settings, url, status):
    documents = "".join(f'error_documents.{each} = "/_sorry.psp"\n' for each in (403, 404, 500))
    pages = {"index.psp": "", "hook.psp": "<% form['pay'] / 0 %>", "_show.psp": SHOW}
    site = serve(
        {
            "psp.toml": documents + settings,
            "_sorry.psp": "<% req.internal_redirect('/_show.psp') %>",
            **pages,
        }
    )
    forged = site.post(url, b"pay=1", headers=FORGED)
    assert (forged.status in (403, status), forged.text) == (True, "GET None b'' None")
    if url != "/index.psp":
        own = site.post(url, b"pay=1", headers={"Sec-Fetch-Site": "same-origin"})
        assert (own.status, own.text) == (status, "POST 1 b'pay=1' 5")


@pytest.mark.parametrize(
    ("host", "origin", "status"),
    [
        ("shop.example:80", "http://shop.example", 200),
        ("shop.example:443", "https://shop.example", 200),
        ("Shop.example", "https://shop.example:443", 200),
        ("[::1]:80", "http://[::1]", 200),
        ("shop.example:443", "http://shop.example", 403),
        ("shop.example:8080", "http://shop.example", 403),
        ("shop.example", "https://shop.example:80", 403),
        ("shop.example", "null", 403),
        ("shop.example", "https://pay.example", 200),
        ("shop.example", "https://pay.example:8443", 403),
    ],
)
def test_a_default_port_makes_no_other_origin(tmp_path, host, origin, status):
    settings = 'csrf = true\ntrusted_origins = ["https://pay.example:443"]'
    site = pspages.wsgi(write(tmp_path, {"psp.toml": settings, "index.psp": ""}))
    assert call(site, "/", b"a=1", HTTP_HOST=host, HTTP_ORIGIN=origin)[0] == status


@pytest.mark.parametrize(
    ("named", "is_packed"), [("{site}/key.pem", False), ("key.pem", True), (None, True)]
)
def test_a_bundle_never_serves_the_tls_key(psp, tmp_path, monkeypatch, named, is_packed):
    site = tmp_path / "site"
    settings = f'server.key = "{named}"'.format(site=site) if named else ""
    write(
        site,
        {
            "psp.toml": settings,
            "key.pem": "secret",
            "copy.txt": "secret and certificate",
            "same-size.txt": "public",
        },
    )
    assert psp("build", "site", "-o", "site.pspz").returncode == 0
    with zipfile.ZipFile(tmp_path / "site.pspz") as bundle:
        assert ("site/key.pem" in bundle.namelist()) == is_packed
    if not named:
        monkeypatch.setenv("PSP_KEY", str(site / "key.pem"))
    served = pspages.wsgi(tmp_path / "site.pspz")
    assert [call(served, url)[0] for url in ("/key.pem", "/copy.txt", "/same-size.txt")] == [
        404,
        404,
        200,
    ]
