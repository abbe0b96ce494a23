//! Likely mistakes that are worth a warning from `psp check`.

use std::collections::HashSet;

use super::files::Files;
use super::statement::Statement;
use super::taint::Taint;
use super::{MAX_WARNINGS, python2};
use crate::syntax::Diagnostic;

const UNESCAPED: &str =
    "request data reaches the page unescaped; use `<%: %>`, or turn on `autoescape`";

pub fn warnings(files: &Files, statements: &[Statement]) -> Vec<Diagnostic> {
    let mut taint = Taint::new();
    let unescaped = statements.iter().filter_map(|statement| {
        let index = taint.follow(statement)?;
        Some(
            files[statement.file].source.warning(statement.python()?.tokens[index].span, UNESCAPED),
        )
    });
    unescaped.take(MAX_WARNINGS).chain(first_python2_name(files, statements)).collect()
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
