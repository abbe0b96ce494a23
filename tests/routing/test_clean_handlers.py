"""`clean_urls` with the extensions that a handler takes."""

import pytest

SETTINGS = (
    'clean_urls = true\n[[location]]\npath = "/app"\nextensions = [".page"]\nhandler = "frame"\n'
)
FILES = {
    "frame.py": "def handler(req):\n    req.write('framed' + req.path_info)\n    return 0",
    "other.py": "def handler(req):\n    req.write('other')\n    return 0",
    "guard.py": "def accesshandler(req):\n    return 403",
    "app/about.page": "raw",
}


def test_only_where_the_handler_takes_the_file(serve):
    files = {"plain.page": "raw", "app/.a.page": "", "app/both.page": "", "app/both.psp": "page"}
    settings = SETTINGS + '[[location]]\npath = "/plain"\ndeny = true'
    site = serve(FILES | files | {"psp.toml": settings, "free.page": "raw"})
    assert site.get("/app/about").text == "framed"
    assert site.get("/app/about/more").text == "framed/more"
    assert site.get("/app/both").text == "page"
    assert site.get("/free").status == 404 and site.get("/plain.page").text == "raw"
    assert site.get("/app/.a").status == site.get("/app/.a.page").status


@pytest.mark.parametrize(
    "rule",
    [
        '[[location]]\npath = "/app/about"\ndeny = true',
        '[[location]]\npath = "/app/about"\naccess_handler = "guard"',
        '[[location]]\npath = "/app/about.page"\ndeny = true',
        '[[location]]\npath = "/"\nfiles = "[.]page$"\nallow_from = ["192.0.2.1"]',
        '[[location]]\npath = "/"\ndeny = true\n[[location]]\npath = "/app/about"\ndeny = false',
        '[[redirect]]\npattern = "[.]page$"\nstatus = 403',
    ],
)
def test_a_guard_holds_for_both_spellings(serve, rule):
    site = serve(FILES | {"psp.toml": SETTINGS + rule})
    assert site.get("/app/about.page").status == 403
    assert site.get("/app/about").status in (403, 404)


@pytest.mark.parametrize(("handler", "answer"), [("[]", "framed"), ('"other"', "other")])
def test_a_location_for_the_clean_url_takes_no_handler_away(serve, handler, answer):
    settings = f'{SETTINGS}[[location]]\npath = "/app/about"\nhandler = {handler}'
    site = serve(FILES | {"psp.toml": settings})
    assert [site.get("/app/about").text, site.get("/app/about.page").text] == [answer, "framed"]
