//! Runs every rule that needs only one page or one module.

use std::path::Path;

use ruff_python_ast::{PySourceType, Stmt};
use ruff_text_size::TextRange;

use super::shared_state::STACK;
use super::uses::Uses;
use super::{contexts, endings, lost_text, outside_site, python2, shadowed, shared_state, taint};
use crate::compile::analysis::names::Names;
use crate::compile::analysis::tree::{Tree, with_tree};
use crate::compile::statement::Action;
use crate::compile::{self, Files, MAX_WARNINGS, Program};
use crate::syntax::{Diagnostic, Source, Span, Warning};

const UNESCAPED: &str =
    "request data reaches the page unescaped; use `<%: %>`, or turn on `autoescape`";

/// How the code will be run, where that decides what is a fault.
#[derive(Clone, Copy)]
pub struct Circumstances<'a> {
    /// Requests share a process.
    pub has_threads: bool,
    /// The site's folder, if it is being made into a bundle.
    pub bundled_root: Option<&'a Path>,
}

/// A page's warnings, and the names that other files must have for it. Both are empty for a page
/// that the parser cannot read.
pub fn run(program: &Program, circumstances: Circumstances) -> (Vec<Diagnostic>, Uses) {
    let examine = |tree: &Tree| {
        let (files, names) = (program.files, Names::resolve(tree.body));
        (warnings(files, tree, &names, circumstances), Uses::of(files, tree, &names))
    };
    let found = with_tree(&program.statements, |tree| tree.is_valid.then(|| examine(tree)));
    found.flatten().unwrap_or_default()
}

/// The warnings of a module that Python has compiled.
pub fn run_on_module(source: &Source, circumstances: Circumstances) -> Vec<Diagnostic> {
    let warn = |code, range: TextRange, message| {
        source.warning(code, Span::new(range.start().to_usize(), range.end().to_usize()), message)
    };
    stacker::maybe_grow(STACK, STACK, || {
        let parsed = ruff_python_parser::parse_unchecked_source(&source.text, PySourceType::Python);
        about_python(parsed.suite(), &source.path, None, circumstances, warn)
    })
}

/// The warnings that pages and modules have in common.
fn about_python(
    body: &[Stmt],
    file: &Path,
    page: Option<&Tree>,
    circumstances: Circumstances,
    warn: impl Fn(Warning, TextRange, String) -> Diagnostic,
) -> Vec<Diagnostic> {
    let is_page = page.is_some();
    let is_deferred = |node: &Stmt| {
        page.is_some_and(|it| {
            matches!(it.statements[it.index_of(node)].action, Action::Ending { .. })
        })
    };
    let endings = endings::find(body, is_page, &is_deferred).into_iter();
    let endings = endings.map(|(at, message)| warn(Warning::EndingInBlock, at, message.into()));
    let shared = circumstances.has_threads.then(|| shared_state::find(body, is_page));
    let shared = shared.into_iter().flatten().map(|(at, message)| {
        warn(Warning::SharedState, at, message).with_note(shared_state::ADVICE)
    });
    let outside = circumstances.bundled_root.map(|root| outside_site::find(body, root, file));
    let outside = outside.into_iter().flatten().take(MAX_WARNINGS);
    let outside = outside.map(|at| warn(Warning::OutsideSite, at, outside_site::MESSAGE.into()));
    endings.chain(shared).chain(outside).collect()
}

fn warnings(
    files: &Files,
    tree: &Tree,
    names: &Names,
    circumstances: Circumstances,
) -> Vec<Diagnostic> {
    let warn = |code, range: TextRange, message: String| {
        let (file, span) = tree.place_of(range);
        files[file].source.warning(code, span, message)
    };
    let unescaped = taint::unescaped_echoes(tree).into_iter().take(MAX_WARNINGS);
    let python2 = python2::first_old_name(tree.body, names).map(|(name, range)| {
        warn(Warning::Python2, range, format!("`{name}` is gone from Python 3"))
            .with_note(compile::python2::HINT)
    });
    let in_python = about_python(tree.body, &files[0].source.path, Some(tree), circumstances, warn);
    // Markup is judged only where the page does not say that it is something else.
    let is_html = !names.attributes.contains("content_type")
        || files.iter().any(|file| file.source.text.contains("text/html"));
    let in_context = if is_html { contexts::warnings(files, tree.statements) } else { Vec::new() };
    let about_text =
        lost_text::warnings(files, tree).into_iter().chain(in_context).take(MAX_WARNINGS);
    let unescaped = unescaped.map(|range| warn(Warning::Unescaped, range, UNESCAPED.into()));
    let shadowed = shadowed::warnings(files, tree);
    unescaped.chain(about_text).chain(python2).chain(shadowed).chain(in_python).collect()
}
