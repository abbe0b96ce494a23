"""Converting .py files. Each expected output is what Python 2.7 prints for the original."""

import codecs
import subprocess
import sys

import pytest
from migration import migrate

PROGRAMS = {
    "__cmp__": (
        "class A(object):\n    def __init__(self, n): self.n = n\n    def __cmp__(self, other): return cmp(self.n, other.n)\n"
        "print [a.n for a in sorted([A(2), A(1)])], A(1) == A(1), A(1) >= A(2), len({A(1): 0})",
        "[1, 2] True False 1",
    ),
    "StopIteration": (
        "def f():\n    try: raise StopIteration\n    except StopIteration: yield 1\n    raise StopIteration()\n    yield 2\nprint list(f())",
        "[1]",
    ),
    "getiterator and mode U": (
        "from xml.etree import ElementTree as E\nprint len(E.XML('<a><b/></a>').getiterator()), open(__file__, 'rU').read(4)",
        "2 from",
    ),
    "cgi.escape as a value": ("from cgi import escape\nprint map(escape, ['<\"'])[0]", '&lt;"'),
    "text into hashes": (
        "import hashlib, hmac, base64\nname = 'a%s' % 1\nh = hashlib.sha1()\nh.update(name + 'b')\n"
        "print h.hexdigest()[:6], hmac.new('k', str(1)).hexdigest()[:6], base64.b64encode(hashlib.md5(name).digest())[:6]",
        "8b0646 0b8822 iou3zT",
    ),
    "text that ends like a bytes prefix": ("import base64\nprint base64.b64encode('a:b')", "YTpi"),
    "text out of a subprocess": (
        "from subprocess import Popen, PIPE\nout = Popen(['echo', 'a b'], stdout=PIPE).communicate()[0]\nprint out.split(' ')[0]",
        "a",
    ),
    "print": (
        "import sys\nprint 'a', 1\nprint >>sys.stdout, 'b'\nprint\nprint ('%s') % 2",
        "a 1\nb\n\n2",
    ),
    "print a tuple's item": ("print (1, 2)[0]", "1"),
    "has_key": (
        "d = {1: {2: 3}}\nprint d.has_key(1), not d[1].has_key(d.has_key(5) + 2)",
        "True False",
    ),
    "own has_key": (
        "class A:\n    'doc'\n    def has_key(self, k): return k == 1\n"
        "class B(A):\n    def has_key(self, k): return k == 2\n"
        "    def __contains__(self, k): return self.has_key(k)\n"
        "print A().has_key(1), A().has_key(2), B().has_key(2)",
        "True False True",
    ),
    "operators and literals": ("print 1 <> 2, `'a'`, 0755, 010L, `1, 2`", "True 'a' 493 8 (1, 2)"),
    "raise and except": (
        "try:\n    raise ValueError, 'x'\nexcept (KeyError, ValueError), e:\n    print e",
        "x",
    ),
    "exception outlives its handler": (
        "e = None\ntry: int('x')\nexcept ValueError, e: pass\nprint type(e).__name__",
        "ValueError",
    ),
    "exception unpacked": (
        "try:\n\traise IOError(2, 'gone')\nexcept IOError, (code, text):\n\tprint code, text",
        "2 gone",
    ),
    "tuple parameters": (
        "def f(a, (b, (c, d))=(1, (2, 3))):\n    'doc'\n    return a + b + c + d\n"
        "def g((a, b)): return a * b\nprint f(1), f.__doc__, g((2, 3)), (lambda (k, v): v)((1, 2))",
        "7 doc 6 2",
    ),
    "tuple lambdas": (
        "print (lambda(a, (b, c)), (d,), (e): (a, c, d, e, (lambda a: a + b)(9)))"
        "((1, (2, 3)), [4], 5)",
        "(1, 3, 4, 5, 11)",
    ),
    "exec and apply": (
        "exec 'x = 1'\nn = {}\nexec 'y = 2' in n\nprint x, apply(max, (n['y'], 0))",
        "1 2",
    ),
    "mixed tabs": ("if 1:\n        a = '''x\n\ty'''\n\tif a:\n\t    print repr(a)", r"'x\n\ty'"),
    "views": (
        "d = {1: 2}\nkeys = d.keys()\nkeys.sort()\nprint keys, d.items()[0], d.values() + [3]\n"
        "for k in d.keys():\n    del d[k]\nprint d",
        "[1] (1, 2) [2, 3]\n{}",
    ),
    "dict iterators": (
        "d = {1: 2}\nfor k, v in d.iteritems(): print k, v\nprint d.itervalues().next()",
        "1 2\n2",
    ),
    "iterators": (
        "print map(str, range(2)), filter(None, [0, 1]), zip('a', 'b')[0], map(None, [1], [2, 3])",
        "['0', '1'] [1] ('a', 'b') [(1, 2), (None, 3)]",
    ),
    "iterator class": (
        "class C:\n    n = 0\n    def __iter__(self): return self\n    def next(self):\n"
        "        self.n += 1\n        if self.n > 2: raise StopIteration\n        return self.n\n"
        "class Link: next = 5\nprint list(C()), C().next(), Link().next",
        "[1, 2] 1 5",
    ),
    "classes": (
        "class M(type): tag = 'm'\nclass A(object):\n    __metaclass__ = M\n"
        "    def __nonzero__(self): return False\nclass B:\n    __metaclass__ = M\n"
        "print A.tag, B.tag, bool(A())",
        "m m False",
    ),
    "built-ins": (
        "print isinstance('a', basestring), unicode(1), long('2'), unichr(65), list(xrange(1)),"
        " reduce(max, [1, 2]), cmp(1, 2), cmp(len('ab'), 1), intern('i')",
        "True 1 2 A [0] 2 -1 1 i",
    ),
    "file": ("f = file(__file__)\nprint isinstance(f, file), f.read(0) == ''", "True True"),
    "variables named like built-ins": (
        "def f(file, long=2): return file + long\nfor buffer in [1]: print f(buffer, long=3)\n"
        "class O: unicode = 1\nprint O.unicode",
        "4\n1",
    ),
    "variables that hide a successor": (
        "def f(d, next, str):\n    list = d.keys()\n"
        "    return list[0], iter(d).next(), unicode(next).zfill(str) == '02'\n"
        "print f({1: 0}, 2, 2)",
        "(1, 1, True)",
    ),
    "sorting": (
        "def by_size(a, b): return len(a) - len(b)\nx = ['bb', 'a']\nx.sort(by_size)\nprint x\n"
        "x.sort(lambda a, b: cmp(b, a))\nprint x, sorted(x, cmp=by_size, reverse=True)\n"
        "x.sort(cmp)\nprint x, sorted(x, None, len, True), sorted(x, by_size, None, True)",
        "['a', 'bb']\n['bb', 'a'] ['bb', 'a']\n['a', 'bb'] ['bb', 'a'] ['bb', 'a']",
    ),
    "sorting by key and comparison": (
        "item = 1\nprint sorted(['ab', 'ba'], lambda a, b: cmp(b, a), lambda s: s[item]),"
        " sorted([1, -2], key=abs, cmp=lambda a, b: b - a)",
        "['ab', 'ba'] [-2, 1]",
    ),
    "has_key over several lines": (
        "print {2: 0}.has_key(1 +\n 1), {}.has_key(  # why\n 1)",
        "True False",
    ),
    "string functions": (
        "import string\nfrom string import strip, digits, atoi as number\n"
        "print string.join(string.split('a' + ' b'), '-'), string.join(['c', 'd']), strip(' e '),"
        " string.upper('f' + 'g'), map(string.lower, ['H']), string.zfill(7, 3), number('8'),"
        " string.lowercase[0], digits[1]",
        "a-b c d e FG ['h'] 007 8 a 1",
    ),
    "star import": ("from string import *\nprint join(split('a b'), ','), uppercase[0]", "a,b A"),
    "parameter named like a module": (
        "import string\ndef f(string): return string.split(',')\nprint f('a,b'), string.upper('c')",
        "['a', 'b'] C",
    ),
    "renamed modules": (
        "import ConfigParser, StringIO, cPickle as pickle, commands, Queue as q\n"
        "from cStringIO import StringIO as Buffer\nfrom urlparse import urlparse\n"
        "print ConfigParser.SafeConfigParser().sections(), StringIO.StringIO('a').read(),"
        " pickle.loads(pickle.dumps(1)), commands.getoutput('echo b'), q.Queue().empty(),"
        " Buffer('c').read(), urlparse('/d').path",
        "[] a 1 b True c /d",
    ),
    "fallback imports": (
        "try:\n    import cStringIO as StringIO\nexcept ImportError:\n    import StringIO\n"
        "print StringIO.StringIO('a').read()",
        "a",
    ),
    "urllib": (
        "import urllib, urllib2\nfrom urllib import (quote_plus,  # one\n    urlopen)\n"
        "print urllib.quote('a b'), quote_plus('c d'), urllib2.HTTPError.__name__,"
        " urllib2.Request.__name__, urlopen.__name__",
        "a%20b c+d HTTPError Request urlopen",
    ),
    "email": (
        "from email.MIMEText import MIMEText\nimport email.Utils\nfrom email import Encoders\n"
        "print MIMEText('a').get_payload(), email.Utils.quote('b'), Encoders.encode_noop.__name__",
        "a b encode_noop",
    ),
    "hashes and sets": (
        "import md5, sha, sets\nfrom sets import Set\n"
        "print md5.new('a').hexdigest()[:4], sha.new('a').hexdigest()[:4],"
        " len(sets.Set('aa') | Set('b'))",
        "0cc1 86f7 2",
    ),
    "cgi.escape": (
        "import cgi\nfrom cgi import escape\nhtml = cgi.escape('<\">')\n"
        "print html, cgi.escape('\"', True), escape('\"&')",
        '&lt;"&gt; &quot; "&amp;',
    ),
    "import inside a function": (
        "def f():\n    import cgi, md5\n    return cgi.escape('<')\nprint f(), reduce(min, [1])",
        "&lt; 1",
    ),
    "default encoding": ("import sys\nreload(sys)\nsys.setdefaultencoding('utf-8')\nprint 1", "1"),
    "sys and types": (
        "import sys, types\ntry: {}[1]\nexcept StandardError: print sys.exc_type.__name__\n"
        "print sys.maxint > 9, type('a') is types.StringType, isinstance([], types.ListType)\n"
        "def bye(): print 'bye'\nsys.exitfunc = bye",
        "KeyError\nTrue True True\nbye",
    ),
    "itertools and operator": (
        "import operator, itertools\nfrom itertools import izip, ifilterfalse\n"
        "print list(izip([1], itertools.imap(abs, [-2]))), list(ifilterfalse(None, [0])),"
        " operator.isCallable(len), operator.isMappingType({})",
        "[(1, 2)] [0] True True",
    ),
    "backslashes": (
        r"print 'C:\users\New', len('\u00e9'), len(ur'\u00e9\d'), ur'\w'",
        r"C:\users\New 6 3 \w",
    ),
    "function attributes": (
        "def f(): pass\nclass A:\n    def __init__(self): self.func_doc = 1\n"
        "print f.func_name, A().func_doc",
        "f 1",
    ),
}


def output_of(script):
    done = subprocess.run(
        [sys.executable, "-B", script], capture_output=True, text=True, timeout=60
    )
    assert done.returncode == 0, done.stderr + script.read_text()
    return done.stdout.removesuffix("\n")


@pytest.mark.parametrize("name", PROGRAMS)
def test_converted_code_does_what_it_did(tmp_path, name):
    source, printed = PROGRAMS[name]
    outcome = migrate(tmp_path, {"main.py": source})
    assert outcome.status == 0, outcome.report
    assert output_of(outcome.new / "main.py") == printed


@pytest.mark.parametrize(
    ("old", "new"),
    [
        ("x  =  a<>b  # a <> b\ny = 'print z'\n", "x  =  a!=b  # a <> b\ny = 'print z'\n"),
        (
            '#!/bin/sh\n"""Doc."""\nfrom __future__ import division\n\n# Sums.\nreduce(f, x)\n',
            '#!/bin/sh\n"""Doc."""\nfrom __future__ import division\n\n# Sums.\nimport functools\n'
            "functools.reduce(f, x)\n",
        ),
        ("import os, sets\nimport sets\nsets.Set()\n", "import os\nset()\n"),
        ("import cgi\ncgi.escape(x, 1)\n", "import html\nhtml.escape(x, 1)\n"),
        ("import cgi\ncgi.escape(cgi.log, 1)\n", "import cgi, html\nhtml.escape(cgi.log, 1)\n"),
        ("import cPickle as pickle\npickle.Pickler(f)\n", "import pickle\npickle.Pickler(f)\n"),
        ("if a:\n\tprint b\n", "if a:\n\tprint(b)\n"),
        ("for k in d.keys(): print k\n", "for k in d.keys(): print(k)\n"),
        (
            "import sys\r\nreload(sys)\r\nreduce(f, x)",
            "import functools\r\nimport sys\r\nfunctools.reduce(f, x)",
        ),
        ("if a:\r  print b\r", "if a:\r  print(b)\r"),
        ("x = 1 + \\\r\n  `y`\r\n", "x = 1 + \\\r\n  repr(y)\r\n"),
        ("print 1\ncursor.sort('name')\na.sort(0)\n", "print(1)\ncursor.sort('name')\na.sort(0)\n"),
        (
            "from mod_python import Cookie\nCookie.x(1L)\n",
            "from mod_python import Cookie\nCookie.x(1)\n",
        ),
    ],
)
def test_only_what_must_change_does(tmp_path, old, new):
    assert migrate(tmp_path, {"a.py": old}).text("a.py") == new


@pytest.mark.parametrize(
    "source",
    [
        "x = d.keys()\nprint(f'{x}', map(f, x), '\\u00e9', 1 / 2)\n",
        "print('a', 'b')\nr = range(3)\n",
        "import urllib.parse\nx = zip(a, b)\npager.next()\n",
        "try: from urllib.parse import quote\nexcept ImportError: from urllib import quote\n",
        "match x:\n    case 1: y = d.keys()\n",
        "try:\n    unicode\nexcept NameError:\n    unicode = str\n",
        "for k, v in d.items():\n    print(k)\nx = sorted(d.keys())\n",
    ],
)
def test_python3_is_left_alone_even_beside_python2(tmp_path, source):
    outcome = migrate(tmp_path, {"three.py": source, "two.py": "print 1\n"})
    assert (outcome.status, outcome.text("three.py")) == (0, source)


def test_python2_amid_python3_is_reported(tmp_path):
    outcome = migrate(tmp_path, {"a.py": "x = f'{y}'\nxrange(1)\n"})
    assert "looks like Python 2" in outcome.about("a.py:2")


def test_own_function_named_like_an_old_builtin(tmp_path):
    source = "from common import *\nreload(1)\n"
    files = {"a.py": source, "common.py": "def reload(x): print x\n"}
    assert migrate(tmp_path, files).text("a.py") == source


def test_code_that_reads_both_ways_follows_its_site(tmp_path):
    both = "def names(d):\n    return d.keys()\n"
    assert migrate(tmp_path / "3", {"a.py": both}).text("a.py") == both
    outcome = migrate(tmp_path / "2", {"a.py": both, "b.py": "print 1\n"})
    assert outcome.text("a.py") == "def names(d):\n    return list(d.keys())\n"


def test_implicit_relative_imports(tmp_path):
    files = {
        "main.py": "import shop.cart\nprint shop.cart.TOTAL",
        "shop/__init__.py": "",
        "shop/cart.py": "import os, tax, json\nimport rates.local\nfrom tax import VAT as V\n"
        "TOTAL = tax.VAT + V + rates.local.CITY + json.OWN\n",
        "shop/tax.py": "VAT = 1",
        "shop/json.py": "OWN = 100",
        "shop/rates/__init__.py": "",
        "shop/rates/local.py": "CITY = 10",
    }
    assert output_of(migrate(tmp_path, files).new / "main.py") == "112"


def test_a_published_folder_is_no_package(tmp_path):
    files = {"app/__init__.py": "", "app/index.py": "import db\nx = 1L\n", "app/db.py": ""}
    assert migrate(tmp_path, files).text("app/index.py") == "import db\nx = 1\n"


def test_own_module_named_like_an_old_one(tmp_path):
    source = "import commands\ncommands.run()\n"
    files = {"a.py": source, "commands.py": "def run(): print 1\n"}
    assert migrate(tmp_path, files).text("a.py") == source


def test_modules_passed_on_by_a_star_import(tmp_path):
    files = {
        "common.py": "import string, urllib\n",
        "main.py": "from common import *\nprint string.upper(urllib.quote('a b'))\n",
    }
    assert output_of(migrate(tmp_path, files).new / "main.py") == "A%20B"


@pytest.mark.parametrize(
    ("head", "encoding"),
    [(b"", "utf-8"), (codecs.BOM_UTF8, "utf-8"), (b"# coding: cp1252\n", "cp1252")],
)
def test_encodings_are_kept(tmp_path, head, encoding):
    outcome = migrate(tmp_path, {"a.py": head + "print 'é€'\n".encode(encoding)})
    assert outcome.status == 0
    assert (outcome.new / "a.py").read_bytes() == head + "print('é€')\n".encode(encoding)


def test_utf16_becomes_utf8(tmp_path):
    outcome = migrate(tmp_path, {"a.py": "# coding: utf-16\nprint 'é'\n".encode("utf-16")})
    assert outcome.text("a.py") == "# coding: utf-8\nprint('é')\n"


def test_undeclared_code_page_is_converted_and_reported(tmp_path):
    outcome = migrate(tmp_path, {"a.py": b"x = 1\nprint '\xe9'\n"})
    assert outcome.status == 1 and "coding" in outcome.about("a.py:2")
    assert (outcome.new / "a.py").read_bytes() == b"x = 1\nprint('\xe9')\n"


@pytest.mark.parametrize(
    ("line", "advice"),
    [
        ("def g(i): yield i.next()", "StopIteration"),
        ("def f(): exec a", "pass it a dict"),
        ("key += chr(n ^ 7)", "py2.Bytes"),
        ("import re; re.sub('[\\x80-\\xff]', '', a)", "matched bytes"),
        ("import sgmllib", "html.parser"),
        ("import no_such_library.part", "`no_such_library` is not installed"),
        ("try: f()\nexcept E, e: e.message", "str(e)"),
        ("class A:\n  def __getslice__(a, b, c): pass", "__getitem__"),
        ("[n for n in a]\nprint n", "comprehension"),
        ("raise 'failed'", "string exceptions"),
    ],
)
def test_advice(tmp_path, line, advice):
    outcome = migrate(tmp_path, {"a.py": f"print 1\n{line}\n"})
    assert outcome.status == 0
    assert advice in outcome.about(f"a.py:{2 + line.count(chr(10))}")


def test_no_advice_where_the_source_decides(tmp_path):
    source = (
        "print a / 2.0, float(a) / b, 1.0 * a / b, open(f, 'w')\nimport os, helper, mod_python\n"
        "for n in [n for n in a]: print n\n"
        "try: import no_such_library\nexcept ImportError: pass\n"
    )
    assert "a.py" not in migrate(tmp_path, {"a.py": source, "lib/helper.py": ""}).report


def test_a_failure_does_not_stop_the_rest(tmp_path):
    files = {"a.py": "x = 1\ndef (:\n", "b.py": "print 1\n", "c.py": "print 1\nasync = 2\n"}
    outcome = migrate(tmp_path, files)
    assert outcome.status == 1
    assert "not valid Python 2 or 3" in outcome.about("a.py:2")
    assert "still not valid" in outcome.about("c.py:2")
    assert (outcome.text("a.py"), outcome.text("b.py")) == (files["a.py"], "print(1)\n")
