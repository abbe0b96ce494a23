"""Handlers, filters and the publisher."""

import base64

import pytest
from harness import eventually, in_parallel

IMPORTS = "from mod_python import apache, psp, util\n"
PHASES = ["headerparser", "access", "authentication", "authorization", "fixup", "log", "cleanup"]


def login(user, password="p"):
    return {"Authorization": "Basic " + base64.b64encode(f"{user}:{password}".encode()).decode()}


def test_phases_run_in_order(serve):
    keys = "".join(f'{phase}_handler = "app::step"\n' for phase in PHASES)
    code = """
def step(req):
    req.seen = getattr(req, "seen", []) + [req.phase[6:-7]]
    if req.phase == "PythonFixupHandler":
        req.add_handler("PythonHandler", "app::Last.run")
    if req.phase == "PythonCleanupHandler":
        print(*req.seen, req.status, req.bytes_sent)
    return apache.OK
def handler(req):
    req.write(req.get_options()["a"] + req.get_options()["b"])
    return apache.DECLINED
class Last:
    def __init__(self, req): pass
    def run(self, req):
        req.write("!")
        return apache.OK
"""
    settings = f'options = {{ a = 1, b = 1 }}\n[[location]]\npath = "/d"\nhandler = "app"\noptions.b = "2"\n{keys}'
    site = serve({"psp.toml": settings, "d/app.py": IMPORTS + code})
    assert [site.get("/d/any").text, site.get("/dx").status] == ["12!", 404]
    site.wait_for_log("HeaderParser Access Authen Authz Fixup Log Cleanup 200 3")


def test_declined_falls_back_to_pages_and_files_but_not_sources(serve):
    files = {
        "psp.toml": 'location = [{ path = "/", handler = "app" }]',
        "a.txt": "t",
        "a.psp": "<%= 1 %>",
    }
    site = serve({**files, "app.py": IMPORTS + "def handler(req): return apache.DECLINED"})
    assert [site.get("/a.txt").text, site.get("/a.psp").text, site.get("/app.py").status] == [
        "t",
        "1",
        404,
    ]


def test_the_psp_handler_runs_any_file_but_a_source(serve):
    site = serve(
        {
            "psp.toml": 'location = [{ path = "/", handler = "mod_python.psp" }]',
            "a.html": "<%= 1 %>",
            "a.py": "",
            ".env": "",
        }
    )
    assert site.get("/a.html").text == "1"
    assert {site.get(path).status for path in ("/a.py", "/psp.toml", "/.env", "/none")} == {404}


GUARDED = {
    "psp.toml": """
        aliases = { "/alias" = "private" }
        rewrite = [{ pattern = '^/r/(.*)', to = "/private/$1" }]
        [[location]]
        path = "/private"
        authentication_handler = "guard"
        auth_name = 'The "club"'
        require = ["user ann bea"]
    """,
    "private/a.txt": "secret",
    "private/index.html": "secret",
    "jump.psp": "<% req.internal_redirect('/private/a.txt') %>",
}


def test_authentication_guards_static_files_under_every_spelling(serve):
    code = "def authenhandler(req): return apache.OK if req.get_basic_auth_pw() == 'p' else 401"
    site = serve({**GUARDED, "guard.py": IMPORTS + code})
    (site.root / "link").symlink_to("private")
    (site.root / "file.txt").symlink_to("private/a.txt")
    paths = [
        "/private/a.txt", "//private//a.txt", "/x/../private/./a.txt", "/%70rivate/a.txt", "/private/",
        "/alias/a.txt", "/r/a.txt", "/link/a.txt", "/link/", "/file.txt", "/jump.psp", "http://h/private/a.txt",
    ]  # fmt: skip
    for path in paths:
        replies = [
            site.get(path, who) for who in (None, login("ann", "x"), login("cy"), login("ann"))
        ]
        assert [reply.status for reply in replies] == [401, 401, 403, 200], path
        assert replies[0].headers["WWW-Authenticate"] == 'Basic realm="The \\"club\\""'
        assert replies[3].text == "secret"


def test_each_spelling_is_judged_by_itself(serve):
    settings = """
        aliases = { "/a" = "open", "/b" = "open", "/c" = "shut" }
        location = [
            { path = "/open", deny = false, require = [] }, { path = "/a", deny = true },
            { path = "/b", require = "valid-user" }, { path = "/shut", deny = true }, { path = "/c", deny = false },
        ]
    """
    site = serve({"psp.toml": settings, "open/f.txt": "", "shut/f.txt": ""})
    assert [site.get(f"/{name}/f.txt").status for name in ("open", "a", "b", "c")] == [
        200,
        403,
        403,
        403,
    ]


@pytest.mark.parametrize(
    "body",
    [
        "return apache.DECLINED",
        "pass",
        "return False",
        "1 / 0",
        "raise SystemExit",
        "return 200",
        "((",
    ],
)
def test_authentication_fails_closed(serve, body):
    site = serve(
        {
            **GUARDED,
            "guard.py": f"{IMPORTS}def authenhandler(req):\n    req.user = 'ann'\n    {body}",
        }
    )
    assert "secret" not in site.get("/private/a.txt", login("ann")).text


def test_filters(serve):
    code = """
def outputfilter(filter):
    while data := filter.read():
        filter.write(data.upper())
    if data is None:
        filter.write("!")
        filter.close()
def inputfilter(filter):
    if data := filter.read():
        filter.write(data.replace(b"1", b"one"))
"""
    site = serve({
        "psp.toml": 'location = [{ path = "/", output_filters = { UP = "f" }, filters = "UP" }]',
        "f.py": code, "a.txt": "t",
        "index.psp": "<% req.register_input_filter('IN', 'f'); req.add_input_filter('IN') %>a<% req.flush() %><%= form['a'] %>",
    })  # fmt: skip
    assert [site.get("/a.txt").text, site.post(body=b"a=1").text] == ["T!", "AONE!"]


APP = """
import functools, os, pathlib
from shutil import rmtree
from os import getcwd
NOTE, PATH, DATA = "note", pathlib.Path("x"), {"k": 1}
USERS = {"ann": "p"}

def index(req): return "index"
def add(a, b="0"): return int(a) + int(b)
def html(): return "<html></HTML>\\n"
def image(req):
    req.content_type = "image/png"
    return b"\\x89"
def nothing(req): req.write("w")

class Shop(dict):
    _key = "k"
    def buy(self, req): return "bought"
shop = Shop()

def bare(function):
    def wrapper(req): return function(req)
    return wrapper

def constants(req):
    x = 5
    __auth_realm__ = "Inner"
    __auth__ = {**USERS, "bea": "p"}
    __access__ = ["ann"]
    return "in"

@bare
def decorated(req):
    def __auth__(req, user, password): return USERS.get(user) == password
    return "in"

@functools.cache
def cached():
    __auth__ = USERS
    return "in"

class Vault:
    __auth__ = USERS
    def open(self): return "in"
vault = Vault()

def conditional(req):
    if req.args:
        __auth__ = True
    return "in"

def borrowing(req):
    USERS = {}
    def __auth__(req, user, password): return user in USERS
    return "in"

def keys(req):
    __auth__ = USERS
    __access__ = {"bea": 1}.keys()
    return "in"

def typo(req):
    __auth__ = USERS
    __access__ = ("bea")
    return "in"

class Slotted:
    __slots__ = ["function"]
    def __init__(self, function): self.function = function
    def __call__(self, req): return self.function(req)
slotted = Slotted(constants)

def twice(req):
    __auth__ = True
    __auth__ = False
    return "in"
"""


@pytest.fixture
def published(serve):
    settings = 'location = [{ path = "/", handler = "mod_python.publisher" }]'
    return serve(
        {
            "psp.toml": settings,
            "index.py": APP,
            "d/app.py": APP,
            "_hidden.py": APP,
            ".d/app.py": APP,
        }
    )


def test_publishing(published):
    cases = {
        "/": "index", "/d/app": "index", "/d/app.py/": "index", "/add?a=1&b=2&c=3": "3", "/NOTE": "note",
        "/d/app/shop/buy": "bought", "/index.py/shop.buy": "bought", "/nothing": "w",
    }  # fmt: skip
    assert {path: published.get(path).text for path in cases} == cases
    kinds = [published.get(path).headers["Content-Type"] for path in ("/", "/html", "/image")]
    assert kinds == ["text/plain", "text/html", "image/png"]
    assert published.get("/image").body == b"\x89"
    assert [published.get("/add").status, published.get("/none").status] == [400, 404]
    assert published.request("PUT", "/").headers["Allow"] == "GET, POST, HEAD"


def test_unreachable_objects(published):
    paths = [
        "os", "os/getcwd", "os.sep", "getcwd", "rmtree?path=d", "PATH/touch", "NOTE/upper", "DATA/clear", "shop/clear",
        "shop/_key", "shop/%5F_class__", "Shop", "Shop/buy", "index/index/__globals__", "add.__code__", "_hidden",
        "_hidden.py/index", ".d/app", "shop..buy", "shop/buy/__self__", "cached/cache_clear",
    ]  # fmt: skip
    assert {
        path: status
        for path in paths
        if (status := published.get(f"/{path}", login("ann")).status) not in (403, 404)
    } == {}


def test_guards(published):
    for path in ("/constants", "/decorated", "/cached", "/vault/open", "/slotted"):
        assert [
            published.get(path, who).status for who in (None, login("ann", "x"), login("ann"))
        ] == [401, 401, 200]
    assert published.get("/constants").headers["WWW-Authenticate"] == 'Basic realm="Inner"'
    assert published.get("/constants", login("bea")).status == 403
    for path in ("/conditional", "/borrowing", "/twice", "/keys", "/typo"):
        assert published.get(path, login("ann")).status == 403


def test_a_guard_holds_for_every_url_of_a_published_object(serve):
    settings = """location = [
        { path = "/", handler = "mod_python.publisher" }, { path = "/", files = "^b.py", deny = true },
        { path = "/c", require = "valid-user" }, { path = "/a.py/NOTE", deny = true }, { path = "/html", deny = true },
    ]"""
    site = serve({"psp.toml": settings, **dict.fromkeys(["index.py", "a.py", "b.py", "c.py"], APP)})
    assert site.get("/a/html").status == site.get("/NOTE").status == 200
    assert {
        site.get(path).status
        for path in ("/b/html", "/c.py/html", "/a/NOTE", "/index/html", "/index.py/html")
    } == {403}


def test_a_failing_filter_saves_no_session(serve):
    page = "<% session['n'] = session.get('n', 0) + 1 %><%= session['n'] %>"
    fail = "<% req.register_output_filter('F', lambda filter: 1 / 0); req.add_output_filter('F') %>"
    site = serve({"index.psp": page, "fail.psp": page + fail})
    cookie = site.get().cookie
    assert [site.get("/fail.psp", cookie).status, site.get(headers=cookie).text] == [500, "2"]


def test_a_page_that_calls_the_publisher_meets_its_guards(serve):
    page = (
        "<% from mod_python import publisher; req.filename = req.document_root() + '/app/m.py' %>"
        "<% req.path_info = '/secret'; publisher.handler(req) %>"
    )
    files = {
        "index.psp": page,
        "app/m.py": "def secret(): return 'x'",
        "_no.py": "def accesshandler(req): return 403",
    }
    settings = 'location = [{ path = "/app/m.py/secret", access_handler = "_no" }]'
    assert serve({**files, "psp.toml": settings}).get().status == 403


def test_a_new_guard_holds_for_the_publishers_next_request(serve):
    site = serve(
        {
            "psp.toml": "location = [{ path = '/', handler = 'mod_python.publisher' }]",
            "club/hall.py": "def index(): return 'in'\n"
            "def lock():\n    index.__access__ = False\n    return 'locked'",
        },
        "--workers",
        "1",
    )
    guard = site.root / "club/.htaccess"
    for url in ("/club/hall.py", "/club/hall/index"):
        assert [site.get(url).text for _ in range(3)] == ["in"] * 3
        guard.write_text("Require all granted")
        assert site.get(url).text == "in"
        guard.write_text("Require all denied ")
        assert site.get(url).status == 403
        guard.unlink()
        eventually(lambda url=url: site.get(url).text == "in")
    assert site.get("/club/hall/lock").text == "locked"
    assert site.get("/club/hall/index").status == 403


def test_a_change_of_module_holds_for_the_publishers_next_request(serve):
    locations = "{ path = '/', handler = 'mod_python.publisher' }, { path = '/shut', deny = true }"
    page = "def index(): return 'in'\ndef late(): return 'in'"
    files = {"index.py": page, "gone.py": page, "shut/a.py": page}
    site = serve({**files, "psp.toml": f"location = [{locations}]"}, "--workers", "1")
    link = site.root / "link.py"
    link.symlink_to("index.py")
    changes = {
        "/late": (lambda: (site.root / "late.py").write_text("__access__ = False"), 403),
        "/gone": ((site.root / "gone.py").unlink, 404),
        "/link": (lambda: (link.unlink(), link.symlink_to("shut/a.py")), 403),
    }
    for url, (change, status) in changes.items():
        assert site.get(url).text == "in"
        change()
        assert site.get(url).status == status


@pytest.mark.parametrize("handler", ["mod_python.publisher", "staff"])
def test_a_module_that_fails_to_load_does_not_serve_those_who_waited(serve, handler):
    module = "def index(): return 'secret'\ndef handler(req): return 0\n"
    module += "import time\ntime.sleep(0.3)\n__auth__ = 1 / 0"
    settings = f"location = [{{ path = '/', handler = '{handler}' }}]"
    site = serve({"staff.py": module, "psp.toml": settings}, "--dev", "--workers", "1")
    assert {reply.status for reply in in_parallel(lambda: site.get("/staff"), 8, 4)} == {500}
