"""A report that a person reads."""

import re

from harness import write
from migration import migrate


def test_a_screenful_by_harm_and_the_rest_in_a_private_file(psp, serve, tmp_path):
    files = {f"m{n}.py": f"import absent{n}, MySQLdb\nprint round(x)\n" for n in range(60)}
    write(tmp_path / "old", files | {"bad.py": "def (", "d/.htaccess": "Require host a.test"})
    printed = psp("migrate", "old", "-o", "new").stdout
    headings = re.findall(r"(?m)^(\w[\w ]+?)(?: \(.*\))?:$", printed)
    assert headings == ["Closed until you decide", "Failed", "Will break", "Worth a look"]
    assert len(printed.splitlines()) <= 40 and "\npip install mysqlclient\n" in printed
    assert "m0.py:2, m1.py:2, m10.py:2 and 57 more: round()" in printed
    whole = (tmp_path / "new/.psp-migration.txt").read_text()
    assert all(f"`absent{n}`" in whole for n in range(60))
    assert (tmp_path / "new/m59.py").read_text().endswith("print(round(x))\n")
    assert serve(root=tmp_path / "new").get("/.psp-migration.txt").status == 404


def test_directives_are_whole_but_for_secrets(tmp_path):
    config = (
        "ServerAdmin a@b.test\nProxyPass /a http://b.test/ timeout=7\nAuthLDAPBindPassword hunter2"
    )
    outcome = migrate(tmp_path, {}, config)
    assert "ProxyPass /a http://b.test/ timeout=7" in outcome.about("httpd.conf:2")
    assert outcome.about("httpd.conf:3") and not re.search("hunter2|ServerAdmin", outcome.report)


def test_a_copied_library_is_one_entry_and_a_wrapper_is_not(tmp_path):
    files = {
        "simplejson/__init__.py": "__version__ = '2'\nprint 1 / 2",
        "simplejson/a.py": "import gone",
    }
    outcome = migrate(tmp_path, files | {"markdown.py": "x = round(y)"})
    assert "use simplejson from PyPI" in outcome.about("simplejson") and outcome.about(
        "markdown.py:1"
    )
    assert "simplejson/" not in outcome.report


def test_advice_on_code_that_may_be_for_either_python(tmp_path):
    lines = {
        "import gzip, hashlib, redis, subprocess": "",
        "hashlib.md5(a.encode('utf-8'))": "",
        "hashlib.md5(a)": "hashing takes bytes",
        "hashlib.md5().update(a)": "hashing takes bytes",
        "gzip.open('a', 'w')": "bytes",
        "redis.Redis()": "decode_responses",
        "redis.Redis(decode_responses=True)": "",
        "image = subprocess.check_output(a)": "leave other data",
        "text = subprocess.check_output(a).decode()": "",
        "pages = count / 10": "//",
        "name.encode('hex')": "binascii",
        "name.decode('utf-8')": "bytes",
        "open(name, 'rb')": "binary",
    }
    outcome = migrate(tmp_path, {"a.py": "\n".join(lines)})
    for number, advice in list(enumerate(lines.values(), 1))[1:]:
        found = outcome.about(f"a.py:{number}")
        assert advice in found and bool(advice) == bool(found), number


def test_a_format_is_no_tag(psp, tmp_path):
    code = "text = '%s <%s>' % pair\nif text:\n    pass\n"
    outcome = migrate(tmp_path, {"mail.run": code, "a.py": "PSP(req)\nopen('mail.run')\n"})
    assert outcome.status == psp("check", "new").returncode == 0


def test_pages_and_scripts(psp, tmp_path):
    outcome = migrate(tmp_path, {
        "a.psp": "<%= u'é'.encode('utf-8') %> <%= len(marshal.dumps(1)) %> <% exec parsestring('b') %>",
        "bin/job": "#!/usr/bin/env python2.7\nprint 1\n",
    })  # fmt: skip
    assert psp("render", "new/a.psp").stdout == "é 5 b"
    assert outcome.text("bin/job") == "#!/usr/bin/env python3\nprint(1)\n"
