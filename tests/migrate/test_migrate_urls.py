"""A migrated site opens nothing that was closed, and keeps its URLs and its environment."""

import urllib.request

import pytest
from harness import write
from migration import migrate

PUBLISHER = "AddHandler mod_python .py\nPythonHandler mod_python.publisher\n"
CLOSED = "DocumentRoot /srv/shop/public\n<Directory /srv/shop/public/private>\nRequire all denied\n</Directory>"


def statuses(site, *paths, headers=None):
    return [site.get(path, headers).status for path in paths]


@pytest.mark.parametrize(
    ("folders", "flags", "root"),
    [
        (["public"], [], "public"),
        (["src/public"], [], "src/public"),
        (["a/public", "b/public"], [], None),
        ([""], [], None),
        ([""], ["--server-path", "/srv/shop/public"], ""),
        (["public", "b/public"], ["--server-path", "/srv/shop/"], "public"),
        ([""], ["--server-path", "/srv/typo"], None),
    ],
)
def test_rules_are_placed_or_nothing_is_written(psp, serve, tmp_path, folders, flags, root):
    write(tmp_path, {"site.conf": CLOSED})
    for folder in folders:
        write(tmp_path / "checkout" / folder, {"a.txt": "", "private/a.txt": ""})
    done = psp("migrate", "checkout", "-o", "new", "--apache", "site.conf", *flags)
    if root is None:
        assert (done.returncode, (tmp_path / "new").exists()) == (2, False)
        assert "--server-path" in done.stderr
    else:
        assert statuses(serve(root=tmp_path / "new" / root), "/a.txt", "/private/a.txt") == [
            200,
            403,
        ]


def test_an_early_handler_runs_before_those_of_a_folder(serve, tmp_path):
    gate = "def postreadrequesthandler(req):\n    return -1 if 'Key' in req.headers_in else 403\ndef inithandler(req):\n    return 410\n"
    files = {"gate.py": gate, "a.txt": "", "d/.htaccess": "PythonInitHandler gate"}
    site = serve(
        root=migrate(
            tmp_path, files, "DocumentRoot /srv/old\nPythonPostReadRequestHandler gate"
        ).new
    )
    assert statuses(site, "/a.txt", "/d/a") == [403, 403]
    assert statuses(site, "/a.txt", "/d/a", headers={"Key": "1"}) == [200, 410]


@pytest.mark.parametrize(
    ("rules", "networks"),
    [
        ("Require ip 10.1 192.0.2.7\nRequire host a.test", ["10.1.0.0/16", "192.0.2.7"]),
        ("Require local", ["127.0.0.0/8", "::1"]),
        ("Order allow,deny\nAllow from 10.0.0.0/255.0.0.0", ["10.0.0.0/8"]),
        ("Deny from all\nAllow from 10.1.\nRequire ip 10.1.2 ::1", ["10.1.2.0/24"]),
        ("<Limit POST>\nRequire ip 2001:db8::/32\n</Limit>", ["2001:db8::/32"]),
    ],
)
def test_addresses(tmp_path, rules, networks):
    outcome = migrate(tmp_path, {"d/.htaccess": rules})
    assert outcome.settings["location"] == [{"path": "/d", "allow_from": networks, "deny": False}]


def test_allow_from_holds_by_every_way_in(serve, tmp_path):
    files = {"d/.htaccess": "Require ip 192.0.2.7", "d/open/.htaccess": "Require all granted", "d/a.txt": "", "d/open/a.txt": ""}  # fmt: skip
    root = migrate(tmp_path, files | {"in.psp": "<% req.internal_redirect('/d/a.txt') %>"}).new
    (root / "link").symlink_to("d")
    closed, forwarded = ("/d/a.txt", "/link/a.txt", "/in.psp"), {"X-Forwarded-For": "192.0.2.7"}
    assert statuses(serve(root=root), *closed, "/d/open/a.txt", headers=forwarded) == [
        403,
        403,
        403,
        200,
    ]
    behind_a_proxy = serve(root=root, env={"PSP_TRUSTED_PROXIES": "127.0.0.1"})
    assert statuses(behind_a_proxy, "/d/a.txt", "/in.psp", headers=forwarded) == [200, 200]


def test_a_prefix_that_only_the_cookie_tells_of(serve, tmp_path):
    page = "<% session['n'] = session.get('n', 0) + 1 %><%= req.uri %> <%= session['n'] %>"
    site = serve(
        root=migrate(
            tmp_path, {".htaccess": "PythonOption ApplicationPath /tool/", "index.psp": page}
        ).new
    )
    for path, uri in [("/", "/tool/index.psp"), ("/tool", "/tool/index.psp")]:
        browser = urllib.request.build_opener(
            urllib.request.ProxyHandler({}), urllib.request.HTTPCookieProcessor()
        )
        seen = [
            browser.open(f"http://127.0.0.1:{site.port}{path}", timeout=20).read().decode()
            for _ in range(2)
        ]
        assert seen == [f"{uri} 1", f"{uri} 2"]


def test_clean_urls_have_the_guards_of_both_spellings(serve):
    site = serve({
        "psp.toml": """clean_urls = true
            location = [{ path = "/a.psp", deny = true }, { path = "/b", deny = true }]
            rewrite = [{ pattern = ".", to = "/c.psp/rest", unless_exists = true }]""",
        "a.psp": "", "b.psp": "", "c.psp": "<%= req.path_info %>", "_d.psp": "", "e.py": "",
    })  # fmt: skip
    assert statuses(site, "/a", "/a/x", "/b", "/b.psp", "/_d") == [403, 403, 403, 403, 404]
    assert [site.get(path).text for path in ("/c/x", "/e")] == ["/x", "/rest"]


def test_a_script_alias_keeps_its_guards_and_opens_nothing_else(serve, tmp_path):
    config = f"""DocumentRoot /srv/static\nScriptAlias /app /srv/old/main.py
        <Directory /srv/old>\n{PUBLISHER}</Directory>\n<Location /app/admin>\nRequire all denied\n</Location>"""
    files = {"main.py": "def ping(req):\n    return 'pong'\nadmin = ping\n", "data.txt": ""}
    site = serve(root=migrate(tmp_path, files, config).new)
    assert statuses(site, "/app/ping", "/app/admin", "/main.py/admin", "/data.txt") == [
        200,
        403,
        404,
        404,
    ]


def test_scripts_are_not_sent_by_another_url(serve, tmp_path):
    outcome = migrate(
        tmp_path, {"bin/run": "#!/bin/sh"}, "DocumentRoot /srv/old\nScriptAlias /cgi/ /srv/old/bin/"
    )
    assert statuses(serve(root=outcome.new), "/cgi/run", "/bin/run") == [403, 403]


def test_includes_run_only_where_they_did(serve, tmp_path):
    files = dict.fromkeys(["a.shtml", "up/a.shtml"], '<!--#python eval="1" -->')
    files |= {".htaccess": "Options +Includes", "up/.htaccess": "Options +IncludesNOEXEC"}
    assert statuses(serve(root=migrate(tmp_path, files).new), "/a.shtml", "/up/a.shtml") == [
        200,
        403,
    ]
    only = migrate(tmp_path / "only", {".htaccess": "Options IncludesNOEXEC", "a.shtml": ""})
    assert "ssi" not in only.settings and only.about(".htaccess:1")


def test_paths_on_the_old_server(tmp_path):
    code = "import sys\nsys.path.insert(0, '/srv/old/lib')\nsys.path += ['/srv/gone']\nA = 'cat /srv/old/a'\nB = '/srv/older'\nC = '/srv/old'\n"
    outcome = migrate(
        tmp_path,
        {"a.py": code, "lib/b.py": "", "c.ini": "db = /srv/old/db"},
        "DocumentRoot /srv/old",
    )
    assert outcome.settings["python_path"] == ["lib"] and outcome.about("c.ini:1")
    assert [line for line in range(1, 7) if outcome.about(f"a.py:{line}")] == [2, 3, 4, 6]


def test_a_guard_that_tests_for_the_prefix_is_not_passed_by(serve):
    guard = "def accesshandler(req):\n    return 403 if req.uri == req.unparsed_uri == '/app/a.txt' else 0"
    settings = 'url_prefix = "/app"\nlocation = [{ path = "/", access_handler = "guard" }]'
    site = serve({"psp.toml": settings, "guard.py": guard, "a.txt": "", "b.txt": ""})
    assert statuses(site, "/app/a.txt", "/a.txt", "/b.txt") == [403, 403, 200]


def test_a_package_with_the_sites_name_is_not_taken_for_its_root(tmp_path):
    config = "DocumentRoot /srv/site\n<Directory /srv/site/site>\nRequire all denied\n</Directory>"
    assert migrate(tmp_path, {"index.psp": "", "site/a.txt": ""}, config).status == 2


@pytest.mark.parametrize(
    ("rules", "files"),
    [
        ("", {"../.htaccess": "Require all denied"}),
        ("AllowOverride None\nRequire ip 10.1", {".htaccess": "Require all granted"}),
        ("Require all denied\n<IfModule mod_fastcgi.c>\nRequire all granted\n</IfModule>", {}),
    ],
)
def test_rules_from_above_hold_and_doubtful_ones_open_nothing(serve, tmp_path, rules, files):
    config = f"DocumentRoot {tmp_path}\n<Directory {tmp_path}/old>\n{rules}\n</Directory>"
    assert statuses(serve(root=migrate(tmp_path, files | {"a.txt": ""}, config).new), "/a.txt") == [
        403
    ]
