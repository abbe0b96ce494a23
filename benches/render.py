"""Rendering and compiling, beside other template engines. Arguments choose among the pages."""

import sys
from collections.abc import Callable
from functools import partial
from typing import Any

import jinja2
import mako.lookup
import mako.template
import minijinja
import pspages
from measure import WORKLOADS, check_same, median_times, report
from render_data import DATA
from wheezy.html.utils import escape_html
from wheezy.template import CoreExtension, Engine, FileLoader


def renderers(name: str) -> dict[str, Callable[[], str]]:
    data, jinja_name = DATA[name], f"{name}.{'txt' if name == 'ints' else 'html'}"
    options: dict[str, Any] = {
        "trim_blocks": name not in ("ints", "strings"),
        "keep_trailing_newline": True,
    }
    jinja = jinja2.Environment(
        loader=jinja2.FileSystemLoader(WORKLOADS / "jinja"),
        autoescape=name != "ints",
        auto_reload=False,
        **options,
    )
    sources = {path.name: path.read_text() for path in (WORKLOADS / "jinja").iterdir()}
    mini = minijinja.Environment(templates=sources, **options)
    lookup = mako.lookup.TemplateLookup([WORKLOADS / "mako"], filesystem_checks=False)
    wheezy = Engine(loader=FileLoader([str(WORKLOADS / "wheezy")]), extensions=[CoreExtension()])
    wheezy.global_vars["h"] = escape_html
    ours = pspages.Environment(WORKLOADS / "psp")
    engines: dict[str, Callable[[], str]] = {
        "pspages": partial(ours.get_template(f"{name}.psp").render, data),
        "Jinja2": partial(jinja.get_template(jinja_name).render, **data),
        "Mako": partial(lookup.get_template(f"{name}.mako").render, **data),
        "MiniJinja": partial(mini.render_template, jinja_name, **data),
        "wheezy.template": partial(wheezy.get_template(f"{name}.html").render, data),
    }
    if name == "line":
        engines["pspages"] = partial(ours.get_template("line.psp").render, **data)
    if name == "rows":
        del engines["MiniJinja"]  # It has its own way to write a whole float.
    return engines


def long_page(echo: str, loop: str, end: str, size: int = 100_000) -> str:
    section = (
        f"<section>\n<h2>{echo.format('title')}</h2>\n<p>{'Some text around the tags. ' * 6}</p>\n"
        f"<ul>\n{loop}<li>{echo.format('item.real')} of {echo.format('total')}</li>\n"
        f"{end}</ul>\n</section>\n"
    )
    return section * (size // 300)


PSP_SYNTAX = ("<%= {} %>", "<% for item in items: -%>\n", "<% end -%>\n")


def compilers() -> dict[str, Callable[[], Any]]:
    jinja = long_page("{{{{ {} }}}}", "{% for item in items %}\n", "{% endfor %}\n")
    return {
        "pspages": partial(pspages.Template, long_page(*PSP_SYNTAX)),
        "Jinja2": partial(jinja2.Template, jinja, trim_blocks=True, keep_trailing_newline=True),
        "Mako": partial(
            mako.template.Template, long_page("${{{}}}", "% for item in items:\n", "% endfor\n")
        ),
    }


def main() -> None:
    titles = {
        "ints": "Render a 1000 x 10 table of ints, raw",
        "strings": "Render a 1000 x 10 table of strings, escaped",
        "shop": "Render a shop page: layout, include, helpers, attributes, conditions",
        "objects": "Render 50 objects: attributes, a nested one, a condition, 100-character texts",
        "rows": "Render 100 dict rows: int, str, Decimal, float, date, None",
        "calls": "Render a def that is called for each of 50 rows",
        "cards": "Render a layout, and ten calls of an imported component that calls a method",
        "line": "Render one line with one variable, passed as a keyword",
        "item": "Render one list item with a condition and two attributes",
        "notice": "Render two lines with a condition",
        "greeting": "Render one line that calls a method",
    }
    for name in sys.argv[1:] or titles:
        title, work = titles[name], renderers(name)
        check_same(title, {engine: render() for engine, render in work.items()})
        report(title, median_times(work))
    if sys.argv[1:]:
        return
    title, compiling = "Compile a 100 KB page", compilers()
    data = {"title": "t", "items": [1, 2], "total": 2}
    check_same(title, {engine: make().render(**data) for engine, make in compiling.items()})
    report(title, median_times(compiling, turns=15))


if __name__ == "__main__":
    main()
