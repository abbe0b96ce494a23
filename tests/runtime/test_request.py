"""`req`, `psp.PSP`, `apache` and `util`."""

import getpass
import os
import re
import tempfile
from pathlib import Path

import pspages
import pytest
from harness import ROOT, Process, free_port, missing, program, write

SAME_AS_APACHE = [
    "req.method, req.method_number, req.header_only, req.protocol, req.proto_num, req.the_request",
    "req.uri, req.unparsed_uri, req.args, req.path_info, req.parsed_uri[6:], req.hostname, req.extension",
    "req.user, req.prev, req.next, req.main, req.phase, req.handler, req.status, req.content_type",
    "req.range, req.mtime, req.clength, req.allowed_methods, req.useragent_ip, req.connection.remote_ip",
    "os.path.basename(req.filename), req.finfo.filetype, req.finfo[apache.FINFO_SIZE] > 0, req.finfo.protection",
    "req.headers_in['X-TWO'], req.headers_in.get('none'), req.headers_in.has_key('x-two')",
    "req.get_options().get('k'), req.get_remote_host(), req.is_https(), req.ssl_var_lookup('HTTPS')",
    "req.construct_url('/a').replace(str(req.connection.local_addr[1]), ''), req.meets_conditions()",
    "req.update_mtime(10**9), req.set_last_modified(), req.headers_out['Last-Modified']",
    "(t := apache.table()).add('a', '1'), t.add('A', '2'), t['a'], t.get('a'), len(t), t.keys(), t.values()",
    "req.add_cgi_vars(), [req.subprocess_env.get(name) for name in ('SCRIPT_NAME', 'PATH_INFO', "
    "'REQUEST_URI', 'QUERY_STRING', 'HTTP_X_TWO', 'GATEWAY_INTERFACE', 'SERVER_NAME', 'REQUEST_SCHEME')]",
    "sorted((name, value) for name, value in vars(apache).items() if name.startswith(('M_', 'URI_', "
    "'FINFO_', 'APR_', 'APLOG_', 'AP_', 'REMOTE_', 'REQ_', 'HTTP_')) and value not in (308, 429))",
]  # fmt: skip
APACHE = """
ServerName 127.0.0.1
Listen 127.0.0.1:{port}
PidFile {root}/pid
ErrorLog /dev/stderr
LoadModule mpm_event_module /usr/lib/apache2/modules/mod_mpm_event.so
LoadModule authz_core_module /usr/lib/apache2/modules/mod_authz_core.so
LoadModule mime_module /usr/lib/apache2/modules/mod_mime.so
LoadModule python_module /usr/lib/apache2/modules/mod_python.so
TypesConfig /dev/null
DocumentRoot {root}
PythonOption k v
AddHandler mod_python .psp
PythonHandler mod_python.psp | .psp
"""


def test_members_match_mod_python(serve, running, tmp_path):
    if not os.path.exists("/usr/lib/apache2/modules/mod_python.so"):
        missing("Debian's libapache2-mod-python")
    page = "".join(f"<%= ({values}) %>\n" for values in SAME_AS_APACHE)
    # Apache's own user must be able to read the site.
    with tempfile.TemporaryDirectory(dir="/tmp") as name:
        root, port = Path(name), free_port()
        root.chmod(0o755)
        user = "User www-data\nGroup www-data" if getpass.getuser() == "root" else ""
        write(
            root,
            {
                "p.psp": page,
                "psp.toml": "options.k = 'v'",
                "conf": APACHE.format(port=port, root=root) + user,
            },
        )
        command = [program("apache2"), "-f", root / "conf", "-DFOREGROUND"]
        servers = [
            running(Process(command, tmp_path / "apache.log", port, env={"PATH": os.defpath})),
            serve(root=root),
        ]
        for path in ("/p.psp", "/p.psp/a%20b/?q=%20"):
            theirs, ours = (
                it.get(path, {"X-Two": "1", "x-two": "2"}).text.splitlines() for it in servers
            )
            assert len(theirs) == len(SAME_AS_APACHE)
            assert ours == theirs


def test_a_kept_request_raises(serve):
    page = """<%
import kept
old, kept.req = kept.req, req
req.mine = 1
for use in old and (lambda: old.write('x'), lambda: old.uri, old.read, lambda: old.session) or ():
    try:
        use()
    except RuntimeError as error:
        req.write(str(error)[:25] + '.')
%>"""
    site = serve({"index.psp": page, "kept.py": "req = None"})
    assert [site.get().text, site.get().text] == ["", "this request has finished." * 4]


def test_body_lines(serve):
    site = serve(
        "<%= (req.readline(1), req.readline(), req.readlines(3), req.remaining, len(req.read())) %>"
    )
    body = b"ab\ncd\nef\n" + b"x" * 400_000
    assert (
        site.post(body=body, type="text/plain").text == r"(b'a', b'b\n', [b'cd\n'], 400003, 400003)"
    )


def test_internal_redirect(serve):
    site = serve({
        "index.psp": "lost<% form['a']; req.headers_out['X-A'] = req.err_headers_out['X-E'] = '1' %>"
        "<% req.internal_redirect(form['to']) %>lost",
        "_b.psp": "<% print('in b') %><%= req.prev.uri %> <%= req.uri %> <%= form.keys() %>",
        "loop.psp": "<% req.internal_redirect('/loop.psp') %>", "a.txt": "text", "lib.py": "",
    })  # fmt: skip
    reply = site.post("/?to=/_b.psp%3Fq=1", b"a=1")
    assert (reply.text, reply.headers["X-A"], reply.headers["X-E"]) == (
        "/index.psp /_b.psp ['q', 'a']",
        None,
        "1",
    )
    assert "[POST /_b.psp] in b" in site.log
    replies = [site.get(f"/?a=1&to={to}") for to in ("/a.txt", "/lib.py", "/loop.psp")]
    assert [reply.status for reply in replies] == [200, 404, 500] and replies[0].text == "text"


def test_logging_is_tagged_and_stays_text(serve):
    site = serve(
        "<% import logging; print('p', form['t']); logging.warning('w'); req.log_error('e') %>"
        "<% apache.log_error('n', apache.APLOG_NOTICE); print('unfinished', end='') %>"
    )
    site.get("/x.psp/../?t=a%0A2026%20forged%1B[0m")
    site.wait_for_log("unfinished")
    tag = re.escape("[GET /x.psp/../] ")
    entries = re.findall(rf"^\S+ (\w+) \[\d+\] {tag}(.*)", site.log, re.MULTILINE)
    assert entries == [
        ("stdout", "p a"), ("stderr", "WARNING:root:w"), ("error", "e"), ("notice", "n"), ("stdout", "unfinished"),
    ]  # fmt: skip
    assert "\n    2026 forged\\u{1b}[0m\n" in site.log


def test_cleanups_run_after_the_response_whatever_fails(serve):
    site = serve(
        "<% req.register_cleanup(print, 'first'); req.register_cleanup(int, 'x') %><%= 1 / 0 %>"
    )
    assert site.get().status == 500
    site.wait_for_log("] first")
    assert "invalid literal" in site.log


def test_allowed_methods_add_up_unless_they_are_reset():
    page = """<% req.allow_methods(iter(["GET", "PUT", "GET"])); req.allow_methods(("PUT", "LINK")) -%>
<%= req.allowed_methods %> <% req.allow_methods(methods=["POST"], reset=True) %><%= req.allowed_methods %>"""
    assert pspages.Template(page).render() == "('GET', 'PUT', 'LINK') ('POST',)"


def test_conditions_and_allowed_methods(serve):
    site = serve(
        "<% req.allow_methods(['GET']); req.update_mtime(10**9); req.set_etag() %>"
        "<% raise apache.SERVER_RETURN(405 if req.args else req.meets_conditions()) %>"
    )
    tag = site.get().headers["ETag"]
    reply = site.get(headers={"If-None-Match": tag})
    assert (reply.status, reply.headers["ETag"]) == (304, tag)
    assert site.get(headers={"If-Modified-Since": "Sun, 09 Sep 2001 01:46:40 GMT"}).status == 304
    assert site.get("/?x").headers["Allow"] == "GET"


def test_nested_pages_and_generated_code(serve):
    page = """<%
from mod_python import psp as module
inner = module.PSP(req, string='<%= x %>', vars={'x': 1})
module.PSP(req, 'frame.html', vars={'body': inner, 'y': 0}).run({'y': 2})
exec(module.parsestring('<%: "<" %>'), {'req': req})
inner.display_code()
%>"""
    text = serve({"index.psp": page, "frame.html": "[<%= body %><%= y %>]"}).get().text
    assert text.startswith("[12]&lt;") and "&lt;%= x %&gt;" in text and "_psp_write" in text


def test_util(serve):
    page = """<%
class Shape:
    def __init__(self, a, *, b='-'): self.text = a + str(b)

%><%= (util.parse_qs('a=1;a=2&b='), util.parse_qsl(b'b=', 1), util.parse_header('A/b; C="d;e"')) %>
<%= psp.apply_data(Shape).text %> <%= psp.apply_data(lambda req, **rest: (req.method, rest)) %>"""
    assert serve(page).get("/?a=x&b=1&b=2&req=no").text == (
        "({'a': ['1', '2']}, [('b', '')], ('a/b', {'c': 'd;e'}))\nx['1', '2'] ('GET', {'a': 'x', 'b': ['1', '2']})"
    )


CHECK_TABLE = """<%
from mod_python import Cookie, publisher
import mod_python.psp
def probe(name):
    owner, member = name.split('.')
    owners = {
        'req': req, 'connection': req.connection, 'server': req.server, 'apache': apache, 'util': util,
        'Cookie': Cookie, 'Session': Session, 'session': session, 'psp': mod_python.psp, 'form': form,
        'publisher': publisher, 'mod_python': mod_python,
    }
    try:
        getattr(owners[owner], member)
    except (AttributeError, ImportError) as error:
        return 'absent' if 'is absent from pspages' in str(error) else 'unknown'
    return 'present'

%><%= {name.value: probe(name) for name in form.getlist('n')} %>
<%= [name for name in dir(type(req)) if not name.startswith('_')] %>"""


def api_table():
    """Each name in docs/mod_python.md with its status. `req.a`, `b` means req.a and req.b."""
    for row in re.findall(
        r"^\| (`.*?) \| (works|differs|absent) \|", (ROOT / "docs/mod_python.md").read_text(), re.M
    ):
        first, *rest = re.findall(r"`([^`]+)`", row[0])
        owner = first.rpartition(".")[0]
        for name in (first, *(f"{owner}.{member}" if owner else member for member in rest)):
            yield name, row[1]


def test_the_api_table_is_true(serve):
    table = {name: status for name, status in api_table() if "." in name}
    site = serve({"index.psp": CHECK_TABLE, "psp.toml": "clean_urls = true"})
    reply = site.post("/?" + "&".join(f"n={name}" for name in table), b"{}", "application/json")
    found, members = map(eval, reply.text.splitlines())
    assert found == {
        name: "absent" if status == "absent" else "present" for name, status in table.items()
    }
    assert {f"req.{member}" for member in members} <= table.keys()


def test_the_api_table_covers_mod_pythons_manual():
    sources = Path("/usr/share/doc/libapache2-mod-python/doc-html/_sources")
    if not sources.exists():
        missing("Debian's libapache2-mod-python-doc")
    members = re.findall(
        r":: (request|connection|server)\.(\w+)", (sources / "pythonapi.rst.txt").read_text()
    )
    directives = re.findall(r"^(Python\w+)\n-", (sources / "directives.rst.txt").read_text(), re.M)
    documented = {f"{owner.replace('request', 'req')}.{name}" for owner, name in members} | {
        *directives
    }
    assert len(documented) > 130
    assert documented - dict(api_table()).keys() == set()


@pytest.mark.parametrize(
    "change",
    [
        "req.headers_out['A'] = 'a\\nb'",
        "req.err_headers_out.add('A\\r', '')",
        "req.content_type = 'a\\r\\n'",
    ],
)
def test_a_line_break_in_a_header_is_an_error(serve, change):
    assert (
        serve(f"<% try: %><% {change} %><% except ValueError: %>refused<% end %>").get().text
        == "refused"
    )
