"""Server-side includes."""

import pytest

SETTINGS = """ssi = true
location = [{ path = "/closed", deny = true }, { path = "/staff", access_handler = "guard" }]"""
FILES = {
    "psp.toml": SETTINGS,
    "guard.py": "def accesshandler(req):\n    return 0 if 'Key' in req.headers_in else 403",
    "d/helper.py": "answer = 42",
    "d/a b.html": "text",
    "d/menu.inc": "menu",
    "d/code.inc": "<% secret = 1 %>",
    "d/_inner.shtml": '<!--#echo var="who" -->',
    "d/_set.shtml": '<!--#set var="v" value="inner" -->',
    "page.psp": "<% req.content_type = req.headers_out['Content-Type'] = 'text/plain' %><%= form['n'] %>",
    "fails.psp": "<% psp.set_error_page('page.psp'); 1 / 0 %>",
    "closed/a.txt": "secret",
    "staff/a.txt": "secret",
    "db.php": "secret",
}
WORKING = {
    '<!--#include file="_set.shtml" --><!--#echo var="v" --><!--#include virtual="/page.psp?a=1&amp;n=2" -->': "inner2",
    """<!--#python exec="\nimport helper\nfilter.write('n=')\n" --><!--#python eval='helper.answer'-->""": "n=42",
    '<!--#python eval="filter.req.uri" eval="None" eval="\\"!\\"" -->': "/d/0.shtml!",
    '<!--#include file="a b.html" --><!--#include virtual=menu.inc -->': "textmenu",
    '<!--#include virtual="/page.psp?n=1" --><!--#python eval="filter.req.form[\'n\']" -->': "1<",
    '<!--#set var="who" value="${DOCUMENT_NAME}\\$" --><!--#include file="_inner.shtml" -->': "0.shtml$",
    '<!--#echo var="QUERY_STRING_UNESCAPED" encoding="url" var="QUERY_STRING_UNESCAPED" -->': "n=&lt;n=%3C",
    '<!-- # kept --><!--#echo var="nothing" -->': "<!-- # kept -->(none)",
}
FAILING = {
    '\n<!--#exec cmd="ls" -->': "0.shtml:2: #exec is not one of",
    '<!--#echo var="a"': "0.shtml:1: #echo needs attributes",
    '<!--#set value="a" -->': "#set needs `var`",
    '\n<!--#python exec="\n1 / 0" -->': '0.shtml", line 3',
    '\n\n<!--#python exec="\ndef f():\n  1 / 0\nf()" -->': 'shtml", line 5, in f',
    '\n\n\n<!--#python exec="\n\n1 /" -->': 'shtml", line 6',
    '<!--#include file="../page.psp" -->': "cannot leave its folder",
    '<!--#include virtual="0.shtml" -->': "more than 10",
    '<!--#include virtual="/fails.psp?n=1" -->': "answers 500",
    '<!--#include virtual="/closed/a.txt" -->': "/closed/a.txt answers 403",
    '<!--#include virtual="/staff/a.txt" -->': "/staff/a.txt answers 403",
    '<!--#include virtual="/db.php" -->': "/db.php answers 404",
    '<!--#include file="code.inc" -->': "code.inc answers 404",
}


def test_elements(serve, isolation):
    site = serve(FILES)
    for page, expected in WORKING.items():
        (site.root / "d/0.shtml").write_text(page)
        reply = site.get("/d/0.shtml?n=%3C")
        assert (reply.text, reply.headers["Content-Type"]) == (expected, "text/html"), page


def test_what_cannot_be_done_is_a_500_that_says_why(serve):
    site = serve(FILES)
    for page, cause in FAILING.items():
        (site.root / "d/0.shtml").write_text(page)
        reply = site.get("/d/0.shtml")
        assert reply.status == 500 and "secret" not in reply.text, page
        site.wait_for_log(cause)


def test_a_guard_may_admit_an_include(serve):
    site = serve(FILES | {"a.shtml": '<!--#include virtual="/staff/a.txt" -->'})
    assert site.get("/a.shtml", {"Key": "1"}).text == "secret"
    assert site.get("/d/_inner.shtml").status == 404


@pytest.mark.parametrize(
    ("saved", "sent"),
    [("utf-8", "utf-8"), ("utf-8-sig", "utf-8"), ("utf-16", "utf-8"), ("cp1251", "cp1251")],
)
def test_files_as_they_are_saved(serve, saved, sent):
    page = (
        'ж<!--#set var="a" value="ж" --><!--#python exec="\r\nn = 1\r\n" --><!--#echo var="a" -->'
    )
    site = serve({"psp.toml": "ssi = true", "a.shtml": page.encode(saved)})
    assert site.get("/a.shtml").body == "жж".encode(sent)
