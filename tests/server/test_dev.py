"""psp serve --dev."""

import os
import shutil

import pytest
from harness import eventually, write

pytestmark = pytest.mark.usefixtures("isolation")

CODE_ID = "<% import seen; seen.codes.append(sys._getframe().f_code) %><%= len({*map(id, seen.codes)}) %>|"


def shown(site, path="/", headers=None):
    return site.get(path, headers).text.partition("<script")[0]


def test_every_change_shows_on_the_next_request(serve):
    files = {
        "index.psp": '<%@ extends file="_b.psp" %><% import lib %>'
        '<%@ block name="x" %><%@ include file="a.inc" %><%= lib.X %><%= "<" %><%@ endblock %>',
        "_b.psp": '0<%@ block name="x" %><%@ endblock %>', "a.inc": "0", "lib.py": "from deep import X",
        "deep.py": "X = 0", "a.css": "0",
    }  # fmt: skip
    site = serve(files, "--dev")
    for digit in "123":
        assert shown(site) == str(int(digit) - 1) * 3 + "<"
        for name in ("_b.psp", "a.inc", "deep.py", "a.css"):
            path = site.root / name
            before = path.stat()
            # In place with the old time, or by rename, as editors do.
            draft = path.with_suffix(".new") if digit == "2" else path
            draft.write_text(files[name].replace("0", digit))
            os.utime(draft, ns=(before.st_atime_ns, before.st_mtime_ns))
            draft.replace(path)
        assert site.get("/a.css").text == digit
    write(site.root, {"psp.toml": "autoescape = true", "new/deep/p.psp": "new"})
    assert [shown(site), shown(site, "/new/deep/p.psp")] == ["333&lt;", "new"]
    shutil.rmtree(site.root / "new")
    assert site.get("/new/deep/p.psp").status == 404


def test_only_dependent_pages_recompile(serve):
    site = serve(
        {
            "index.psp": CODE_ID,
            "b.psp": '<%@ include file="b.inc" %>',
            "b.inc": "1",
            "seen.py": "codes = []",
        },
        "--dev",
    )
    assert [shown(site), shown(site, "/b.psp")] == ["1|", "1"]
    write(site.root, {"b.inc": "2"})
    assert [shown(site, "/b.psp"), shown(site)] == ["2", "1|"]


@pytest.mark.parametrize("name", ["index.psp", "lib.py", "psp.toml"])
def test_a_syntax_error_is_shown_and_the_fix_recovers(serve, name):
    files = {
        "index.psp": "<% import lib; session['n'] = session.get('n', 0) + 1 %><%= session['n'] %>",
        "lib.py": "",
        "psp.toml": "",
    }
    site = serve({**files, name: "<%= ("}, "--dev")
    cookie = None
    for count in "12":
        reply = site.get(headers=cookie)
        assert reply.status == 500 and f"{name}:1" in reply.text and "reload.js" in reply.text
        write(site.root, files)
        reply = site.get(headers=cookie)
        cookie = cookie or reply.cookie
        assert reply.text.startswith(count)
        write(site.root, {name: "<%= ("})


def test_the_script_goes_only_into_html_and_only_in_dev(serve):
    files = {
        "index.psp": "<body>é</BODY>",
        "a.html": "a",
        "s.psp": "a<% req.flush() %>",
        "j.psp": "<% req.content_type = 'application/json' %>1",
    }
    site = serve(files, "--dev")
    assert site.get().text.endswith("</script></BODY>")
    assert ["reload.js" in site.get(path).text for path in ("/a.html", "/s.psp", "/j.psp")] == [
        True,
        True,
        False,
    ]
    production = serve(files)
    assert (production.get().text, production.get("/__psp__/reload.js").status) == (
        files["index.psp"],
        404,
    )


FAILING = {
    "index.psp": "<% psp.set_error_page('_e.psp'); form['q'] %>\n<%@ include file=\"a.inc\" %>",
    "a.inc": "<i>\n<% raise KeyError('<b>first') %>",
    "_e.psp": "<%= {}.has_key(1) %>",
}


def test_the_error_page(serve):
    text = serve(FAILING, "--dev").get("/?q=%3Cu%3E", {"X-Test": "<s>"}).text
    expected = [
        "AttributeError", "psp migrate", "_e.psp:1", "Error-page chain: index.psp", "&lt;b&gt;first", "a.inc:2",
        "included from index.psp:2", 'class="marked">&lt;% raise', "&lt;u&gt;", "&lt;s&gt;", "GET /?q=",
    ]  # fmt: skip
    assert [part for part in expected if part not in text] == []
    assert not any(tag in text for tag in ("<b>first", "<u>", "<s>", "<i>"))


@pytest.mark.parametrize("flags", [[], ["--public-errors"]])
def test_errors_and_source_are_for_loopback_clients(serve, flags):
    site = serve(FAILING, "--dev", *flags)
    assert "_psp_write" in site.get("/index.psp_").text
    for path in ("/?q", "/index.psp_"):
        assert ("_e.psp" in site.get(path, {"Host": "example.org"}).text) == bool(flags)
        assert ("_e.psp" in site.get(path, {"X-Forwarded-For": "192.0.2.1"}).text) == bool(flags)


@pytest.mark.parametrize("flags", [[], ["--poll"]])
def test_the_browser_reloads_itself(serve, browser, flags):
    page = '<link rel="stylesheet" href="a.css"><% open("hits.log", "a").write("."); open("chart.svg", "a").write(".") %><h1>{}</h1>'
    site = serve({"index.psp": page.format("one"), "a.css": ""}, "--dev", *flags)
    browser.get(f"http://127.0.0.1:{site.port}/")
    for content, heading in [
        (page.format("two"), "two"),
        ("<%= 1 / 0 %>", "division by zero"),
        (page.format("three"), "three"),
    ]:
        write(site.root, {"index.psp": content})
        eventually(lambda: browser.heading() == heading)  # noqa: B023
    write(site.root, {"a.css": "h1 { color: rgb(1, 2, 3) }"})
    eventually(lambda: browser.heading("getComputedStyle(h1).color") == "rgb(1, 2, 3)")
    # Writing its own files did not set the page reloading.
    assert len((site.root / "hits.log").read_text()) < 10


def test_fragments_and_ten_open_pages_do_not_use_up_the_connections(serve, browser):
    frames = "".join(f'<iframe src="row.psp?{n}"></iframe>' for n in range(10))
    site = serve({"index.psp": f"<h1></h1>{frames}", "row.psp": "<p>old</p>"}, "--dev")
    browser.get(f"http://127.0.0.1:{site.port}/")
    swaps = """for (let n = 0; n < 10; n++) {
        const html = await (await fetch("row.psp")).text();
        document.querySelector("h1").append(document.createRange().createContextualFragment(html));
    }
    arguments[0](document.querySelector("h1").innerHTML)"""
    assert browser.execute_async_script(f"(async () => {{{swaps}}})()") == "<p>old</p>" * 10
    write(site.root, {"row.psp": "<p>new</p>"})
    shown = "Array.from(frames, frame => frame.document.body.innerText).join('')"
    eventually(lambda: browser.heading(shown) == "new" * 10)


def test_the_whole_folder_may_be_replaced(serve):
    files = {"index.psp": "<%= open('a.txt').read() %>", "a.txt": "old"}
    site = serve(files, "--dev")
    assert shown(site) == "old"
    new = write(site.root.with_name("new"), {**files, "a.txt": "new"})
    shutil.rmtree(site.root)
    new.rename(site.root)
    assert shown(site) == "new"
