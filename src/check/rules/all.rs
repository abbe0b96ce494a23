//! Runs every rule that needs only the page itself.

use ruff_text_size::TextRange;

use super::uses::Uses;
use super::{contexts, lost_text, python2, shared_state, taint};
use crate::compile::analysis::names::Names;
use crate::compile::analysis::tree::{Tree, with_tree};
use crate::compile::{self, Files, MAX_WARNINGS, Program};
use crate::syntax::{Diagnostic, Warning};

const UNESCAPED: &str =
    "request data reaches the page unescaped; use `<%: %>`, or turn on `autoescape`";

/// A page's warnings, and the names that other files must have for it. Both are empty for a page
/// that the parser cannot read. `has_threads` means that requests share a process.
pub fn run(program: &Program, has_threads: bool) -> (Vec<Diagnostic>, Uses) {
    let examine = |tree: &Tree| {
        let (files, names) = (program.files, Names::resolve(tree.body));
        (warnings(files, tree, &names, has_threads), Uses::of(files, tree, &names))
    };
    let found = with_tree(&program.statements, |tree| tree.is_valid.then(|| examine(tree)));
    found.flatten().unwrap_or_default()
}

fn warnings(files: &Files, tree: &Tree, names: &Names, has_threads: bool) -> Vec<Diagnostic> {
    let warn = |code, range: TextRange, message: String| {
        let (file, span) = tree.place_of(range);
        files[file].source.warning(code, span, message)
    };
    let unescaped = taint::unescaped_echoes(tree).into_iter().take(MAX_WARNINGS);
    let python2 = python2::first_old_name(tree.body, names).map(|(name, range)| {
        warn(Warning::Python2, range, format!("`{name}` is gone from Python 3"))
            .with_note(compile::python2::HINT)
    });
    let shared = if has_threads { shared_state::in_page(tree.body) } else { Vec::new() };
    let shared = shared.into_iter().map(|(at, message)| {
        warn(Warning::SharedState, at, message).with_note(shared_state::ADVICE)
    });
    // Markup is judged only where the page does not say that it is something else.
    let is_html = !names.attributes.contains("content_type")
        || files.iter().any(|file| file.source.text.contains("text/html"));
    let in_context = if is_html { contexts::warnings(files, tree.statements) } else { Vec::new() };
    let about_text =
        lost_text::warnings(files, tree).into_iter().chain(in_context).take(MAX_WARNINGS);
    let unescaped = unescaped.map(|range| warn(Warning::Unescaped, range, UNESCAPED.into()));
    unescaped.chain(about_text).chain(python2).chain(shared).collect()
}
