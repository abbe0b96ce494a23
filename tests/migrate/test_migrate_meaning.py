"""Code whose meaning depends on its data. Each expected output is Python 2.7's for the original."""

import subprocess
import sys

import pytest
from migration import migrate

HEAD = "# coding: utf-8\nimport os; os.chdir(os.path.dirname(os.path.abspath(__file__))); 1L\n"
FILES = {
    "dot.png": b"\x89PNG\r\n\x00\xc3\xa9\xff",
    "word.txt": "café\r\nthé\n",
    "rows.csv": "a,é\r\n",
}
PROGRAMS = {
    "division": (
        "a, b = 7, 2\nprint a / b, -a / b * 3 / b, a * 1.0 / b, 'abcd'[:a / b], len('abc') / 2, {3.5: 1}[7.0 / b], (a +\n 1) \\\n / 3",
        "3 -6 3.5 abc 1 1 2",
    ),
    "division in place evaluates its target once": (
        "keys, d = ['b', 'a'], {'a': 9, 'b': 9.0}\nd[keys.pop()] /= 2\nd[keys.pop()] /= 2\nprint d['a'], d['b']",
        "4 4.5",
    ),
    "division of classes": (
        "class A(int):\n    def __div__(a, b): return 'div'\n    def __rdiv__(a, b): return 'rdiv'\n"
        "a = A(1)\nprint a / 2, a / 2.0, 2 / a,\na /= 2\nprint a",
        "div div rdiv div",
    ),
    "None": (
        "def over(n, limit=None): return n > limit\nclass A: pass\na = A(); a.best = None\n"
        "print over(0), max(a.best, 1), min(a.best, 1), 0 < {}.get(1) < 2, {1: '5'}.get(1) > 9",
        "True 1 None False True",
    ),
    "pipes": (
        "import subprocess as s\np = s.Popen(['cat'], stdin=s.PIPE, stdout=s.PIPE)\np.stdin.write('a:é\\n'); p.stdin.close()\n"
        "for line in p.stdout: print line.strip().split(':')[1],\n"
        "print os.popen('cat dot.png').read()[1:4], [x[-2:] for x in os.popen('cat word.txt')][0] == '\\r\\n', os.popen('exit 1').close()",
        "é PNG True 256",
    ),
    "a pipe that is dropped waits for its command": (
        "os.popen('sleep 0.2; echo done > late')\nprint open('late').read()",
        "done",
    ),
    "sockets": (
        "import socket\na, b = socket.socketpair()\na.sendall('hé %d\\n' % 1); a.send('\\xff\\x00')\n"
        "print b.recv(6).split()[0], '<' + b.recv(2) == '<\\xff\\x00'",
        "hé True",
    ),
    "files without b": (
        "f = open('copy', 'w'); f.write(open('dot.png').read()); print >>f, 'é'; f.close()\nf = file('copy'); f.seek(-3, 2)\n"
        "print f.read(), open('copy', 'rb').read(10) == open('dot.png').read(), open('copy').read(4) == '\\x89PNG', len(open('word.txt', 'rU').readline().split('\\r'))",
        "é\n True True 1",
    ),
    "files that libraries use": (
        "import csv, json, pickle, email\nprint list(csv.reader(open('rows.csv', 'rb')))[0][1],\n"
        "with open('o', 'wb') as out: csv.writer(out).writerow(['é', 1]); json.dump([1], out); print >>out, 'x'\n"
        "with open('p', 'w') as kept: pickle.dump([2], kept)\n"
        "print open('o').read().split()[1], pickle.load(open('p')), email.message_from_file(open('word.txt')).get_payload()[:3]",
        "é [1]x [2] caf",
    ),
    "data among text": (
        "import json, re\ndef load(): return open('word.txt', 'rb').read()\nword = load().split()[0]\n"
        "print re.sub('c', 'C', word), re.compile('a').search(word).start(), json.dumps({word: [word]}), ', '.join(w for w in [word, 'x']),\n"
        "print os.path.join('/', word), 'a X'.replace('X', word), {'café': 1}[word], isinstance(word, str), '%s {0}'.format(word) % word, len(word)",
        'Café 1 {"caf\\u00e9": ["caf\\u00e9"]} café, x /café a café 1 True café café 5',
    ),
    "items of data": (
        "import urllib\nq = u'\\xe9 '.encode('utf-8')\nprint urllib.quote(q), [ord(c) for c in q], q[-1] in ' ,', list(bytearray(q))",
        "%C3%A9%20 [195, 169, 32] True [195, 169, 32]",
    ),
    "data into SQLite": (
        "import sqlite3\nname = u'a'.encode('utf-8')\nprint sqlite3.connect(':memory:').execute(\"select ? = 'a'\", [name]).fetchone()[0]",
        "1",
    ),
    "codecs": (
        "print 'é'.encode('hex'), 'YQ=='.decode('base64'), 'a'.encode('rot13'), 'a\\n'.encode('string_escape'), len('é'.decode('utf-8')),\n"
        "print unicode('aé', errors='ignore'), 'é'.encode('zlib').decode('zlib'), len(unicode('é', 'latin-1'))",
        "c3a9 a n a\\n 1 a é 2",
    ),
    "hashes and packing": (
        "import base64, hashlib, hmac, struct, zlib\ndef feed(h, value): h.update(value); return h\n"
        "print feed(hashlib.sha1(), 'é').hexdigest()[:6], len('>' + hmac.new('k', msg='é').digest()), base64.b64decode('YTpi').split(':')[1],\n"
        "print struct.unpack('>H', 'ab')[0], 'x' + struct.pack('2s', 'ab'), zlib.decompress(zlib.compress('é')), zlib.crc32('b')",
        "bf15be 17 b 24930 xab é 1908338681",
    ),
    "URLs": (
        "import cgi, urllib, urllib2\nr = urllib2.Request('file:word.txt'); r.add_data('é')\nmeta = urllib2.urlopen(r).info()\n"
        "print urllib.quote(urllib.unquote('na%EFve')), urllib.urlencode(cgi.parse_qsl('q=%D3%C3%A9')), len(r.data), meta.getheader('Content-Length'), meta.getheaders('No')",
        "na%EFve q=%D3%C3%A9 2 12 []",
    ),
    "data as an argument of text": (
        "import re, sqlite3, subprocess, time\nword = u'a'.encode('utf-8')\n"
        "print open('dot.png').read().startswith('\\x89PNG'), subprocess.check_output(['echo', 'a']).split(b'\\n')[0], re.search(b'NG', open('dot.png', 'rb').read()).start(),\n"
        "print type(word) is str, sqlite3.connect(':memory:').execute('select 1 ' + word).fetchone(), time.strptime(open('rows.csv').read(2), 'a,')[0]\n"
        "class A:\n    def __str__(self): return u'\\xe9'.encode('utf-8')\nform = {'n': '0'}\nprint A(), form['n'] > 0",
        "True a 2 True (1,) 1900 é True",
    ),
    "a conversation with a pipe": (
        "import subprocess as s\np = s.Popen(['head', '-n1'], stdin=s.PIPE, stdout=s.PIPE)\np.stdin.write('a\\n')\n"
        "for line in iter(p.stdout.readline, ''): print '>' + line",
        ">a",
    ),
    "a name that is a file and then its content": (
        "data = open('rows.csv', 'rb')\ndata = data.read()\nprint [c for c in data if c == 'a']",
        "['a']",
    ),
    "more libraries": (
        "import ConfigParser, json, shutil, socket, StringIO, tarfile\nfrom xml.etree import ElementTree as E\n"
        "with open('o', 'wb') as f: shutil.copyfileobj(open('rows.csv'), f); c = ConfigParser.ConfigParser(); c.add_section('s'); c.write(f)\n"
        "i = tarfile.TarInfo('a'); i.size = 2; tarfile.open('t', 'w').addfile(i, StringIO.StringIO('é'))\n"
        "a, b = socket.socketpair(); f = a.makefile('w'); f.write('x'); f.flush()\n"
        "print open('o').read(), '<p>%s' % E.tostring(E.Element('a')), json.dumps(1, encoding='utf-8'), b.recv(1)",
        "a,é [s] <p><a /> 1 x",
    ),
    "descriptors": (
        "r, w = os.pipe()\nos.write(w, 'é' + str(1))\nprint '>' + os.read(r, 9)",
        ">é1",
    ),
    "literals": (
        "print len('\\x89' 'é'), '\\303\\251', len(b'a' + 'b'), '\\\\xe9', open('word.txt').read().lstrip('\\xef\\xbb\\xbf')[:3]",
        "3 é 2 \\xe9 caf",
    ),
    "StringIO": (
        "import csv, gzip, cStringIO\nfrom StringIO import StringIO\npacked = cStringIO.StringIO()\n"
        "z = gzip.GzipFile(fileobj=packed, mode='wb'); z.write('é'); z.close()\n"
        "print gzip.GzipFile(fileobj=StringIO(packed.getvalue())).read(), list(csv.reader(StringIO('a,b\\n')))",
        "é [['a', 'b']]",
    ),
    "idioms": (
        "import re, string\nswap = string.maketrans('a', 'b')\nWORD = 'b[(?i)]?' '(?i)'\n"
        "class A:\n    n, m = 2, [1]\n    all = [n * i for i in m]\nd = {1: 2, 3: 4}\n"
        "print 'a-c'.translate(swap, '-'), 'a-'.translate(None, '-'), re.sub(WORD, '', 'aB'), re.match(str('a') + '(?i)', 'A').end(), A.all, len([d.pop(k) for k in d.keys()])",
        "bc a a 1 [2] 2",
    ),
}


@pytest.mark.parametrize("name", PROGRAMS)
def test_converted_code_does_what_it_did(tmp_path, name):
    source, printed = PROGRAMS[name]
    outcome = migrate(tmp_path, FILES | {"main.py": HEAD + source})
    assert outcome.status == 0, outcome.report
    done = subprocess.run([sys.executable, outcome.new / "main.py"], capture_output=True, text=True)
    assert done.stdout.split() == printed.split(), done.stderr + outcome.text("main.py")


def test_urlopen_escapes_its_url_and_returns_an_error_page(serve, tmp_path):
    other = serve({"a.psp": "<% req.status = 404 %><%= req.args %>"})
    code = f"from urllib import urlopen\nr = urlopen('http://127.0.0.1:{other.port}/a.psp?é b')\nprint r.getcode(), '>' + r.read()"
    script = migrate(tmp_path, {"main.py": HEAD + code}).new / "main.py"
    assert subprocess.check_output([sys.executable, script], text=True) == "404 >%C3%A9%20b\n"


def test_plain_python_3_where_the_source_settles_it(tmp_path):
    old = "import zlib, re\nprint a[n / 2:], range(n / 2), zlib.crc32('\\xff'), re.match('a', b), ','.join(c)\nreq.write(t.encode('utf-8'))\n"
    new = migrate(tmp_path, {"a.py": old}).text("a.py")
    assert "py2" not in new and "n // 2" in new and "b'\\xff'" in new


def test_a_variable_called_py2(tmp_path):
    new = migrate(tmp_path, {"a.py": "py2 = 3\nprint py2 / py2\n"}).text("a.py")
    assert new == "from pspages import py2 as py2_\npy2 = 3\nprint(py2_.div(py2, py2))\n"


@pytest.mark.parametrize(("code", "is_python2"), [
    ("rows.next()", True), ("import sgmllib", True), ("class A:\n  def next(a): a.next()", False),
    ("try: import Image\nexcept ImportError: pass", False),
])  # fmt: skip
def test_signs_of_python_2(tmp_path, code, is_python2):
    outcome = migrate(tmp_path, {"a.py": code, "b.py": "half = n / 2\n"})
    assert ("py2.div" in outcome.text("b.py")) == ("legacy_bytes" in outcome.settings) == is_python2


def test_a_site_that_shows_neither_python_is_told_of_the_flag(tmp_path):
    files = {"a.psp": "<% import subprocess %><%= subprocess.check_output('ls').split() %>"}
    assert "--python 2" in migrate(tmp_path / "either", files).about("a.psp")
    assert "--python 2" not in migrate(tmp_path / "three", files | {"b.psp": "<%= f'' %>"}).report


def test_the_flag_settles_it_and_a_second_run_changes_nothing(psp, tmp_path):
    (tmp_path / "old").mkdir()
    (tmp_path / "old/a.psp").write_text("<% n = 7 %><%= n / 2 %><%= '\\xc3\\xa9' %>")
    (tmp_path / "old/b.psp").write_text("<%= '\\xc3\\xa9' %>")
    assert "by 1 call of pspages.py2" in psp("migrate", "old", "-o", "two", "--python", "2").stdout
    assert "0 files changed" in psp("migrate", "two", "-o", "again", "--python", "2").stdout
    psp("migrate", "old", "-o", "three", "--python", "3")
    assert [psp("render", f"{it}/a.psp").stdout for it in ("two", "three")] == ["3é", "3.5Ã©"]


def test_an_import_of_parse_comes_before_a_star_import(psp, tmp_path):
    files = {
        "a.psp": "<%\nfrom own import *\n%><%= parse('x') %><%= 1L %>",
        "own.py": "parse = str.upper",
    }
    assert psp("render", migrate(tmp_path, files).new / "a.psp").stdout == "X1"
