"""Code that must not be sent, whatever its language, its name or the way to it."""

import pytest
from harness import write

SECRET = "<% password = 'hunter2' %>"


def statuses(site, names):
    return {name: site.get(f"/{name}").status for name in names}


def test_other_languages_and_their_copies(serve):
    hidden = ["a.PHP", "a.php5", "a.php.dist", "a.php.txt", "a.pm", "a.aspx", "a.cfm", "b.shtml.1"]
    public = ["help.pl.html", "a.plist", "a.php.js", "plain.shtml"]
    files = dict.fromkeys(hidden + public, "text") | {"b.shtml.1": '<!--#PYTHON exec="a" -->'}
    site = serve(files | {"wide.shtml": '<!--#python exec="a" -->'.encode("utf-16")})
    hidden += ["wide.shtml", "link.txt", "link.psp"]
    for link in hidden[-2:]:
        (site.root / link).symlink_to("a.PHP")
    assert statuses(site, hidden + public) == dict.fromkeys(hidden, 404) | dict.fromkeys(
        public, 200
    )
    assert "a.PHP: it is source for a server, which is not sent; `send_source = true`" in site.log


def test_a_location_publishes_only_what_it_covers(serve):
    names = ["pub/a.pl", "pub/a.php", "pub/a.py", "a.pl"]
    settings = '[[location]]\npath = "/pub"\nextensions = [".pl", ".py"]\nsend_source = true'
    site = serve(dict.fromkeys(names, "text") | {"psp.toml": settings})
    (site.root / "pub/link.pl").symlink_to("../a.pl")
    assert [*statuses(site, [*names, "pub/link.pl"]).values()] == [200, 404, 404, 404, 404]


def test_handlers_do_not_print_it(serve):
    site = serve({
        "psp.toml": """location = [
            { path = "/all", handler = "mod_python.psp" },
            { path = "/named", extensions = [".asp"], handler = "mod_python.psp" },
            { path = "/moved", fixup_handler = "move" },
        ]""",
        "move.py": "def fixuphandler(req):\n    req.filename = req.document_root() + '/all/a.php'\n    return 0",
        "all/a.php": "secret", "named/a.asp": "<%= 1 + 1 %>",
    })  # fmt: skip
    assert statuses(site, ["all/a.php", "moved"]) == {"all/a.php": 404, "moved": 404}
    assert site.get("/named/a.asp").text == "2"


def test_fragments_behind_links_and_without_extensions(serve, tmp_path):
    root = write(tmp_path / "site", {
        "psp.toml": 'page_extensions = [".psp", ".p3"]',
        "index.psp": '<%@ include file="head.html" %><% PSP(req, "foot").run() %>ok',
        "v2.html": '<%@ include file="deep.txt" %>', "deep.txt": SECRET, "foot": SECRET,
        "a.p3.1": SECRET, "foot.1": SECRET, "deep copy.txt": SECRET, "psp (1).toml": "",
    })  # fmt: skip
    (root / "head.html").symlink_to("v2.html")
    site = serve(root=root)
    assert {
        *statuses(
            site,
            [
                "head.html",
                "v2.html",
                "deep.txt",
                "foot",
                "a.p3.1",
                "foot.1",
                "deep%20copy.txt",
                "psp%20(1).toml",
            ],
        ).values()
    } == {404}
    assert site.get().text == "ok"


@pytest.mark.parametrize("path", ["/m", "/m/"])
def test_an_endpoint_has_the_one_path_that_is_written(serve, path):
    site = serve({"psp.toml": f'[server]\nmetrics = "{path}"\nhealth = "/h"'})
    assert [each for each in ("/m", "/m/", "/m//", "/h/") if site.get(each).status == 200] == [path]


TO_LOGIN = "\nRewriteRule .* /login.html [R,L]"
RESTRICTING = [
    "RewriteRule .* - [redirect=403,last]",
    "RewriteRule .* - [H=cgi-script]",
    "RewriteRule .* - [nosuchflag]",
    "RewriteRule .* - F",
    "RewriteRule .* http://elsewhere.test/ [P]",
    "RewriteRule (.*) ${map:$1}",
    "rewriterule '^(a|my file)' - \"[ NC , F ]\"",
    "RewriteRule ^(a|my\\ file) - [F]",
    "Rewrite\\\nRule .* - [F]",
    "RewriteCond expr \"! -R '127.0.0.2'\"" + TO_LOGIN,
    "RewriteCond %{HTTP:X-Key} !=open\nRewriteCond %{HTTPS} off" + TO_LOGIN,
    "RewriteCond %{SSL:SSL_CLIENT_VERIFY} !=SUCCESS" + TO_LOGIN,
    "RewriteCond %{QUERY_STRING} !key=open" + TO_LOGIN,
    "RewriteCond %{HTTP_HOST} !^intranet" + TO_LOGIN,
    "RewriteCond %{REMOTE_ADDR} ^10\nRewriteRule ^ - [S=1]" + TO_LOGIN,
    '"Require" valid-user',
    "RewriteCond %{REQUEST_URI} !^/public/\nRewriteRule ^(.*)$ public/$1 [L]",
    "RewriteCond %{THE_REQUEST} \\.txt\nRewriteRule ^ /404.html",
    "Order allow,deny\nAllow from all\n<Files a.txt>\nOrder allow,deny\nAllow from 10.0.0.1\n</Files>",
    "AddType application/x-httpd-php .txt",
    "SSLVerifyClient require",
]
HARMLESS = [
    "RewriteCond %{HTTP_HOST} ^www\\.(.+)\nRewriteRule ^ %{ENV:PROTO}://%1%{REQUEST_URI} [R=301,L]",
    "RewriteCond %{REQUEST_FILENAME} !-d\nRewriteCond %{REQUEST_URI} (.+)/$\nRewriteRule ^ %1 [L,R=301]",
    "AddHandler cgi-script .cgi .pl",
    "RewriteCond %{HTTP:X-Forwarded-Proto} !https\nRewriteRule ^old https://%{HTTP_HOST}%{REQUEST_URI} [R=301,L]",
    "RewriteCond %{HTTP_HOST} !^www [NC]\nRewriteRule (.*) https://www.shop.test/$1 [R=permanent]",
    "RewriteCond %{REQUEST_FILENAME} !-f\nRewriteRule ^(.*)$ index.psp?p=$1 [QSA,L] # front",
    "RewriteCond %{HTTP:Authorization} .\nRewriteRule .* - [E=AUTH:%{HTTP:Authorization}]",
    "RewriteCond %{QUERY_STRING} ^id=1\nRewriteRule ^old$ /new? [R]",
    "# A comment goes on \\\nDeny from all",
]


@pytest.mark.parametrize("is_migrated", [False, True])
def test_the_server_and_migration_read_htaccess_alike(psp, serve, tmp_path, is_migrated):
    expected = dict.fromkeys(RESTRICTING, 403) | dict.fromkeys(HARMLESS, 200)
    for number, rules in enumerate(expected):
        files = {".htaccess": f"RewriteEngine On\n{rules}\n", "a.txt": "text"}
        write(tmp_path / "old" / str(number), files)
    if is_migrated:
        psp("migrate", "old", "-o", "new")
    site = serve(root=tmp_path / ("new" if is_migrated else "old"))
    found = {rules: site.get(f"/{number}/a.txt").status for number, rules in enumerate(expected)}
    assert found == expected
