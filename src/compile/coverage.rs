//! Lets coverage.py see each line by its own file, though one code object holds several files.

use std::collections::HashMap;
use std::sync::atomic::{AtomicBool, Ordering};

use super::blocks::extents::Extent;
use super::blocks::futures::{is_docstring, is_future};
use super::generated;
use super::load::files::Files;
use super::statement::{Action, Statement, TokenRun, is_continuation};
use crate::syntax::Span;
use crate::syntax::tree::{Node, all_nodes};

static IS_MEASURING: AtomicBool = AtomicBool::new(false);

/// Turns on coverage marks for every page that this process compiles from now on.
pub fn start_measuring() {
    IS_MEASURING.store(true, Ordering::Relaxed);
}

/// Whether a statement can come before a line without changing what the code means.
fn can_be_marked(line: TokenRun) -> bool {
    let goes_on = is_continuation(line.keyword()) || line.keyword() == "case";
    !(goes_on || is_docstring(line) || is_future(line) || line.source() == "end")
}

/// Puts a call before each statement and each echo, which names its file and its line.
pub(super) fn add_marks<'a>(files: &Files, statements: Vec<Statement<'a>>) -> Vec<Statement<'a>> {
    if !IS_MEASURING.load(Ordering::Relaxed) {
        return statements;
    }
    let is_decorator =
        |one: &&Statement| matches!(one.action, Action::Code(line) if line.word(0) == "@");
    let mut marked: Vec<Statement> = Vec::with_capacity(2 * statements.len());
    for statement in statements {
        let source = &files[statement.file].source;
        let is_wanted = match statement.action {
            Action::Code(line) | Action::Header(line) => can_be_marked(line),
            ref other => matches!(other, Action::Echo { .. }),
        };
        if is_wanted && source.path.is_absolute() {
            let mark =
                generated::cover(&source.path.to_string_lossy(), source.locate(statement.at).0);
            let place = marked.len() - marked.iter().rev().take_while(is_decorator).count();
            marked.insert(place, Statement { action: Action::Generated(mark), ..statement });
        }
        marked.push(statement);
    }
    marked
}

/// A logical line of a file's Python, or an echo.
pub struct CodeLine<'a> {
    pub number: usize,
    /// The last line of the code itself.
    pub last: usize,
    /// The last line of the block that the code starts. Without one, the same as `last`.
    pub last_of_block: usize,
    pub python: &'a str,
    pub is_measured: bool,
}

/// The lines of the first file. `blocks` are that file's.
pub fn code_lines<'a>(files: &'a Files, blocks: &[Extent]) -> Vec<CodeLine<'a>> {
    let source = &files[0].source;
    let block_ends: HashMap<_, _> = blocks.iter().map(|it| (it.span.start, it.span.end)).collect();
    let line_of = |offset| source.locate(offset).0;
    let code_line = |span: Span, is_measured| CodeLine {
        number: line_of(span.start),
        last: line_of(span.end),
        last_of_block: line_of(block_ends.get(&span.start).map_or(span.end, |end| end - 1)),
        python: span.of(&source.text),
        is_measured,
    };
    let token_run = |tokens| TokenRun { text: &source.text, tokens };
    let mut found = Vec::new();
    for node in all_nodes(&files[0].nodes) {
        match node {
            Node::Code(code) => found.extend(code.lines.iter().filter_map(|line| {
                let line = token_run(&line.tokens);
                // In `else: x = 1` the mark goes between the two parts.
                Some(code_line(line.span()?, can_be_marked(line) || line.inline_suite().is_some()))
            })),
            Node::Echo(echo) => {
                let end = token_run(&echo.tokens).span().map_or(echo.open.end, |span| span.end);
                found.push(code_line(Span::new(echo.open.end, end), true));
            }
            _ => {}
        }
    }
    found
}
