"""Writing psp.toml from .htaccess files and Apache's configuration."""

import codecs
from urllib.parse import quote

import pytest
from migration import create, migrate

DENIED = [{"path": "/admin", "deny": True}]
LOGIN = "AuthType Basic\nAuthName Staff\nPythonAuthenHandler guard\n"


def from_htaccess(tmp_path, text, folder=""):
    return migrate(tmp_path, {f"{folder}.htaccess": text})


def test_a_whole_virtual_host(tmp_path):
    config = """
        Listen 80
        <Directory />
            Require all denied
        </Directory>
        <VirtualHost *:80>
            DocumentRoot /srv/other
            PythonOption other 1
        </VirtualHost>
        Define HOME /var/www/old
        <VirtualHost *:80>
            DocumentRoot "${HOME}"
            DirectoryIndex main.psp index.html
            AddDefaultCharset ISO-8859-1
            Alias /pictures/ ${HOME}/static/img/
            ErrorDocument 404 /missing.psp
            ErrorDocument 403 "Go \\"away\\""
            <Directory ${HOME}/>
                Require all granted
                <IfModule mod_python.c>
                    AddHandler mod_python .psp .html py
                    PythonHandler mod_python.psp | .psp .html
                    PythonHandler mod_python.publisher | .py
                </IfModule>
                PythonPath "['${HOME}/lib'] + \\
                            sys.path"
                PythonOption db "a b"
                PythonDebug On
            </Directory>
            <Location /api/>
                SetHandler python-program
                PythonHandler api::main
                PythonOption db other
            </Location>
        </VirtualHost>
    """
    outcome = migrate(tmp_path, {"lib/api.py": "", "static/img/a.png": ""}, config)
    assert outcome.settings == {
        "version": 1,
        "encoding": "windows-1252",
        "index": ["main.psp", "index.html"],
        "python_path": ["lib"],
        "page_extensions": [".psp", ".html"],
        "aliases": {"/pictures": "static/img"},
        "error_documents": {"404": "/missing.psp", "403": 'Go "away"'},
        "location": [
            {"path": "/", "debug": True, "options": {"db": "a b"}},
            {"path": "/", "extensions": [".py"], "handler": "mod_python.publisher"},
            {"path": "/api", "handler": "api::main", "options": {"db": "other"}},
            {"path": "/api", "extensions": [".html", ".psp"], "handler": "mod_python.psp"},
            {"path": "/api", "extensions": [".py"], "handler": "mod_python.publisher"},
        ],
    }
    assert "httpd.conf" not in outcome.report


def test_handler_for_one_file(tmp_path):
    text = "AddHandler mod_python .py\n<Files a.py>\nPythonHandler a\n</Files>"
    assert from_htaccess(tmp_path, text).settings["location"] == [
        {"path": "/", "extensions": [".py"], "files": r"^a\.py$", "handler": "a"}
    ]


def test_inherited_handler_is_still_found(tmp_path):
    files = {"a/.htaccess": "PythonHandler main", "a/b/.htaccess": "SetHandler mod_python"}
    settings = migrate(tmp_path, files).settings
    assert settings["location"] == [{"path": "/a/b", "handler": "main"}]
    assert settings["python_path"] == ["a"]


def test_filters(tmp_path):
    text = "PythonOutputFilter shout LOUD\nAddOutputFilter LOUD;DEFLATE .txt"
    outcome = from_htaccess(tmp_path, text)
    assert outcome.settings["location"] == [
        {"path": "/", "output_filters": {"LOUD": "shout::outputfilter"}},
        {"path": "/", "extensions": [".txt"], "filters": ["LOUD"]},
    ]
    assert "DEFLATE is not a Python filter" in outcome.about(".htaccess:2")


@pytest.mark.parametrize(
    "text",
    [
        "Deny from all",
        "Require all denied",
        "Order allow,deny",
        "Order deny,allow\nDeny from all\nAllow from office.test",
        "Order allow,deny\nAllow from all\nDeny from 192.0.2.1",
        "PythonTypeHandler guard",
        "<IfDefine A>\nPythonHandler downloads\n</IfDefine>",
        "AuthType Basic\nAuthUserFile /etc/users\nRequire valid-user",
        "<RequireAll>\nRequire all granted\nRequire not ip 192.0.2.1\n</RequireAll>",
        "<Limit POST>\nRequire all denied\n</Limit>",
        "<If \"%{HTTP_HOST} != 'a'\">\nRequire all denied\n</If>",
        "<IfModule !mod_authz_core.c>\nDeny from all\n</IfModule>",
        "<FilesMatch '^(?!index)'>\nDeny from all\n</FilesMatch>",
        "<IfDefine A>\nRewriteRule ^a - [F]\n</IfDefine>",
        "SSLRequireSSL",
        "PythonHandlerModule guard",
        "SetHandler cgi-script",
        "<Files a>\nDeny from all",
        b"AuthName \xe9\n",
    ],
)
def test_what_cannot_be_carried_over_denies(tmp_path, text):
    [location] = from_htaccess(tmp_path, text, "admin/").settings["location"]
    assert (location["path"], location["deny"]) == ("/admin", True)
    assert not location.keys() & {"files", "extensions"}


@pytest.mark.parametrize(
    "text",
    [
        "Require all granted",
        "Order allow,deny\nAllow from all",
        "Require valid-user\nSatisfy any",
        "<IfModule !mod_python.c>\nDeny from all\n</IfModule>",
        "RewriteEngine on\nRewriteRule ^a - [F]",
    ],
)
def test_an_open_folder_says_so(tmp_path, text):
    settings = from_htaccess(tmp_path, text, "open/").settings
    assert settings["location"] == [{"path": "/open", "deny": False}]


@pytest.mark.parametrize(
    ("rules", "require"),
    [
        ("Require valid-user", ["valid-user"]),
        ("Require user a b\nRequire ip 192.0.2.1", ["user a b"]),
        ('Require user a "b c"', ["user a"]),
        ("<Limit GET POST>\nRequire valid-user\n</Limit>", ["valid-user"]),
        ("Deny from all\nAllow from 192.0.2.1\nRequire valid-user\nSatisfy any", ["valid-user"]),
    ],
)
def test_login(tmp_path, rules, require):
    assert from_htaccess(tmp_path, LOGIN + rules, "admin/").settings["location"] == [
        {
            "path": "/admin",
            "authentication_handler": "guard",
            "auth_type": "Basic",
            "auth_name": "Staff",
            "require": require,
            "deny": False,
        }
    ]


def test_authentication_needs_a_requirement(tmp_path):
    outcome = from_htaccess(tmp_path, LOGIN)
    assert "guard" not in outcome.text("psp.toml")
    assert "no request reaches it" in outcome.about(".htaccess:3")


def test_a_refusing_rule_for_some_files(tmp_path):
    outcome = from_htaccess(tmp_path, "<Files a>\nRedirect 404 /\n</Files>")
    assert outcome.settings["location"][-1] == {"path": "/", "files": "^a$", "deny": True}


def test_a_file_that_two_patterns_match(serve, tmp_path):
    rules = (
        "<Files *.csv>\nDeny from all\n</Files>\n<Files a.*>\nRequire all granted\n</Files>\n"
        "<Files b.*>\nRequire all denied\n</Files>\n<Files b.txt>\nRequire all granted\n</Files>"
    )
    names = ["a.csv", "a.txt", "b.css", "b.txt"]
    site = serve(root=migrate(tmp_path, {".htaccess": rules} | dict.fromkeys(names, "")).new)
    assert [site.get(f"/{name}").status for name in names] == [403, 200, 403, 200]


def test_host_rules_end_an_inherited_satisfy_any(tmp_path):
    files = {".htaccess": "Satisfy any\nRequire all denied", "admin/.htaccess": "Allow from all"}
    assert migrate(tmp_path, files).settings["location"][1:] == DENIED


def test_a_rewrite_leads_past_no_rule(serve, tmp_path):
    files = {
        ".htaccess": "RewriteEngine on\nRewriteRule ^(.*)/view$ main.psp?p=$1",
        "admin/.htaccess": "Deny from all",
        "main.psp": "<%= form['p'] %>",
    }
    site = serve(root=migrate(tmp_path, files).new)
    assert (site.get("/a/view").text, site.get("/admin/view").status) == ("a", 403)


def test_a_missing_include_denies_its_section(tmp_path):
    config = "<Location /admin>\nInclude office.conf\n</Location>"
    assert migrate(tmp_path, {}, config).settings["location"] == DENIED


def test_a_location_outranks_a_deeper_folder(tmp_path):
    config = "DocumentRoot /srv/old\n<Location /admin>\nRequire all denied\n</Location>"
    outcome = migrate(tmp_path, {"admin/x/.htaccess": "Require all granted"}, config)
    assert outcome.settings["location"] == [*DENIED, {"path": "/admin/x", "deny": True}]


def test_an_alias_leads_past_no_rule(tmp_path):
    config = "DocumentRoot /srv/old\nAlias /b /srv/old/admin/files"
    outcome = migrate(tmp_path, {"admin/.htaccess": "Deny from all", "admin/files/a": ""}, config)
    assert outcome.settings["location"] == [{"path": "/b", "deny": True}, *DENIED]


def test_rules_in_an_aliased_folder_outside_the_site(tmp_path):
    create(tmp_path, {"shared/.htaccess": "Deny from all"})
    config = f"DocumentRoot /srv/old\nAlias /admin {tmp_path}/shared"
    assert migrate(tmp_path, {}, config).settings["location"] == DENIED


def test_sections_with_patterns(tmp_path):
    config = """DocumentRoot /srv/old
        <DirectoryMatch "/adm.n$">\nRequire all denied\n</DirectoryMatch>
        <LocationMatch "^/x[0-9]">\nRequire valid-user\n</LocationMatch>"""
    settings = migrate(tmp_path, {"admin/a": ""}, config).settings
    assert settings["location"] == DENIED
    assert settings["redirect"] == [{"pattern": "^/x[0-9]", "status": 403}]


@pytest.mark.parametrize(
    ("line", "table"),
    [
        ("Redirect /a.b /c$", {"pattern": r"^/a\.b(/.*)?$", "to": "/c$$${1}", "status": 302}),
        ("Redirect permanent /a/ /b/", {"pattern": "^/a/(.*)$", "to": "/b/${1}", "status": 301}),
        ("Redirect gone /a", {"pattern": "^/a(/.*)?$", "status": 410}),
        (
            r"RedirectMatch 303 (.*)\.gif$ $1.png",
            {"pattern": r"^(/d/.*)\.gif$", "to": "${1}.png", "status": 303},
        ),
        ("RewriteRule ^a$ b [R=301,L]", {"pattern": "^/d/a$", "to": "/d/b", "status": 301}),
        (r"RewriteRule \.bak$ - [F,NC]", {"pattern": r"(?i)^/d/.*?\.bak$", "status": 403}),
        (
            "RewriteCond %{HTTP_REFERER} x\nRewriteRule ^a - [F]",
            {"pattern": "^/d/a", "status": 403},
        ),
        ("RewriteRule !^a - [F]", {"pattern": "^/d(?:/.*)?$", "status": 403}),
    ],
)
def test_redirects(tmp_path, line, table):
    assert from_htaccess(tmp_path, f"RewriteEngine on\n{line}", "d/").settings["redirect"] == [
        table
    ]


@pytest.mark.parametrize(
    "conditions",
    [
        "RewriteCond %{REQUEST_FILENAME} !-f\nRewriteCond %{REQUEST_FILENAME} !-d",
        "RewriteCond %{REQUEST_FILENAME} -f [OR]\nRewriteCond %{REQUEST_FILENAME} -d\n"
        "RewriteRule ^ - [L]",
    ],
)
def test_front_controller(tmp_path, conditions):
    text = f"RewriteEngine On\n{conditions}\nRewriteRule ^(.*)$ main.psp?p=$1 [QSA,L]"
    assert from_htaccess(tmp_path, text).settings["rewrite"] == [
        {
            "pattern": "^/(.*)$",
            "to": "/main.psp?p=${1}",
            "append_query": True,
            "unless_exists": True,
        }
    ]


@pytest.mark.parametrize(
    ("text", "reason"),
    [
        ("Options +Indexes", "not listed"),
        ("RewriteRule ^a$ b", "RewriteEngine is off"),
        ("RewriteRule ^a$ b [N]\nRewriteEngine on", "flag N"),
        ("RewriteRule ^(?!a) b\nRewriteEngine on", "looks ahead"),
        ("RewriteRule ^a https://%{HTTP_HOST}/\nRewriteEngine on", "variable"),
        ("RewriteCond %{HTTPS} off\nRewriteRule ^a b\nRewriteEngine on", "RewriteCond"),
        ("ErrorDocument 404 /a.psp", "whole site"),
        ("Header set A b", "no such setting"),
        ("AddHandler mod_python", "arguments"),
        ("Redirect /a /b /c", "arguments"),
        ("PythonPath \"[open('ran', 'w').name]\"", "lists of strings"),
    ],
)
def test_what_is_left_out_is_listed(tmp_path, monkeypatch, text, reason):
    monkeypatch.chdir(tmp_path)
    outcome = from_htaccess(tmp_path, text, "d/")
    assert reason in outcome.about("d/.htaccess:1")
    assert outcome.settings == {"version": 1} and not (tmp_path / "ran").exists()


@pytest.mark.parametrize(
    ("pattern", "refused", "served"),
    [
        (r"^[\w-.]+\.txt$", "a-b.txt", "a+b.txt"),
        (r"^a[[&&~]$", "a&", "ab"),
        (r"^\<a\>\-\/?{$", "<a>-{", "a"),
        (r"(?i)^(?<n>A)[[:digit:]]{2}", "a12", "a1"),
    ],
)
def test_patterns_mean_the_same_to_the_server(serve, tmp_path, pattern, refused, served):
    rule = f"<FilesMatch '{pattern}'>\nDeny from all\n</FilesMatch>"
    site = serve(root=migrate(tmp_path, {".htaccess": rule, refused: "", served: ""}).new)
    assert [site.get("/" + quote(name)).status for name in (refused, served)] == [403, 200]


def test_python_path_of_an_htaccess(tmp_path):
    text = "PythonPath \"sys.path + ['/home/a/www/lib', '/usr/lib/python2.7/x', '/no/where']\""
    outcome = migrate(tmp_path, {".htaccess": text, "lib/a.py": ""})
    assert outcome.settings["python_path"] == ["lib"]
    assert "/no/where is not here" in outcome.report


@pytest.mark.parametrize("value", ["a'b\\c", 'say "x"\tnow', "é\x7f\x1b", "x\u2028[[location]]"])
def test_text_stays_text(tmp_path, value):
    quoted = value.replace("\\", "\\\\").replace('"', '\\"')
    outcome = from_htaccess(tmp_path, f'PythonOption "{quoted}" "{quoted}"\nHeader "{quoted}"')
    assert outcome.settings == {
        "version": 1,
        "location": [{"path": "/", "options": {value: value}}],
    }
    assert all(line.isprintable() for line in outcome.report.split("\n"))


@pytest.mark.parametrize(
    "content",
    [
        codecs.BOM_UTF8 + b"Deny from all\r\n",
        "Deny from all\r\n".encode("utf-16"),
        b"# caf\xe9\rdeny FROM \\\r  All",
    ],
)
def test_files_as_people_save_them(tmp_path, content):
    outcome = from_htaccess(tmp_path, content, "admin/")
    assert (outcome.status, outcome.settings["location"]) == (0, DENIED)


def test_document_root_inside_the_folder(tmp_path):
    config = "DocumentRoot /srv/old/www\nPythonPath \"['/srv/old/lib']\""
    outcome = migrate(tmp_path, {"www/a.txt": "", "lib/a.py": ""}, config)
    assert outcome.text("www/psp.toml").startswith(
        'version = 1\npython_path = ["../lib"]\n\n[server]'
    )
    assert outcome.report.endswith("new/www\n")


def test_site_below_the_document_root(tmp_path):
    config = f"DocumentRoot {tmp_path}\n<Location /old/admin>\nDeny from all\n</Location>"
    outcome = migrate(tmp_path, {"a.txt": ""}, config)
    assert outcome.settings["location"] == DENIED
    assert "was at /old/" in outcome.report


def test_includes(tmp_path):
    (tmp_path / "a.inc").write_text("<Location /admin>\nDeny from all\n</Location>")
    assert migrate(tmp_path, {}, "Include *.inc").settings["location"] == DENIED


@pytest.mark.parametrize(
    ("config", "message"),
    [
        ("\n<Directory /a>", "httpd.conf:2: <Directory> is never closed"),
        ("<Files a>\n</Location>", "httpd.conf:2: </Location> closes no open section"),
        ("Include httpd.conf", "httpd.conf:1: this file includes itself"),
        (
            "<VirtualHost *>\nDocumentRoot /a\n</VirtualHost>\n"
            "<VirtualHost *>\nDocumentRoot /b\n</VirtualHost>",
            "cannot tell which virtual host",
        ),
    ],
)
def test_an_unusable_configuration_writes_nothing(tmp_path, config, message):
    outcome = migrate(tmp_path, {}, config)
    assert outcome.status == 2 and message in outcome.report
    assert not outcome.new.exists()
