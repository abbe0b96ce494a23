//! Neighbouring pieces of text as the one string that is written.

use pyo3::prelude::*;

use crate::compile::load::files::{FileId, Files};
use crate::hooks;
use crate::syntax::Span;
use crate::syntax::backslashes::Run;

pub const BACKSLASH: &str = "this backslash is read as a Python escape and changes the text; double it, or set \
                         `literal_backslashes = true` in psp.toml";

/// Joins pieces of text into one string. Also returns the first backslash that spoils the text.
pub fn join(
    files: &Files,
    pieces: &[(FileId, Span)],
    is_literal: bool,
) -> (String, Option<(FileId, Span)>) {
    let written = |&(file, span): &(FileId, Span)| span.of(&files[file].source.text);
    let mut run = Run::default();
    pieces.iter().for_each(|piece| run.push(written(piece)));
    if is_literal {
        return (run.literal(), None);
    }
    let decoded = run.decode(&character_named);
    let changed = decoded.first_slip.and_then(|(piece, skipped)| {
        let (file, span) = pieces[piece];
        let start = span.start + written(&pieces[piece]).match_indices('\\').nth(skipped)?.0;
        Some((file, Span::new(start, start + 2)))
    });
    (decoded.text, changed)
}

fn character_named(name: &str) -> Option<char> {
    Python::try_attach(|py| hooks::CHARACTER_NAMED.call(py, (name,))?.extract::<char>())?.ok()
}
