"""A page that mod_python compiles gives the same text here."""

import json
import subprocess
from pathlib import Path

import pspages
import pytest
import random_pages
from harness import ROOT, missing, write


@pytest.mark.parametrize("seed", range(4))
def test_random_pages_match_mod_python(tmp_path, seed):
    found = list(Path("/usr/lib/python3/dist-packages/mod_python").glob("_psp.*.so"))
    library = found[0] if found else missing("Debian's libapache2-mod-python")
    pages = {
        f"{n}.psp": page
        for n, page in enumerate(random_pages.pages(random_pages.classic, 2500, seed))
    }
    site = write(tmp_path / "site", {**pages, "part.inc": "(<%= n %>\\t<%\nif n:\n%>in"})
    scanner = ROOT / "tests/support/reference_scanner.py"
    command = ["/usr/bin/python3", scanner, library, site, tmp_path / "out.json"]
    subprocess.run(command, check=True, stdout=subprocess.DEVNULL)
    outputs = json.loads((tmp_path / "out.json").read_text())
    valid = {name: text for name, text in outputs.items() if text is not None}
    assert len(valid) > 700
    environment = pspages.Environment(site)
    for name in sorted(valid, key=lambda name: len(pages[name])):
        assert environment.get_template(name).render() == valid[name], repr(pages[name])
