"""Directives whose counterpart in psp.toml holds for the whole site."""

import ast
import codecs
import re
import warnings
from pathlib import Path, PurePosixPath

from ..report import Report
from .layout import Layout
from .locations import Table
from .patterns import Unsupported
from .scopes import Scope
from .syntax import Directive

_TLS = {"sslcertificatefile": "cert", "sslcertificatekeyfile": "key"}
_LOGS = ("customlog", "transferlog")
SITE_WIDE_DIRECTIVES = (
    "directoryindex",
    "errordocument",
    "adddefaultcharset",
    "pythonpath",
    *_TLS,
    *_LOGS,
)

# From Python's name for an encoding to the web's.
_CHARSETS = {
    "ascii": "utf-8",
    "utf-8": "utf-8",
    "iso8859-1": "windows-1252",
    **{f"cp{number}": f"windows-{number}" for number in range(1250, 1259)},
    **{f"iso8859-{number}": f"iso-8859-{number}" for number in (*range(2, 11), *range(13, 17))},
    **{name: name for name in ("big5", "gb18030", "gb2312", "gbk", "koi8-r", "koi8-u")},
    "euc_jp": "euc-jp",
    "euc_kr": "euc-kr",
    "shift_jis": "shift_jis",
    "tis-620": "tis-620",
}


class SiteWide:
    def __init__(self, layout: Layout, report: Report) -> None:
        self._layout = layout
        self._report = report
        self._encoding = "utf-8"
        self._index: list[str] = []
        self._index_of_folders: list[str] = []
        self._is_html_first = False
        self._error_documents: dict[str, str] = {}
        self._python_path: list[str] = []
        self._server: dict[str, str] = {}

    def settings(self) -> Table:
        usual = ["index.html", "index.psp"] if self._is_html_first else ["index.psp", "index.html"]
        index = self._index or (usual if self._index_of_folders or self._is_html_first else [])
        return {
            "encoding": "" if self._encoding == "utf-8" else self._encoding,
            "index": list(dict.fromkeys(index + self._index_of_folders)),
            "python_path": list(dict.fromkeys(self._python_path)),
            "error_documents": self._error_documents,
            "server": self._server,
        }

    def add_scope(self, directives: list[Directive], is_root: bool) -> None:
        index = []
        for directive in directives:
            try:
                if directive.name == "directoryindex":
                    index += self._index_names(directive, is_root)
                elif directive.name == "pythonpath":
                    for folder in listed_folders(" ".join(directive.args)):
                        self._add_listed_folder(directive, folder)
                elif directive.name in SITE_WIDE_DIRECTIVES and not is_root:
                    raise Unsupported("psp.toml sets this only for the whole site")
                elif directive.name in _LOGS:
                    self._server["access_log"] = "combined"
                elif directive.name in _TLS:
                    self._server[_TLS[directive.name]] = " ".join(directive.args)
                elif directive.name == "errordocument":
                    self._add_error_document(directive)
                elif directive.name == "adddefaultcharset":
                    self._set_encoding("".join(directive.words))
            except Unsupported as reason:
                directive.skip(self._report, str(reason))
        if is_root:
            self._index = index or self._index
        else:
            self._index_of_folders += index

    def add_files(self, files: list[Path], scopes: list[Scope]) -> None:
        """Apache's own index is index.html, which matters only where index.psp lies beside it."""
        for page in (file for file in files if file.name == "index.psp"):
            folder = self._layout.on_server(page.parent)
            is_set = self._index or any(
                each.name == "directoryindex"
                for scope in scopes
                if scope.directory and folder.is_relative_to(scope.directory)
                for each in scope.directives
            )
            if not is_set and page.with_suffix(".html").is_file():
                self._is_html_first = True
                message = "index.html comes before it, as in Apache without DirectoryIndex"
                self._report.add("review", page, 0, f"{message}; `index` in psp.toml decides")

    def add_module_folder(self, folder: PurePosixPath) -> None:
        if setting := self._layout.setting_for(folder):
            self._python_path.append(setting)
        elif Path(folder).is_dir():
            self._python_path.append(str(folder))

    def _index_names(self, directive: Directive, is_root: bool) -> list[str]:
        if directive.words in ([], ["disabled"]) or any("/" in name for name in directive.args):
            raise Unsupported("an index is a list of file names")
        if not is_root:
            directive.tell(self._report, "review", "now holds in every folder, after the others")
        return directive.args

    def _add_error_document(self, directive: Directive) -> None:
        if len(directive.args) != 2 or not re.fullmatch(r"[45][0-9][0-9]", directive.args[0]):
            raise Unsupported("it is not an error status and a document")
        status, document = directive.args
        if document.lower() == "default":
            self._error_documents.pop(status, None)
        elif not document.startswith("/"):
            self._error_documents[status] = document
        elif " " not in document and (url := self._layout.new_url(document)):
            self._error_documents[status] = url
        else:
            raise Unsupported("its document is not a page of the site")

    def _set_encoding(self, label: str) -> None:
        try:
            name = codecs.lookup({"on": "latin-1", "off": "utf-8"}.get(label, label)).name
            self._encoding = _CHARSETS[name]
        except LookupError as error:
            raise Unsupported("pages cannot be read in this encoding") from error

    def _add_listed_folder(self, directive: Directive, text: str) -> None:
        folder = self._layout.on_server(text)
        if setting := self._layout.setting_for(folder):
            self._python_path.append(setting)
        elif re.search(r"/python2[.\d]*(/|$)", text):
            directive.tell(self._report, "review", f"{text} belongs to Python 2")
        elif guess := self._layout.guess(folder):
            directive.tell(self._report, "review", f"{text} is taken to be the site's {guess}")
            self._python_path.append(guess)
        elif folder.is_absolute() and Path(folder).is_dir():
            directive.tell(self._report, "review", f"{text} is outside the site: migrate it too")
            self._python_path.append(str(folder))
        else:
            message = f"{text} is not here; migrate it too, and add it to python_path"
            directive.tell(self._report, "breaks", message)


def listed_folders(expression: str) -> list[str]:
    """The strings in the likes of `['a', 'b'] + sys.path`."""

    def folders(node: ast.expr) -> list[str]:
        match node:
            case ast.BinOp(left=left, op=ast.Add(), right=right):
                return folders(left) + folders(right)
            case ast.Attribute(value=ast.Name(id="sys"), attr="path"):
                return []
            case ast.List(elts=items):
                texts = [item.value for item in items if isinstance(item, ast.Constant)]
                if len(texts) == len(items):
                    return [text for text in texts if isinstance(text, str) and text.isprintable()]
        raise Unsupported("only sys.path and lists of strings are understood")

    try:
        with warnings.catch_warnings(action="ignore"):
            return folders(ast.parse(expression.strip(), mode="eval").body)
    except (SyntaxError, RecursionError) as error:
        raise Unsupported("it is not a Python expression") from error
