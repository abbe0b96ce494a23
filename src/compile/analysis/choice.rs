//! `if` statements whose tests may be no more than lookups, each perhaps after `not`.

use ruff_python_ast::{Expr, StmtIf, UnaryOp};

use super::tree::Tree;
use crate::compile::statement::Action;
use crate::syntax::tree::Kind;

pub struct Choice {
    pub branches: Vec<Branch>,
    /// The index of the statement after the last branch.
    pub end: usize,
}

pub struct Branch {
    pub header: usize,
    /// The truth that the header's value needs for the branch to run. `None` for `else`.
    pub truth: Option<bool>,
}

impl Choice {
    /// `None` unless each branch has a header that the page has written, with its block below.
    pub(super) fn of(tree: &Tree, node: &StmtIf) -> Option<Self> {
        let branch = |(header, test): (usize, Option<&Expr>)| {
            let action = &tree.statements[header].action;
            matches!(action, Action::Header(line) if line.ends_with(Kind::Colon))
                .then(|| Branch { header, truth: test.map(|test| value_and_truth(test).1) })
        };
        let branches = headers_and_tests(tree, node).map(branch).collect::<Option<_>>()?;
        Some(Self { branches, end: tree.last_index_of(node) + 1 })
    }
}

pub(super) fn headers_and_tests<'a>(
    tree: &Tree,
    node: &'a StmtIf,
) -> impl Iterator<Item = (usize, Option<&'a Expr>)> {
    let others = node.elif_else_clauses.iter().map(|one| (tree.index_of(one), one.test.as_ref()));
    std::iter::once((tree.index_of(node), Some(&*node.test))).chain(others)
}

/// The value that a test is about, and the truth that it asks of it.
pub(super) fn value_and_truth(test: &Expr) -> (&Expr, bool) {
    match test {
        Expr::UnaryOp(negation) if negation.op == UnaryOp::Not => (&negation.operand, false),
        value => (value, true),
    }
}
