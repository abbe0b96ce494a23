"""Points out the imports that will fail, and what to install or use instead."""

import sys

from ..modules import is_installed
from ..packages import ON_PYPI
from .job import Job
from .library import MOVED_NAMES, new_module
from .scopes import Import, top_level
from .tree import is_guarded

# For imports that cannot be found. Whole phrases, to follow "is not installed; ".
REPLACEMENTS = {
    "BeautifulSoup": "install beautifulsoup4 and import bs4",
    "Image": "install Pillow and import it from PIL",
    "ImageDraw": "install Pillow and import it from PIL",
    "ImageFont": "install Pillow and import it from PIL",
    "Numeric": "use numpy",
    "_mysql": "install mysqlclient and import it from MySQLdb",
    "cElementTree": "use xml.etree.ElementTree",
    "cgi": "install legacy-cgi, or use `form`",
    "cgitb": "remove it: `psp serve --dev` shows tracebacks",
    "cx_Oracle": "use oracledb",
    "elementtree": "use xml.etree.ElementTree",
    "htmllib": "use html.parser",
    "imp": "use importlib",
    "mimetools": "use email",
    "mx": "use datetime in place of mx.DateTime",
    "new": "use types",
    "popen2": "use subprocess",
    "psycopg": "install psycopg, whose version 3 differs from version 1",
    "pysqlite2": "use sqlite3",
    "rfc822": "use email",
    "sgmllib": "use html.parser",
    "simplejson": "use json",
    "sqlite": "use sqlite3",
    "whrandom": "use random",
}


def is_library(name: str) -> bool:
    return name in ON_PYPI or name in REPLACEMENTS


def advise_on_imports(job: Job) -> None:
    modules = job.survey.modules
    for each in job.scopes.imports:
        name = top_level(each.module)
        if not name or name == "mod_python" or modules.finds(name, job.unit.path):
            continue
        if is_installed(name) or new_module(name) is not None or each.target in MOVED_NAMES:
            continue
        if is_guarded(each.statement, "ImportError"):
            continue
        used = job.survey.members_used(name, job.unit.path)
        if used and all(f"{name}.{member}" in MOVED_NAMES for member in used):
            continue
        folders = [modules.name_of(folder) for folder in modules.holders(name)]
        # Its own changes to sys.path, or its being run inside its project, may lead there.
        if folders and job.unit.path in modules.scripts:
            continue
        if folders and ("sys.path" in job.unit.python or not is_library(name)):
            advice = f"`{name}` is in {' and '.join(folders)}; add the right folder to python_path"
            job.note(each.item, advice, "review" if "sys.path" in job.unit.python else "breaks")
            continue
        package = ON_PYPI.get(name) or ON_PYPI.get(_first_two_names(each))
        if package and job.unit.path not in modules.scripts:
            job.changes.packages.add(package)
        unknown = "if it is the site's own, add its folder to python_path"
        advice = REPLACEMENTS.get(name, f"install {package}" if package else unknown)
        version = "{}.{}".format(*sys.version_info)
        job.note(each.item, f"`{name}` is not installed for Python {version}; {advice}", "breaks")


def _first_two_names(item: Import) -> str:
    """For the packages that share a first name."""
    return ".".join(f"{item.module}.{item.member}".split(".")[:2])
