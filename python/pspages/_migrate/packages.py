"""Other people's libraries: their names on PyPI, and copies of them within a site."""

import re
from pathlib import Path

from .report import Report
from .unit import Unit

_NAMED_ALIKE = (
    *("chardet", "cherrypy", "django", "docutils", "feedparser", "genshi", "html5lib", "httplib2"),
    *("jinja2", "lxml", "mako", "markdown", "markdown2", "matplotlib", "numpy", "pandas"),
    *("paramiko", "pycurl", "pygments", "pymongo", "pymysql", "pyodbc", "pyparsing", "pytz"),
    *("redis", "reportlab", "requests", "scipy", "simplejson", "six", "sqlalchemy", "sqlobject"),
    *("mechanize", "textile", "xlrd", "xlwt"),
)
# By the name that code imports. A guess here could have a user install a stranger's code.
ON_PYPI = {
    **{name: name for name in _NAMED_ALIKE},
    **dict.fromkeys(("PIL", "Image", "ImageDraw", "ImageFont"), "Pillow"),
    **dict.fromkeys(("BeautifulSoup", "bs4"), "beautifulsoup4"),
    **dict.fromkeys(("MySQLdb", "_mysql"), "mysqlclient"),
    **dict.fromkeys(("pg", "pgdb"), "PyGreSQL"),
    "Bio": "biopython",
    "Cheetah": "CT3",
    "Crypto": "pycryptodome",
    "OpenSSL": "pyOpenSSL",
    "cgi": "legacy-cgi",
    "crypt": "legacycrypt",
    "dateutil": "python-dateutil",
    "google.protobuf": "protobuf",
    "ldap": "python-ldap",
    "memcache": "python-memcached",
    "mysql.connector": "mysql-connector-python",
    "psycopg2": "psycopg2-binary",
    "pylab": "matplotlib",
    "serial": "pyserial",
    "yaml": "PyYAML",
}
# A site's own wrapper of the same name has none of these.
_SIGNS_OF_A_RELEASE = re.compile(
    r"(?im)^(__version__|__license__|version_info|version)\s*=|copyright"
)


def fold_copies(units: list[Unit], report: Report) -> list[Path]:
    """Returns the copies."""
    copies = {}
    for unit in units:
        is_package = unit.path.name == "__init__.py"
        path: Path = unit.path.parent if is_package else unit.path
        package = ON_PYPI.get(path.name.removesuffix(".py"))
        if package and not unit.is_page and _SIGNS_OF_A_RELEASE.search(unit.python):
            copies[path] = package
            if unit.path in report.scripts:
                report.scripts.add(path)
    for path, package in copies.items():
        if copies.keys().isdisjoint(path.parents):
            advice = f"is a copy of a library; delete it, and use {package} from PyPI"
            report.fold(path, advice + (", as bs4" if path.stem == "BeautifulSoup" else ""))
    return list(copies)
