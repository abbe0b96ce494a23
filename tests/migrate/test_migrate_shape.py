"""A migrated site keeps its URLs, folders and modules, and the report names what it cannot keep."""

import itertools
import re

import pytest
from harness import write
from migration import migrate
from pspages._migrate.apache.patterns import Unsupported, without_prefix

PAGES = "AddHandler mod_python .psp\nPythonHandler mod_python.psp\n"
PUBLISHER = "AddHandler mod_python .py\nPythonHandler mod_python.publisher\n"
HANDLER = "def handler(req):\n    req.write('handled')\n    return 0\n"


def folder(path, rules):
    return f"<Directory {path}>\n{rules}\n</Directory>\n"


def statuses(site, *urls):
    return [site.get(url).status for url in urls]


def test_the_offered_publisher_gives_out_only_the_linked_module(psp, serve, tmp_path):
    api = "from db import wipe\nKEY = 'k'\ndef pay(req):\n    return 'ok'\ndef _own():\n    pass\n"
    page = '<form action="api.py/pay"></form><a href="api/pay?a=1">'
    files = {"api.py": api, "db.py": "def wipe():\n    pass\n", "sub/api.py": api, "a.html": page}
    write(tmp_path / "old", files)
    printed = psp("migrate", "old", "-o", "new").stdout
    assert "in api.py: pay, KEY, wipe\n" in printed
    assert statuses(serve(root=tmp_path / "new"), "/api.py/pay") == [404]
    with (tmp_path / "new/psp.toml").open("a") as settings:
        settings.write(printed[printed.index("[[location]]") : printed.index("The whole report")])
    urls = "/api.py/pay", "/api/pay", "/db.py/wipe", "/sub/api.py/pay"
    assert statuses(serve(root=tmp_path / "new"), *urls) == [200, 200, 404, 404]


@pytest.mark.parametrize(
    ("code", "link"),
    [
        ("def send(req):\n    return apache.OK\n", "m.py/send"),
        (HANDLER + "def send(req):\n    pass\n", "m.py/send"),
        ("def send(req):\n    pass\n", "m.py/other"),
        ("def send(req):\n    pass\n", "http://elsewhere.test/m.py/send"),
        ("def index(req):\n    pass\n", "m.py"),
    ],
)
def test_no_publisher_without_evidence(tmp_path, code, link):
    outcome = migrate(tmp_path, {"m.py": code, "a.html": f'<a href="{link}">'})
    assert outcome.about("m.py") and "mod_python.publisher" not in outcome.report


@pytest.mark.parametrize(
    ("htaccess", "first"), [("", "index.html"), ("DirectoryIndex index.psp", "index.psp")]
)
def test_the_first_index(tmp_path, htaccess, first):
    outcome = migrate(tmp_path, {"a/index.psp": "", "a/index.html": "", "a/.htaccess": htaccess})
    assert outcome.settings["index"][0] == first


def test_paths_from_the_document_root_below_a_prefix(psp, serve, tmp_path):
    files = {
        "index.psp": "<%= open(req.document_root() + '/a/shop/part.txt').read() %>",
        "bad.psp": "<% psp.set_error_page('/a/shop/sorry.psp') %><%= 1 // 0 %>",
        "away.psp": "<%= req.document_root() + '/logs/a.txt' %>",
        "sorry.psp": "sorry",
        "part.txt": "part",
    }
    outcome = migrate(tmp_path, files, f"Alias /a/shop {tmp_path}/old\n{PAGES}")
    assert "correct the path" in outcome.about("away.psp:1")
    assert psp("check", "new").returncode == psp("build", "new", "-o", "s.pspz").returncode == 0
    for root in outcome.new, tmp_path / "s.pspz":
        site = serve(root=root)
        assert [site.get("/a/shop/").text, site.get("/bad.psp").text] == ["part", "sorry"]
        assert site.get("/a/shop/a/shop/part.txt").status == 403


def test_a_module_folder_brings_the_folders_of_its_own_imports(tmp_path):
    files = {"a.psp": "<% import one %>", "x/one.py": "import two", "y/two/__init__.py": ""}
    files |= {".htaccess": "SetHandler mod_python\nPythonHandler front", "z/front.py": HANDLER}
    assert sorted(migrate(tmp_path, files).settings["python_path"]) == ["x", "y", "z"]


@pytest.mark.parametrize(
    "files",
    [
        {"a.psp": "<% import one, email %>", "lib/one.py": "", "lib/email.py": ""},
        {"a.psp": "<% import one %>", "x/one.py": "", "y/one.py": ""},
        {"a.psp": "<% import MySQLdb %>", "mocks/MySQLdb.py": ""},
    ],
)
def test_a_doubtful_module_folder_is_left_to_the_owner(tmp_path, files):
    outcome = migrate(tmp_path, files)
    assert "python_path" not in outcome.settings and outcome.about("a.psp:1")


def test_a_system_folder_is_not_the_site_by_its_name(tmp_path):
    code = "<% sys.path.append('/etc/old/') %>\n<% sys.path.append('/var/www/old/') %>"
    outcome = migrate(tmp_path, {"a.psp": code, "b.py": ""})
    assert "is not here" in outcome.about("a.psp:1") and "is now" in outcome.about("a.psp:2")


@pytest.mark.parametrize(
    "python", [folder("/srv/code", PAGES), f"<Location /app>\n{PAGES}</Location>"]
)
def test_the_guess_is_the_folder_that_runs_python(tmp_path, python):
    config = f"DocumentRoot /srv/static\nAlias /app /srv/code\n{python}"
    assert migrate(tmp_path, {"a.psp": ""}, config).settings["url_prefix"] == "/app"


@pytest.mark.parametrize(("page", "prefix"), [("a.psp", "/shop"), ("shop/a.psp", None)])
def test_the_guess_may_be_a_folder_below_the_document_root(tmp_path, page, prefix):
    config = "DocumentRoot /srv/www\n" + folder("/srv/www/shop", "PythonHandler mod_python.psp")
    assert migrate(tmp_path, {page: ""}, config).settings.get("url_prefix") == prefix


def test_the_guess_keeps_a_handler_for_every_url(serve, tmp_path):
    config = "SetHandler mod_python\nPythonHandler panel\nPythonPath \"['/srv/p'] + sys.path\"\n"
    config += "Alias /icons /srv/p/icons\n" + folder("/srv/p/icons", "SetHandler None")
    site = serve(root=migrate(tmp_path, {"panel.py": HANDLER, "icons/a.txt": "a"}, config).new)
    assert [site.get("/status").text, site.get("/icons/a.txt").text] == ["handled", "a"]


def test_a_pattern_without_the_prefix_matches_the_same_urls():
    starts = ["", "^", "^.*", "(?i)^", "^/other|", "^/?"]
    middles = ["/app/", "/APP/", "/app", "pp/", "/ap+/", "/app/?", "/x/", "/", "", "(/app)?/"]
    ends = ["a", r"\.zip$", "(a|b)$", ".*", "$"]
    paths = ["/", "/a", "/b", "/x/a", "/x/b.zip", "/.zip", "/app/a", "/c"]
    translated = 0
    for pattern in map("".join, itertools.product(starts, middles, ends)):
        try:
            shorter = without_prefix(pattern, "/app")
        except Unsupported:
            continue
        translated += 1
        for path in paths:
            matches = any(re.search(each, path) for each in shorter)
            assert matches == bool(re.search(pattern, f"/app{path}")), (pattern, path)
    assert translated > 100


def test_a_file_that_a_pattern_closes_has_no_other_url(serve, tmp_path):
    config = f"Alias /app {tmp_path}/old\nOptions MultiViews\n{PAGES}"
    config += '<LocationMatch "^/app/staff/.*psp$">\nRequire all denied\n</LocationMatch>'
    files = dict.fromkeys(["staff/index.psp", "staff/pay.psp", "staff/a.txt", "a.psp"], "")
    site = serve(root=migrate(tmp_path, files, config).new)
    assert statuses(site, "/app/staff/", "/app/staff/pay", "/staff/pay.psp") == [403] * 3
    assert statuses(site, "/app/staff/a.txt", "/app/a") == [200] * 2


def test_a_missing_alias_opens_no_folder_of_the_site(serve, tmp_path):
    config = f"Alias /css /srv/absent\nScriptAlias / {tmp_path}/old/index.py/\n"
    files = {"index.py": "def index(req):\n    return 'home'\n", "css/draft.txt": ""}
    outcome = migrate(tmp_path, files, config + folder(tmp_path / "old", PUBLISHER))
    assert statuses(serve(root=outcome.new), "/css/draft.txt") == [404]
    rule = re.search(r'(pattern = \S+) and (to = "\S+")', outcome.about("httpd.conf:1"))
    settings = outcome.text("psp.toml").replace(
        "[[rewrite]]", f"[[rewrite]]\n{rule[1]}\n{rule[2]}\n[[rewrite]]", 1
    )
    write(tmp_path, {"new/psp.toml": settings + '[aliases]\n"/css" = "../css"', "css/a.css": "b"})
    assert serve(root=outcome.new).get("/css/a.css").text == "b"


def test_a_binary_file_is_no_page(tmp_path):
    outcome = migrate(tmp_path, {"a.psp": b"\x1f\x8b\0<%", "b.psp": "<%= 1 %>".encode("utf-16")})
    assert outcome.status == 0 and "encoding" not in outcome.settings
    assert "binary" in outcome.about("a.psp") and not outcome.about("b.psp")


def test_pages_of_other_servers_are_named(tmp_path):
    pages = {
        "a.php5": "",
        "cgi-bin/count": "#!/bin/sh\n",
        "mail.py": "#!/usr/bin/python\nprint('Content-Type: text/html')\n",
    }
    outcome = migrate(tmp_path, pages | {"a.psp": "", "backup.sh": "#!/bin/sh\n"})
    assert all("does not run here" in outcome.about(name) for name in pages)
    assert not outcome.about("backup.sh") and "no page imports" not in outcome.report


def test_old_paths_without_a_configuration(tmp_path):
    lines = ["open('/srv/depot/data/new.txt')", "open('/absent/a')", "url = '/img/data/a.txt'"]
    files = {"a.py": "\n".join(lines), "data/new.txt": "", "web.conf": "DocumentRoot /srv/depot"}
    files[".htaccess"] = "PythonOption store /srv/depot/data\nPythonOption url /img/data"
    outcome = migrate(tmp_path, files)
    assert "/srv/depot is the old" in outcome.about("a.py:1") and outcome.about(".htaccess:1")
    assert "/absent is not here" in outcome.about("a.py:2")
    assert not any(map(outcome.about, ["a.py:3", ".htaccess:2", "web.conf:1"]))


def test_only_what_no_page_reaches_is_a_script(psp, tmp_path):
    reached = ["pack/__init__", "pack/inner", "pack/near", "by_name", "run"]
    files = {f"{name}.py": f"import absent{n}\n" for n, name in enumerate(reached)}
    files["pack/inner.py"] += "from . import near\n"
    files["a.psp"] = "<%\nfrom pack import (\n  inner)\n__import__('by_name')\nf('run.py')\n%>"
    files["tool.py"] = "import MySQLdb, absent_tool\n"
    write(tmp_path / "old", files | {"b.psp": "import tool\n<% # import tool\n%>"})
    printed = psp("migrate", "old", "-o", "new").stdout
    assert all(f"`absent{n}`" in printed for n in range(len(reached)))
    assert "In scripts that no page imports (tool.py): 2 will break." in printed
    assert "pip install" not in printed
    assert "absent_tool" in (tmp_path / "new/.psp-migration.txt").read_text()


def test_calls_that_differ_in_the_library_that_replaces_a_copy(tmp_path):
    code = "import BeautifulSoup\nx.renderContents()\nx.findAll('.attrs')"
    copy = "__version__ = '3'\nself.renderContents()"
    outcome = migrate(tmp_path, {"a.py": code, "BeautifulSoup.py": copy})
    assert "decode_contents" in outcome.about("a.py:2") and not outcome.about("a.py:3")
    assert not outcome.about("BeautifulSoup.py:2")
