//! Recognises Python 2, so that an error can point to `psp migrate`.

use std::sync::LazyLock;

use regex::Regex;

use crate::syntax::Diagnostic;

pub const HINT: &str = "this looks like Python 2; `psp migrate OLD -o NEW` converts a whole site";

pub const BUILTINS: &[&str] =
    &["xrange", "unicode", "unichr", "basestring", "raw_input", "execfile"];
pub const METHODS: &[&str] = &["iteritems", "iterkeys", "itervalues", "setdefaultencoding"];
pub const MODULES: &[&str] = &[
    "urllib2",
    "urlparse",
    "ConfigParser",
    "StringIO",
    "cStringIO",
    "cPickle",
    "commands",
    "httplib",
    "cookielib",
    "HTMLParser",
    "xmlrpclib",
    "Queue",
    "md5",
    "sha",
    "sets",
    "anydbm",
    "__builtin__",
];

/// Adds the hint to a syntax error whose line is in Python 2's syntax.
pub fn with_hint(error: Diagnostic) -> Diagnostic {
    if error.place.as_ref().is_some_and(|place| has_old_syntax(&place.text))
        || error.message.contains("inconsistent use of tabs")
    {
        error.with_note(HINT)
    } else {
        error
    }
}

fn has_old_syntax(line: &str) -> bool {
    static OLD_SYNTAX: LazyLock<Regex> = LazyLock::new(|| {
        let forms = [
            r#"(?:^|[:;%])\s*(?:print|exec)\s+[\w"'>\[]"#,
            r"\bexcept\s+(?:[\w.]+|\([^)]*\))\s*,\s*\w+\s*:",
            r"\braise\s+[\w.]+\s*,",
            r#"[\w\s)\]"']<>|`[^`]+`|\b\d+L\b|[=(,\s]0\d*[1-7]\b|\bur["']"#,
        ];
        Regex::new(&forms.join("|")).expect("the pattern is valid")
    });
    OLD_SYNTAX.is_match(line)
}

/// The hint, if an exception's message or its line of source shows Python 2.
pub fn hint(message: &str, line: &str) -> Option<&'static str> {
    let names = |before: &str, names: &[&str]| {
        names.iter().any(|name| message.contains(&format!("{before} '{name}'")))
    };
    let is_old = has_old_syntax(line)
        || names("name", BUILTINS)
        || names("name", &["long", "file", "cmp", "reduce", "reload"])
        || names("No module named", MODULES)
        || names("no attribute", METHODS)
        || names("no attribute", &["has_key"])
        || message.contains("module 'urllib' has no attribute");
    is_old.then_some(HINT)
}
