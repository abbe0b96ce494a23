"""Text in and out in charsets other than UTF-8, and multipart's odd corners."""

import random
from urllib.parse import quote

import pytest
from harness import URLENCODED, eventually, multipart

SHOW = "<%= ascii([(field.name, field.filename or field.value) for field in form.list]) %>"


def part(head, content):
    body = b"--Q\r\n" + head + b"\r\n\r\n" + content + b"\r\n--Q--\r\n"
    return {"body": body, "type": "multipart/form-data; boundary=Q"}


def test_the_order_in_which_charsets_count(serve):
    own = "<% req.content_type = 'text/html; charset=windows-1251' %>"
    site = serve({"psp.toml": 'encoding = "koi8-r"', "index.psp": SHOW, "own.psp": own + SHOW})
    greek = URLENCODED + "; charset=iso-8859-7"
    for path, body, kind, text in [
        ("/own.psp", "a=%E1&_charset_=windows-1255", greek, "\N{GREEK SMALL LETTER ALPHA}"),
        ("/own.psp", "a=%E1&_charset_=windows-1255", URLENCODED, "ב"),
        ("/own.psp", "a=%C3%AB", URLENCODED, "ë"),
        ("/own.psp", "a=%C3%AB", URLENCODED + "; charset=US-ASCII", "ë"),
        ("/own.psp", "a=%E6", URLENCODED + "; charset=utf-8", "ж"),
        ("/own.psp?a=%E6", "", greek, "ж"),
        ("/index.psp", "a=%E6", URLENCODED, "Ф"),
    ]:
        assert site.post(path, body, kind).text.startswith(f"[('a', {text!a})"), (path, body)


def test_a_late_charset_field_counts_for_names_too(serve):
    sent = multipart(("NAME", "FILE", b"x"), ("_charset_", None, b"Shift_JIS"))
    # The second byte of this character is a backslash.
    sent["body"] = (
        sent["body"].replace(b"NAME", "表".encode("sjis")).replace(b"FILE", b"\x95\\.txt")
    )
    assert serve(SHOW).post(**sent).text == ascii([("表", "表.txt"), ("_charset_", "Shift_JIS")])


def test_part_headers(serve):
    site = serve({"index.psp": SHOW, "raw.psp": "<%= form['a'].file.read().hex() %>"})
    start = b"Content-Disposition: form-data;"
    for rest, content, expected in [
        (b'\r\n\tname="a"', b"x", ("a", "x")),
        (b'name="a"\r\nContent-Type: text/plain;\r\n charset=cp1251', b"\xe6", ("a", "ж")),
        (b'name="a%22%20"; filename="%22%41"', b"", ('a"%20', '"%41')),
        (b"name=a; filename*=UTF-8'de'%E2%82%AC", b"", ("a", "€")),
        (b"name=a; filename=b; filename*=nonsense''c", b"", ("a", "b")),
    ]:
        assert site.post(**part(start + rest, content)).text == ascii([expected])
    assert site.post("/raw.psp", **part(start + b"name=a", b"\x89\xff\0")).text == "89ff00"
    assert site.post(**part(start + b"name=a\r\nno header", b"")).status == 400


def test_a_boundary_may_fall_anywhere_in_a_chunk(serve):
    site = serve("<%= [len(field.value) for field in form.list] %>")
    filler = bytes(random.Random(1).choices(b"\r\n-ed", k=1 << 16)).replace(b"--e", b"...")
    for size in range((1 << 16) - 150, 1 << 16):
        sent = multipart(("a", "f", filler[:size]), ("b", None, b"\r\n--edg"))
        assert site.post(**sent).text == f"[{size}, 7]"


@pytest.mark.parametrize(
    ("label", "codec", "text"),
    [
        ("windows-874", "cp874", "ไทย€é"),
        ("x-sjis", "sjis", "日本"),
        ("unicodefffe", "utf-16-be", "é"),
    ],
)
def test_labels_that_only_browsers_know(serve, label, codec, text):
    reply = serve(f"<% req.content_type = 'text/html; charset={label}' %>{text}").get()
    assert reply.body == text.encode(codec, "xmlcharrefreplace")


@pytest.mark.parametrize(
    ("charset", "text"),
    [("windows-1251", "Привет"), ("Shift_JIS", "日本語"), ("iso-2022-jp", "日本")],
)
@pytest.mark.parametrize("way", ["", "method=post", "method=post enctype=multipart/form-data"])
def test_a_browser_s_form_comes_back(serve, browser, charset, text, way):
    site = serve(
        f"<% req.content_type = 'text/html; charset={charset}' %><h1><%: form.get('a') %></h1>"
        f"<form {way}><input name=a value={text}></form>"
    )
    browser.get(f"http://127.0.0.1:{site.port}/")
    browser.execute_script("document.forms[0].submit()")
    eventually(lambda: browser.heading() == text)


def test_a_browser_keeps_text_as_text(serve, browser):
    site = serve("""<% req.content_type = 'text/plain; name="é.txt"' %><h1>é</h1>""")
    browser.get(f"http://127.0.0.1:{site.port}/")
    assert browser.execute_script("return document.body.innerText") == "<h1>é</h1>"


def test_a_browser_s_cookies(serve, browser):
    site = serve(
        "<% from mod_python import Cookie %><h1><%= getattr(Cookie.get_cookie(req, 'é'), 'value', '') %></h1>"
        "<% Cookie.add_cookie(req, 'é', form['v'], max_age=3600.0) %>"
    )
    for _ in range(2):
        browser.get(f"http://127.0.0.1:{site.port}/?v={quote('Zoë')}")
    assert browser.heading() == "Zoë"
    assert "é=Zoë" in browser.execute_script("return document.cookie")
    assert any("expiry" in cookie for cookie in browser.get_cookies())
    browser.delete_all_cookies()
