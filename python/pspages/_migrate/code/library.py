"""Where the names of Python 2's standard library went."""

from typing import NamedTuple

from fissix.fixes import fix_imports, fix_imports2, fix_types, fix_urllib


class Successor(NamedTuple):
    """`expression` within `module`, or among the built-ins if there is no module."""

    module: str
    expression: str

    @property
    def is_importable(self) -> bool:
        return bool(self.module) and self.expression.isidentifier()


RENAMED_MODULES: dict[str, str] = {
    **{old: new for old, new in fix_imports.MAPPING.items() if old != "dbm"},
    **fix_imports2.MAPPING,
    "UserDict": "collections",
    "dummy_thread": "_thread",
    "exceptions": "builtins",
    "email.Charset": "email.charset",
    "email.Encoders": "email.encoders",
    "email.Errors": "email.errors",
    "email.Generator": "email.generator",
    "email.Header": "email.header",
    "email.Message": "email.message",
    "email.Parser": "email.parser",
    "email.Utils": "email.utils",
    **{
        f"email.MIME{kind}": f"email.mime.{kind.lower()}"
        for kind in ("Audio", "Base", "Image", "Message", "Multipart", "NonMultipart", "Text")
    },
}

# Gone as modules, with their members in various places. The value takes those not listed below.
SPLIT_MODULES = {"urllib2": "urllib.request", "md5": "hashlib", "sha": "hashlib", "sets": ""}

STRING_METHODS = (
    *("capitalize", "center", "count", "expandtabs", "find", "index", "ljust", "lower"),
    *("lstrip", "replace", "rfind", "rindex", "rjust", "rsplit", "rstrip", "split", "strip"),
    *("swapcase", "translate", "upper", "zfill"),
)

_ABSTRACT_CLASSES = (
    *("Callable", "Container", "Hashable", "Iterable", "Iterator", "Mapping"),
    *("MutableMapping", "MutableSequence", "MutableSet", "Sequence", "Set", "Sized"),
)

_MOVES = {
    **{
        f"{old}.{member}": f"{new}:{member}"
        for old, changes in fix_urllib.MAPPING.items()
        for new, members in changes
        for member in members
    },
    **{f"types.{old}": f":{new}" for old, new in fix_types._TYPE_MAPPING.items()},
    **{f"string.{method}": f":str.{method}" for method in STRING_METHODS},
    **{f"collections.{name}": f"collections.abc:{name}" for name in _ABSTRACT_CLASSES},
    **{
        f"email.{old.removeprefix('email.')}": new.replace(".", ":", 1)
        for old, new in RENAMED_MODULES.items()
        if old.startswith("email.") and "MIME" not in old
    },
    **{
        old: ":".join(new.rsplit(".", 1))
        for old, new in RENAMED_MODULES.items()
        if old.startswith("email.MIME")
    },
    "builtins.StandardError": ":Exception",
    "builtins.basestring": ":str",
    "builtins.buffer": ":memoryview",
    "builtins.cmp": ":(lambda a, b: (a > b) - (a < b))",
    "builtins.file": ":open",
    "builtins.intern": "sys:intern",
    "builtins.long": ":int",
    "builtins.raw_input": ":input",
    "builtins.reduce": "functools:reduce",
    "builtins.reload": "importlib:reload",
    "builtins.unichr": ":chr",
    "builtins.unicode": ":str",
    "builtins.xrange": ":range",
    "ConfigParser.SafeConfigParser": "configparser:ConfigParser",
    "StringIO.StringIO": "pspages.py2:StringIO",
    "cStringIO.StringIO": "pspages.py2:StringIO",
    "UserDict.DictMixin": "collections.abc:MutableMapping",
    "UserDict.IterableUserDict": "collections:UserDict",
    "base64.decodestring": "base64:decodebytes",
    "base64.encodestring": "base64:encodebytes",
    "cgi.escape": "html:escape",
    "cgi.parse_qs": "urllib.parse:parse_qs",
    "cgi.parse_qsl": "urllib.parse:parse_qsl",
    "exceptions.StandardError": ":Exception",
    "future_builtins.filter": ":filter",
    "future_builtins.map": ":map",
    "future_builtins.zip": ":zip",
    "itertools.ifilter": ":filter",
    "itertools.ifilterfalse": "itertools:filterfalse",
    "itertools.imap": ":map",
    "itertools.izip": ":zip",
    "itertools.izip_longest": "itertools:zip_longest",
    "md5.md5": "hashlib:md5",
    "md5.new": "hashlib:md5",
    "operator.irepeat": "operator:imul",
    "operator.isCallable": ":callable",
    "operator.isMappingType": "collections.abc:Mapping.__instancecheck__",
    "operator.isNumberType": "numbers:Number.__instancecheck__",
    "operator.isSequenceType": "collections.abc:Sequence.__instancecheck__",
    "operator.repeat": "operator:mul",
    "operator.sequenceIncludes": "operator:contains",
    "os.getcwdu": "os:getcwd",
    "sets.ImmutableSet": ":frozenset",
    "sets.Set": ":set",
    "sha.new": "hashlib:sha1",
    "sha.sha": "hashlib:sha1",
    "string.atof": ":float",
    "string.atoi": ":int",
    "string.atol": ":int",
    "string.join": ':(lambda words, sep=" ": sep.join(words))',
    "string.joinfields": ':(lambda words, sep=" ": sep.join(words))',
    "string.letters": "string:ascii_letters",
    "string.lowercase": "string:ascii_lowercase",
    "string.maketrans": ":str.maketrans",
    "string.splitfields": ":str.split",
    "string.uppercase": "string:ascii_uppercase",
    "sys.exc_traceback": "sys:exc_info()[2]",
    "sys.exc_type": "sys:exc_info()[0]",
    "sys.exc_value": "sys:exc_info()[1]",
    "sys.maxint": "sys:maxsize",
    "time.clock": "time:process_time",
    "types.FileType": "io:IOBase",
    # 2to3 says bytes, but what a site holds in a `str` is text.
    "types.StringType": ":str",
}

MOVED_NAMES = {old: Successor(*new.split(":", 1)) for old, new in _MOVES.items()}


def new_module(old: str) -> str | None:
    """None if the module is still there; empty if nothing took its place."""
    return RENAMED_MODULES.get(old, SPLIT_MODULES.get(old))


def successor(module: str, member: str) -> Successor | None:
    if moved := MOVED_NAMES.get(f"{module}.{member}"):
        return moved
    home = new_module(module)
    return Successor(home, member) if home else None
