"""`psp compare`, against real Apache with mod_python and against our own server."""

import gzip
import os
import tempfile
from pathlib import Path

import pytest
from harness import Process, free_port, missing, program, write
from pspages._compare.client import Answer, Origin
from pspages._compare.differences import normalized

MODULES = Path("/usr/lib/apache2/modules")
FAST = ("--rate", "1000")
OLD_SITE = {
    "index.psp": """<a href="about">a</a> <a href="api.py/add?a=1&amp;b=2">b</a> <img src="dot.png">
        <a href="go.psp">c</a> <a href="missing.html">d</a> <a href="closed/a.txt">e</a>
        <a href="near/a.txt">f</a> <a href="far/a.txt">g</a> <a href="sub">h</a>
        <a href="doc.shtml">j</a> <a href="/shop/env.psp?x=1">k</a> <script src="a.js"></script>
        <p>Zoë at <%= req.uri %>, token <%= os.urandom(9).hex() %></p>""",
    "about.psp": "<%= req.uri %>",
    "api.py": "def add(req):\n    return req.args\n",
    "go.psp": "<% psp.redirect('/shop/about.psp') %>",
    "env.psp": "<% req.add_common_vars() %><%= [req.subprocess_env[name] for name in ('STAGE', 'SCRIPT_URI', 'SCRIPT_URL')] %>",
    "doc.shtml": '<!--#set var="a" value="<1>" --><!--#echo var="a" --> <!--#python eval="6 * 7" --> <!--#include virtual="near/a.txt" -->',
    "sub/index.psp": "<%= req.get_options().get('theme') %>",
    "sub/.htaccess": "PythonOption theme",
    "closed/.htaccess": "Require all denied",
    "near/.htaccess": "Require ip 127.0",
    "far/.htaccess": "Order deny,allow\nDeny from all\nAllow from 192.0.2.0/255.255.255.0",
    **dict.fromkeys(["closed/a.txt", "near/a.txt", "far/a.txt", "dot.png", "a.js"], "text"),
}  # fmt: skip
SITE_CONFIGURATION = """
Alias /shop {root}
RewriteEngine on
PythonOption theme dark
<Directory {root}>
    AllowOverride All
    Options MultiViews Includes FollowSymLinks
    MultiviewsMatch Any
    DirectoryIndex index.psp
    AddHandler mod_python .psp .py
    PythonHandler mod_python.psp | .psp
    PythonHandler mod_python.publisher | .py
    AddOutputFilter INCLUDES .shtml
    SetEnv STAGE live
</Directory>
"""


@pytest.fixture
def apache(running, tmp_path):
    """Serves OLD_SITE, from a folder that Apache's own user can read."""
    if not (MODULES / "mod_python.so").exists():
        missing("Debian's libapache2-mod-python")
    names = "mpm_prefork authz_core authz_host access_compat mime dir alias env rewrite negotiation filter include python"
    port = free_port()
    with tempfile.TemporaryDirectory(dir="/tmp") as folder:
        os.chmod(folder, 0o755)
        Path(folder, "www").mkdir()
        root = write(Path(folder, "shop"), OLD_SITE)
        lines = [f"LoadModule {name}_module {MODULES}/mod_{name}.so" for name in names.split()]
        lines += [f"Listen 127.0.0.1:{port}", "ServerName 127.0.0.1", f"PidFile {folder}/pid"]
        lines += [
            f"ErrorLog {tmp_path}/errors",
            "TypesConfig /etc/mime.types",
            f"DocumentRoot {folder}/www",
        ]
        lines += ["User nobody", "Group nogroup"] * (os.geteuid() == 0)
        write(tmp_path, {"httpd.conf": "\n".join(lines) + SITE_CONFIGURATION.format(root=root)})
        command = [program("apache2"), "-f", tmp_path / "httpd.conf", "-DFOREGROUND"]
        environment = {"PATH": "/usr/bin:/bin", "LANG": "C.UTF-8"}
        server = running(Process(command, tmp_path / "apache.log", port, env=environment))
        server.root = root
        yield server


def url(server):
    return f"http://127.0.0.1:{server.port}"


def linked(pages):
    return {"index.psp": "".join(f'<a href="{name}">link</a>' for name in pages), **pages}


def test_a_migrated_site_answers_as_apache_does(psp, apache, tmp_path):
    assert psp("migrate", apache.root, "-o", "new", "--apache", "httpd.conf").returncode == 0
    done = psp("compare", f"{url(apache)}/shop/", "new", *FAST)
    assert done.stdout == "15 URLs compared, 0 different.\n", done.stdout + done.stderr

    settings = tmp_path / "new/psp.toml"
    settings.write_text(settings.read_text().replace("deny = true", "deny = false"))
    write(tmp_path / "new", {"api.py": "def add(req, a, b):\n    return {}[a]\n"})
    done = psp("compare", f"{url(apache)}/shop/", "new", *FAST)
    assert done.returncode == 1
    assert done.stdout.startswith(
        "status 403 is now 200: what was closed is open (1 URL)\n  /shop/closed/a.txt\n\n"
        "status 200 is now 500: KeyError: '1' (1 URL)\n  /shop/api.py/add?a=1&b=2\n"
    )


def test_each_kind_of_difference(psp, serve):
    token = "<%= os.urandom(9).hex() %>"
    pages = {
        "status.psp": ("a", "<% req.status = 410 %>a"),
        "target.psp": ("<% psp.redirect('/') %>", "<% psp.redirect('/?a') %>"),
        "type.psp": ("a", "<% req.content_type = 'text/plain' %>a"),
        "bytes.psp": (token, "<%= os.urandom(9).hex().encode() %>"),
        "beside.psp": (f"<p>{token} 5</p>", f"<p>{token} 6</p>"),
        "after.psp": (f"{token}\n", f"{token}\nmore\n"),
        "path.psp": (f"/{token}/a|3", f"/{token}/a|3.5"),
        "cut.psp": ("a", "<% req.write('a', 1); 1 / 0 %>"),
        "same.psp": (f"é {token} <%= req.construct_url('/') %>",) * 2,
        "label.psp": ("<% req.content_type = 'text/html; charset=latin-1' %>é", "é"),
    }
    old, new = (
        serve(linked({name: pair[side] for name, pair in pages.items()})) for side in (0, 1)
    )
    done = psp("compare", url(old), url(new), *FAST)
    assert [name for name in pages if name not in done.stdout] == ["same.psp", "label.psp"]
    assert done.returncode == 1 and "bytes are printed as b'...' (1 URL)" in done.stdout


def test_a_page_that_fails_on_both_servers(psp, apache, serve):
    pages = {"early.psp": "<% 1 / 0 %>", "late.psp": "<% req.write('a', 1); 1 / 0 %>"}
    quoting = '<pre>Mod_python error: "PythonHandler"</pre> is what you may see.'
    old = linked({**pages, "mended.psp": pages["early.psp"], "help.psp": quoting})
    write(apache.root, {**old, ".htaccess": "PythonDebug On"})
    new = {**old, "mended.psp": "a", "help.psp": pages["early.psp"]}
    new = serve({f"shop/{name}": page for name, page in new.items()})
    done = psp("compare", f"{url(apache)}/shop/", url(new), *FAST)
    assert "status 500 is now 200" in done.stdout and "status 200 is now 500" in done.stdout
    assert done.stdout.endswith(
        "Both servers fail on 2 URLs, such as /shop/early.psp, /shop/late.psp.\n"
        "5 URLs compared, 2 different.\n"
    )


def test_a_line_that_changes_all_along(psp, serve):
    """Each old page has two wordings, which share a word."""
    pages = {
        "same_motto.psp": ("<p>{}</p>\n<hr>", "<p>bright lamps glow</p>\n<hr>"),
        "same_plain.psp": ("{}\nend", "the sun is up and the day is long\nend"),
        "tag.psp": ("<p>{}</p><b>open</b>", "<p>bright lamps</p><b>shut</b>"),
        "label.psp": ("Motto: {}", "Error: bright lamps"),
        "figure.psp": ("<p>{} for 5</p>", "<p>bright lamps for 6</p>"),
        "empty.psp": ("<p>{}</p>", "<p></p>"),
        "more.psp": ("<p>{}</p>\n", "<p>bright lamps</p>\n<p>more</p>\n"),
    }
    motto = "<% import mottos %><%= next(mottos.each) %>"
    mottos = "import itertools\neach = itertools.cycle(['rain falls on the quiet hill', 'we sing of the sea at night'])"
    old = linked({name: pair[0].format(motto) for name, pair in pages.items()})
    old = serve({**old, "mottos.py": mottos})
    new = serve(linked({name: pair[1] for name, pair in pages.items()}))
    printed = psp("compare", url(old), url(new), *FAST).stdout
    assert [name for name in pages if name not in printed] == ["same_motto.psp", "same_plain.psp"]


def test_a_cookie_that_only_one_server_sets(psp, serve):
    sets = "<% req.headers_out.add('Set-Cookie', '{}') %>".format
    old = serve(linked({"lost.psp": sets("a=1"), "same.psp": sets("b=1"), "added.psp": ""}))
    new = serve(linked({"lost.psp": "", "same.psp": sets("b=2"), "added.psp": sets("c=1")}))
    assert psp("compare", url(old), url(new), *FAST).stdout == (
        "only the old server sets the cookie a (1 URL)\n  /lost.psp\n\n"
        "only the new server sets the cookie c (1 URL)\n  /added.psp\n\n"
        "4 URLs compared, 2 different.\n"
    )


def test_what_is_never_asked_for(psp, serve):
    other = serve("other", "--access-log")
    links = f'<a href="{url(other)}/">a</a><a href="x.psp?do=del">b</a><a href="y.psp"><b>Sign out</b></a><a href="z.psp">c</a><form action="f.psp">'
    old = serve({"index.psp": links + '<a href="out.psp">', "out.psp": f"<% psp.redirect('{url(other)}/') %>"}, "--access-log", "json")  # fmt: skip
    done = psp("compare", url(old), old.root, "--exclude", "^/z", *FAST)
    assert done.stdout.startswith("Skipped 2 URLs") and "2 URLs compared, 0 diff" in done.stdout
    assert "GET" not in other.log and not any(f"{name}.psp" in old.log for name in "xyzf")


@pytest.mark.parametrize("save", [str.encode, lambda text: text.encode("utf-16"), lambda text: gzip.compress(text.encode())])  # fmt: skip
def test_an_access_log(psp, serve, tmp_path, save):
    requests = ["GET /a.txt", "GET /a.txt", "HEAD /a.txt", "POST /b.txt", r"GET /\xc3\xa9.txt", "GET http://x.test/", "GET /logout"]  # fmt: skip
    lines = [f'::1 - - [01/Mar/2020:10:00:00 +0000] "{each} HTTP/1.1" 200 4' for each in requests]
    write(tmp_path, {"log": save("\r\n".join(["junk", *lines]))})
    old, new = serve({"a.txt": "a", "b.txt": "b", "é.txt": "c"}), serve({"a.txt": "a"})
    done = psp("compare", url(old), url(new), "--log", "log", *FAST)
    assert "  /%C3%A9.txt\n" in done.stdout and "3 URLs compared, 1 different" in done.stdout
    assert (
        "Stopped at --limit"
        in psp("compare", url(old), url(new), "--log", "log", "--limit", "1").stdout
    )


def test_nothing_compared_is_no_success(psp, serve, tmp_path):
    site = serve("a")
    write(tmp_path, {"empty.log": "", "broken/psp.toml": "nonsense = 1"})
    for arguments, message in [
        ((f"http://127.0.0.1:{free_port()}", site.root), "does not answer"),
        (("old.test", site.root), "is not a URL"),
        ((url(site), "broken"), "does not start"),
        ((url(site), site.root, "--log", "empty.log"), "gives no GET or HEAD"),
        ((url(site), site.root, "--exclude", "("), "--exclude"),
        ((url(site), site.root, "--header", "A: b\r\nC: d"), "--header"),
    ]:
        done = psp("compare", *arguments)
        assert (done.returncode, message in done.stderr) == (2, True), done.stderr


def test_a_redirect_may_escape_what_the_old_server_sent_raw():
    origin = Origin("http", "a.test", 80)
    raw, escaped = (Answer(302, to, "", b"") for to in ("/?x=\xc3\xa9", "/?x=%C3%A9"))
    assert normalized(raw, "/", origin, origin) == normalized(escaped, "/", origin, origin)
