//! Likely mistakes that are worth a warning from `psp check`.

use std::collections::{HashMap, HashSet};

use super::files::Files;
use super::python2;
use super::statement::{Action, Python, Statement};
use crate::syntax::Diagnostic;
use crate::syntax::tree::Kind;

const REQUEST_DATA: &[&str] = &[
    "form",
    "args",
    "uri",
    "unparsed_uri",
    "parsed_uri",
    "path_info",
    "the_request",
    "hostname",
    "headers_in",
    "subprocess_env",
    "user",
    "read",
    "readline",
    "readlines",
];
const READERS: &[&str] = &["FieldStorage", "get_cookie", "get_cookies"];
/// Calls whose result is harmless, or that say the author has thought about it.
const CLEANERS: &[&str] =
    &["escape", "raw", "int", "float", "len", "bool", "quote", "quote_plus", "urlencode"];
const UNESCAPED: &str =
    "request data reaches the page unescaped; use `<%: %>`, or turn on `autoescape`";
const MAX_WARNINGS: usize = 100;

pub fn warnings(files: &Files, statements: &[Statement]) -> Vec<Diagnostic> {
    let mut taint = Taint(HashMap::from([("form", 0)]));
    let unescaped = statements.iter().filter_map(|statement| {
        let index = taint.follow(statement)?;
        Some(
            files[statement.file].source.warning(statement.python()?.tokens[index].span, UNESCAPED),
        )
    });
    unescaped.take(MAX_WARNINGS).chain(first_python2_name(files, statements)).collect()
}

/// The names that hold request data, each with the depth of the block that filled it.
struct Taint<'a>(HashMap<&'a str, usize>);

impl<'a> Taint<'a> {
    /// Follows data through a statement. Returns the token at which it reaches a raw echo.
    fn follow(&mut self, statement: &Statement<'a>) -> Option<usize> {
        let python = statement.python()?;
        if let Action::Echo { escaped, .. } = statement.action {
            return self.find(python).filter(|_| !escaped);
        }
        match python.binding() {
            Some((target, value)) if self.find(value).is_some() => {
                let count = if target.is_plain_target() { usize::MAX } else { 1 };
                self.0.extend(target.names().take(count).map(|(_, name)| (name, statement.depth)));
            }
            Some((target, _)) if target.is_plain_target() => {
                for (_, name) in target.names() {
                    // An assignment in a deeper block may not run, so it cleans nothing.
                    if self.0.get(name).is_some_and(|&depth| statement.depth <= depth) {
                        self.0.remove(name);
                    }
                }
            }
            _ if (python.word(1) == "+=" || matches!(python.word(2), "append" | "extend"))
                && self.find(python).is_some() =>
            {
                self.0.entry(python.word(0)).or_insert(0);
            }
            _ => {}
        }
        None
    }

    fn find(&self, python: Python) -> Option<usize> {
        let is_comprehension = python.names().any(|(_, name)| name == "for");
        let mut clean_below = None;
        let mut in_condition = false;
        python.nesting().find_map(|(index, depth)| {
            let (before, word) = (python.word_before(index), python.word(index));
            clean_below = clean_below.filter(|&outside| depth > outside);
            if word == "(" && CLEANERS.contains(&before) {
                clean_below.get_or_insert(depth);
            }
            in_condition = (in_condition || word == "if") && word != "else";
            let is_test = (before == "in" && index > 1 && !is_comprehension)
                || python.word(index + 2) == "has_key";
            let is_data = match python.tokens[index].kind {
                Kind::Name if READERS.contains(&word) => true,
                Kind::Name if word == "req" => REQUEST_DATA.contains(&python.word(index + 2)),
                Kind::Name => before != "." && self.0.contains_key(word),
                _ => {
                    !word.contains("escape(")
                        && python.formatted_words(index).any(|name| self.0.contains_key(name))
                }
            };
            (is_data && clean_below.is_none() && !in_condition && !is_test).then_some(index)
        })
    }
}

/// Python 2 that compiles, and fails only when it runs.
fn first_python2_name(files: &Files, statements: &[Statement]) -> Option<Diagnostic> {
    let mut defined = HashSet::new();
    statements.iter().find_map(|statement| {
        let python = statement.python()?;
        let index = (0..python.tokens.len()).find(|&index| {
            let word = python.word(index);
            match python.word_before(index) {
                "import" | "from" | "," if matches!(python.word(0), "import" | "from") => {
                    let is_module = python.word(0) == "import" || index == 1;
                    defined.insert(word);
                    is_module && python2::MODULES.contains(&word)
                }
                "." => python2::METHODS.contains(&word),
                before if before == "def" || python.word(index + 1) == "=" => {
                    defined.insert(word);
                    false
                }
                _ => python2::BUILTINS.contains(&word) && !defined.contains(word),
            }
        })?;
        let message = format!("`{}` is gone from Python 3", python.word(index));
        Some(
            files[statement.file]
                .source
                .warning(python.tokens[index].span, message)
                .with_note(python2::HINT),
        )
    })
}
