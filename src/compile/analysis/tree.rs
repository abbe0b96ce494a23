//! A page's Python as a syntax tree, with a way back from its nodes to the page.

use ruff_python_ast::{Arguments, Expr, PySourceType, Stmt};
use ruff_text_size::{Ranged, TextRange, TextSize};

use crate::compile::load::files::FileId;
use crate::compile::statement::{Action, Statement};
use crate::syntax::Span;

/// A tree is at most as deep as its statement is long, so this bounds the stack that it takes.
const LONGEST_STATEMENT: usize = 64 << 10;
const STACK_PER_BYTE: usize = 4 << 10;
const STACK_FOR_BLOCKS: usize = 512 << 10;

pub struct Tree<'a> {
    pub statements: &'a [Statement<'a>],
    pub body: &'a [Stmt],
    /// False for a page with a syntax error, whose tree is the parser's best guess.
    pub is_valid: bool,
    lines: Vec<Line>,
}

/// Where a statement starts in the parsed text, and where the copy of the page's Python does.
struct Line {
    start: usize,
    copy: usize,
}

/// Parses a page and hands the tree to `examine`. `None` if a statement is too long to parse.
pub fn with_tree<T>(statements: &[Statement], examine: impl FnOnce(&Tree) -> T) -> Option<T> {
    let lengths = statements.iter().filter_map(|one| Some(one.token_run()?.span()?.range().len()));
    let longest = lengths.max().unwrap_or(0);
    if longest > LONGEST_STATEMENT {
        return None;
    }
    let (python, lines) = without_text(statements);
    let stack = STACK_FOR_BLOCKS + longest * STACK_PER_BYTE;
    Some(stacker::maybe_grow(stack, stack, || {
        let parsed = ruff_python_parser::parse_unchecked_source(&python, PySourceType::Python);
        let is_valid = parsed.has_valid_syntax();
        examine(&Tree { statements, body: parsed.suite(), is_valid, lines })
    }))
}

/// The page as a module in which each text is `pass`, and each echo `str(…)` as in mod_python.
fn without_text(statements: &[Statement]) -> (String, Vec<Line>) {
    let mut python = String::new();
    let mut lines = Vec::with_capacity(statements.len());
    for statement in statements {
        let (before, after) = match &statement.action {
            Action::Generated(line) => (line.as_str(), "\n"),
            Action::Text(_) | Action::Pass => ("pass", "\n"),
            Action::Echo { .. } => ("str(", ")\n"),
            Action::Code(_) | Action::Header(_) | Action::Ending { .. } => ("", "\n"),
        };
        let start = python.len();
        python.extend(std::iter::repeat_n(' ', statement.depth));
        python.push_str(before);
        lines.push(Line { start, copy: python.len() });
        python.push_str(statement.token_run().map_or("", |token_run| token_run.source()));
        python.push_str(after);
    }
    (python, lines)
}

impl<'a> Tree<'a> {
    /// The index of the statement that a node starts in.
    pub fn index_of(&self, node: &impl Ranged) -> usize {
        self.index_at(node.start())
    }

    /// The index of the statement that a node ends in.
    pub fn last_index_of(&self, node: &impl Ranged) -> usize {
        self.index_at(node.end())
    }

    fn index_at(&self, offset: TextSize) -> usize {
        self.lines.partition_point(|line| line.start <= offset.to_usize()).saturating_sub(1)
    }

    /// Where a part of one statement stands in the page's files.
    pub fn place_of(&self, range: TextRange) -> (FileId, Span) {
        let index = self.index_of(&range);
        let statement = &self.statements[index];
        let copied_from = statement.token_run().and_then(|token_run| token_run.span());
        let start = copied_from.map_or(statement.at, |span| span.start)
            + range.start().to_usize().saturating_sub(self.lines[index].copy);
        (statement.file, Span::new(start, start + range.len().to_usize()))
    }

    /// What an echo shows, and whether it escapes that. `None` for any other statement.
    pub fn echo(&self, node: &'a Stmt) -> Option<(&'a Arguments, bool)> {
        let Expr::Call(call) = &*node.as_expr_stmt()?.value else { return None };
        match self.statements[self.index_of(node)].action {
            Action::Echo { escaped, .. } => Some((&call.arguments, escaped)),
            _ => None,
        }
    }
}
