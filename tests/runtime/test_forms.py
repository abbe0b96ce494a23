"""One form for each request."""

import hashlib
import os
import sys

import pytest
from harness import eventually, multipart

pytestmark = pytest.mark.usefixtures("isolation")

ITEMS = "<%= [(name, str(field)) for name, field in form.items()] %>"


def test_order_repeats_blanks_and_encodings(serve):
    reply = serve(ITEMS).post("/?b=1&a&c=%E9%80;d=%zz", b"b=x+y%2B&%C3%A9=&=e")
    expected = [
        ("b", "1"),
        ("a", ""),
        ("c", "é€"),
        ("d", "%zz"),
        ("b", "x y+"),
        ("é", ""),
        ("", "e"),
    ]
    assert reply.text == repr(expected)


def test_every_way_to_the_form_shares_it(serve):
    site = serve(
        "<% first = req.read(1) %><%= util.FieldStorage(req, 1) is form is req.form %> <%= first %> "
        "<%= util.FieldStorage(req).keys() %> <%= form.keys() %>"
    )
    assert site.post(body=b"a=1&blank=").text == "True b'a' ['a'] ['a', 'blank']"


def test_changing_the_form(serve):
    site = serve(
        "<% form['a'] = 'x'; form.add_field('c', b'3'); del form['b']; form.list.reverse() %>"
        "<%= form %> <%= form.get('z') %> <%= form['a'].file.read() %> <%= form['a'].is_file %>"
    )
    assert (
        site.get("/?a=1&a=2&b=1").text
        == "{'c': [Field('c', '3')], 'a': [Field('a', 'x')]} None b'x' False"
    )


def test_upload_details(serve):
    site = serve(
        "<% f = form['f'] %><%= f.filename %> <%= f.is_file %> <%= f.is_file() %> <%= f.value %> "
        "<%= f.disposition %> <%= f.disposition_options['name'] %> <%= f.type %> <%= f.file.fileno() > 2 %>"
    )
    reply = site.post(**multipart(("f", r"C:\a;b\é.txt", b"\xff\r\n")))
    assert reply.text == r"C:\a;b\é.txt True True b'\xff\r\n' form-data f text/plain True"


def test_upload_callbacks(serve):
    site = serve(
        "<%\nimport io\nmade = []\ndef make(name=None):\n    made.append((name, io.BytesIO()))\n"
        "    return made[-1][1]\nutil.FieldStorage(req, file_callback=make, field_callback=make)\n%>"
        "<%= [(name, file.getvalue()) for name, file in made] %> <%= form['f'].file is made[0][1] %> <%= form['t'] %>"
    )
    reply = site.post(**multipart(("f", "n.txt", b"1"), ("t", None, b"2")))
    assert reply.text == "[('n.txt', b'1'), (None, b'2')] True 2"


def test_malformed_bodies_get_400_and_no_error_page(serve):
    site = serve(
        {"index.psp": "<% psp.set_error_page('e.psp') %><%= len(form) %>", "e.psp": "page"}
    )
    good = multipart(("a", None, b"1"))
    cases = [
        {**good, "body": good["body"][:-12]},
        {**good, "body": b""},
        {**good, "body": b"--edge\r\n\r\nx\r\n--edge--\r\n"},
        {**good, "body": b"--edge\r\nX: " + b"x" * 1_000_000},
        {**good, "type": "multipart/form-data"},
    ]
    assert [site.post(**case).status for case in cases] == [400] * len(cases)
    assert site.post(**good).text == "1"


def test_form_limits(serve):
    limits = "[limits]\nform_data = 1000\nform_fields = 3\nform_files = 1\nbody = '1 MiB'"
    site = serve({"index.psp": "<%= len(form) %>", "psp.toml": limits})
    text, file = ("a", None, b"1"), ("f", "f", b"x" * 500_000)
    assert site.post("/?q=1", **multipart(text, file)).text == "3"
    refused = [
        site.post(body=b"a=" + b"x" * 999),
        site.post("/?a=1&b=2", b"c=3&d=4"),
        site.get("/?a&b&c&d"),
        site.post(**multipart(text, text, text, text)),
        site.post(**multipart(file, file)),
        site.post(**multipart(("a", None, b"x" * 1001))),
        site.post(body=iter([b"x" * 600_000] * 2), type="text/plain"),
        site.post(body=b"x" * 5_000_000, type="text/plain"),
    ]
    assert [reply.status for reply in refused] == [413] * len(refused)


@pytest.mark.skipif(sys.platform != "linux", reason="reads /proc")
def test_a_gibibyte_upload_takes_little_memory_and_leaves_no_file(serve, tmp_path):
    site = serve(
        "<% import hashlib %><%= hashlib.file_digest(form['f'].file, 'md5').hexdigest() %> "
        "<%= [line.split()[1] for line in open('/proc/self/status') if 'VmHWM' in line][0] %>"
    )
    small = multipart(("f", "f", b"|"))
    before = int(site.post(**small).text.split()[1])
    head, tail = small["body"].split(b"|")
    chunks = [bytes(range(256)) * 4096] * 1023
    digest, after = site.post(body=iter([head, *chunks, tail]), type=small["type"]).text.split()
    expected = hashlib.md5()
    for chunk in chunks:
        expected.update(chunk)
    assert digest == expected.hexdigest()
    assert int(after) - before < 50 * 1024
    assert not list((tmp_path / "tmp").iterdir())

    def open_temporary_files():
        folders = [f"/proc/{pid}/fd" for pid in site.workers() | site.children()]
        links = [os.path.realpath(entry.path) for it in folders for entry in os.scandir(it)]
        return [link for link in links if link.startswith(str(tmp_path / "tmp"))]

    eventually(lambda: not open_temporary_files())


@pytest.mark.parametrize("line_end", [b"\r\n", b"\n"])
def test_parts_without_a_body_and_bare_line_feeds(serve, line_end):
    site = serve("<%= [field.value for field in form.list] %>")
    part = b'--B\nContent-Disposition: form-data; name="a"\n'

    def post(body):
        reply = site.post(
            body=body.replace(b"\n", line_end), type="multipart/form-data; boundary=B"
        )
        return reply.text if reply.status == 200 else reply.status

    assert (
        post(part + b"\n" + part + b"\n--Bold\n" + part + b"\n\n" + part + b"\n--B--")
        == "['', '--Bold', '', '']"
    )
    assert post(part + b"\n--B is it\n--B--") == "['--B is it']"
    assert post(part + b"\nv\r\n--B--\r\n") == (400 if line_end == b"\n" else "['v\\r']")
    assert post(part + part + b"\nv\n--B--") == 400


def test_a_part_has_few_headers_and_parameters(serve):
    site = serve(ITEMS)
    for filler in ("; p{}=1", "\r\nX-{}: 1"):
        names = ('a"' + "".join(map(filler.format, range(n))) + '; z="' for n in (10, 20))
        assert [site.post(**multipart((name, None, b"v"))).status for name in names] == [200, 400]
