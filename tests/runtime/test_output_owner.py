"""Output goes to the page that asks for it, and to no other."""

import asyncio
import contextvars
import io
import threading
from concurrent.futures import ThreadPoolExecutor

import pspages
import pytest
from greenlet import greenlet
from harness import write
from pspages import Environment, Template


def modern(page):
    return Template(page, syntax="modern")


@pytest.mark.parametrize("optimize", ["true", "false"])
@pytest.mark.parametrize(
    "body",
    [
        "<b><%= name %></b>",
        "<% for letter in [name]: %><%= letter %><% end %>",
        "<%= name %>,<%= name.__class__ %>",
        "<% req.write(name) %>",
        "<% PSP(req, string=name).run() %>",
    ],
)
def test_a_cached_component_refuses_another_request(tmp_path, body, optimize):
    environment = Environment(
        write(tmp_path, {"psp.toml": f'syntax = "modern"\noptimize = {optimize}'})
    )
    page = environment.from_string(
        f"<% def badge(name): %>{body}<% end %><% cache.setdefault(0, badge)(who); meanwhile() %>"
    )
    cache, failures = {}, []

    def visit():
        with ThreadPoolExecutor() as pool:
            failures.append(
                pool.submit(page.render, who="bob", cache=cache, meanwhile=int).exception()
            )

    assert page.render(who="ann", cache=cache, meanwhile=visit) == page.render(
        who="ann", cache={}, meanwhile=int
    )
    assert "belongs to another request's page" in str(failures[0])


def test_a_cached_component_cannot_end_another_request():
    page = modern("<% def send(value): psp.json(value) %><% meanwhile(send) %>ann")
    other = modern("<% send('bob') %>")

    def visit(send):
        with ThreadPoolExecutor() as pool, pytest.raises(RuntimeError, match="another request"):
            pool.submit(other.render, send=send).result()

    assert page.render(meanwhile=visit) == "ann"


def test_a_component_writes_to_a_template_that_its_page_renders():
    inner = modern("(<% badge() %><%= capture(badge) %>)")
    page = modern(
        "<% def badge(): %>a<% req.write('b') %><% end %>[<%= inner.render(badge=badge) %>]"
    )
    assert page.render(inner=inner) == "[(abab)]"


def test_a_template_can_be_lent_its_callers_req_or_a_file_that_writes_there():
    inner = modern("<%= 'x' * size %><% req.flush() %>.")
    lending = modern("[<% inner.render(req=req, size=1) %>]")
    sink = modern(
        "<% class File:\n  def write(self, text): req.write(text) %>[<% inner.render_to(File(), size=2) %>]"
    )
    direct = modern("[<% inner.render_to(req, size=3) %>]")
    assert [page.render(inner=inner) for page in (lending, sink, direct)] == [
        "[x.]",
        "[xx.]",
        "[xxx.]",
    ]


def test_a_pages_own_thread_writes_to_it_while_others_are_served():
    page = modern(
        "<% def badge(): %><b></b><% end %><% thread = Thread(target=badge); thread.start(); thread.join() %>"
    )
    assert (
        modern("<%= raw(page.render(Thread=Thread)) %>").render(page=page, Thread=threading.Thread)
        == "<b></b>"
    )


@pytest.mark.parametrize("context", [contextvars.Context, contextvars.copy_context])
def test_each_greenlet_has_its_own_request(context):
    assert modern("<% pass %>").render() == ""
    page = modern(
        "<% def title(): %><% switch() %><%= who %><% switch() %><% end %><% switch() %>[<%= capture(title) %>]"
    )
    main, pages = greenlet.getcurrent(), []
    visits = [
        greenlet(lambda who=who: pages.append(page.render(who=who, switch=main.switch)))
        for who in "abc"
    ]
    for visit in visits:
        visit.gr_context = context()
    for visit in visits * 4:
        visit.switch()
    assert pages == ["[a]", "[b]", "[c]"]
    with pytest.raises(RuntimeError, match="not serving"):
        pspages.capture(int)


def test_a_pages_own_greenlet_may_capture():
    page = modern(
        "<% def b(): %>b<% end %><% def a(): %>a<%= capture(b) %><% end %>[<%= greenlet(capture).switch(a) %>]"
    )
    assert page.render(greenlet=greenlet) == "[ab]"


def test_a_task_that_outlives_its_page_has_no_request():
    async def later():
        with pytest.raises(RuntimeError, match="not serving"):
            pspages.capture(int)
        return "done"

    async def main():
        tasks = []
        modern("<% tasks.append(start()) %>").render(
            tasks=tasks, start=lambda: asyncio.create_task(later())
        )
        return await tasks[0]

    assert asyncio.run(main()) == "done"


@pytest.mark.parametrize(
    ("charset", "text"), [("iso-8859-1", "é"), ("koi8-r", "ж"), ("shift_jis", "日")]
)
def test_captured_bytes_leave_the_text_beside_them_whole(serve, charset, text):
    both = f"<% def both(): %>{text}<% req.write({text.encode(charset)!r}) %><% end %>"
    site = serve(
        f'<% req.content_type = "text/html; charset={charset}" %>{both}<% both() %>|<%= capture(both) %>'
    )
    assert site.get().body.decode(charset) == f"{text * 2}|{text * 2}"


def test_rendered_bytes_leave_the_text_beside_them_whole():
    page, file = Template("ж<% req.write(b'\\xe9') %>ж<% req.flush() %>"), io.StringIO()
    page.render_to(file)
    assert (page.render(), file.getvalue()) == ("жéж", "жéж")


PARTS = {
    "<% psp.only_block('b') %>no<%@ block name=\"b\" %>1<%@ endblock %>no": "1",
    "no<% psp.json(1) %>": "1",
    "no<% capture(psp.json, 1) %>": "1",
    "no<% psp.download('one.txt') %>": "1",
    "no<% req.internal_redirect('/one.txt') %>no": "1",
    "no<% req.internal_redirect('/nested.shtml') %>": "(1)",
}


@pytest.mark.usefixtures("isolation")
def test_an_included_page_replaces_only_its_own_output(serve):
    files = {f"{n}.psp": part for n, part in enumerate([*PARTS, "<% psp.events('1'.split()) %>"])}
    site = serve({
        "psp.toml": "ssi = true",
        "a.shtml": 'head <!--#include virtual="/${QUERY_STRING}.psp" --> foot',
        "nested.shtml": '(<!--#include virtual="/1.psp" -->)',
        "streaming.shtml": '<!--#include file="flush.psp" --><!--#include virtual="/a.shtml?$QUERY_STRING" -->',
        "flush.psp": "<% req.flush() %>",
        "one.txt": "1",
        **files,
    })  # fmt: skip
    for n, shown in enumerate(PARTS.values()):
        reply = site.get(f"/a.shtml?{n}")
        assert (reply.text, reply.headers.get_content_type()) == (f"head {shown} foot", "text/html")
        assert "Content-Disposition" not in reply.headers
        assert site.get(f"/streaming.shtml?{n}").text == reply.text
    assert site.get(f"/a.shtml?{len(PARTS)}").status == 500
    site.wait_for_log("an event stream cannot be a part of another document")


def test_only_block_means_the_blocks_of_its_own_page():
    block = '<%@ block name="b" %>{}<%@ endblock %>'.format
    files = {
        "page.psp": '<% mail = PSP(req, "_mail.psp").render() %><% psp.only_block("b") %>no'
        + block("sent <%= mail %>"),
        "_mail.psp": '<% psp.only_block("b") %>no' + block("Dear Ann"),
    }
    assert Environment(files).get_template("page.psp").render() == "sent Dear Ann"
