//! Text that classic syntax has left in a block from which it is never sent.

use ruff_python_ast::statement_visitor::{self, StatementVisitor};
use ruff_python_ast::{Expr, Stmt};

use crate::compile::analysis::tree::Tree;
use crate::compile::load::files::Files;
use crate::compile::statement::{Action, Statement};
use crate::syntax::tree::{Node, all_nodes};
use crate::syntax::{Diagnostic, Span, Warning};

const ADVICE: &str = "text has the indent of the last line before `%>`; end the code with a comment at \
                      the margin, or use `<%@ page syntax=\"modern\" %>`";
const ENDINGS: [(&str, &str); 6] = [
    ("psp", "redirect"),
    ("psp", "json"),
    ("psp", "download"),
    ("psp", "events"),
    ("util", "redirect"),
    ("sys", "exit"),
];

pub fn warnings(files: &Files, tree: &Tree) -> Vec<Diagnostic> {
    let mut search = Search { tree, found: Vec::new() };
    search.visit_body(tree.body);
    search.found.extend(
        in_trailing_function(files, tree).map(|lost| (lost, "it is inside the page's last `def`")),
    );
    let in_classic = search.found.into_iter().filter(|(lost, _)| !files[lost.file].is_modern);
    let warnings = in_classic.map(|(lost, why)| {
        let source = &files[lost.file].source;
        let start = source.text.len() - source.text[lost.at..].trim_start().len();
        let message = format!("this is never sent: {why}");
        source
            .warning(Warning::LostText, Span::new(start, source.text.len()), message)
            .with_note(ADVICE)
    });
    warnings.collect()
}

fn output_of<'a>(tree: &Tree<'a>, node: &Stmt) -> Option<&'a Statement<'a>> {
    let statement = &tree.statements[tree.index_of(node)];
    match &statement.action {
        Action::Text(text) if !text.trim().is_empty() => Some(statement),
        Action::Echo { .. } => Some(statement),
        _ => None,
    }
}

/// A function that starts with code, runs to the page's end, and so cannot have been called.
fn in_trailing_function<'a>(files: &Files, tree: &Tree<'a>) -> Option<&'a Statement<'a>> {
    let function =
        tree.body.last()?.as_function_def_stmt().filter(|it| it.decorator_list.is_empty())?;
    let first = &tree.statements[tree.index_of(function.body.first()?)];
    let (file, text) = (&files[first.file], &files[first.file].source.text);
    let is_closed = all_nodes(&file.nodes).any(|node| {
        matches!(node, Node::Code(code) if code.open.start > first.at && code.end_word(text).is_some())
    });
    let is_accident = !is_closed && matches!(first.action, Action::Code(_) | Action::Header(_));
    function.body.iter().find_map(|node| output_of(tree, node)).filter(|_| is_accident)
}

struct Search<'a> {
    tree: &'a Tree<'a>,
    found: Vec<(&'a Statement<'a>, &'static str)>,
}

impl<'a> StatementVisitor<'a> for Search<'a> {
    fn visit_body(&mut self, body: &'a [Stmt]) {
        let mut after_ending = body.iter().skip_while(|node| !ends_block(node));
        let lost = after_ending.find_map(|node| output_of(self.tree, node));
        self.found.extend(
            lost.map(|lost| (lost, "the code before it, in the same block, leaves that block")),
        );
        statement_visitor::walk_body(self, body);
    }
}

fn ends_block(node: &Stmt) -> bool {
    let called = || {
        let Expr::Attribute(method) = &*node.as_expr_stmt()?.value.as_call_expr()?.func else {
            return None;
        };
        Some((method.value.as_name_expr()?.id.as_str(), method.attr.as_str()))
    };
    matches!(node, Stmt::Return(_) | Stmt::Raise(_) | Stmt::Break(_) | Stmt::Continue(_))
        || called().is_some_and(|called| ENDINGS.contains(&called))
}
