//! A page's name that its layout binds anew before the page's block reads it.

use ruff_python_ast::helpers::any_over_expr;
use ruff_python_ast::visitor::{self, Visitor};
use ruff_python_ast::{self as ast, Comprehension, ExceptHandler, Expr, ExprContext, Stmt};
use ruff_text_size::{Ranged, TextRange};
use rustc_hash::{FxHashMap, FxHashSet};

use crate::compile::analysis::tree::Tree;
use crate::compile::{Files, MAX_WARNINGS};
use crate::syntax::{Diagnostic, Warning};

pub fn warnings(files: &Files, tree: &Tree) -> Vec<Diagnostic> {
    let chain: Vec<_> = files.layout_chain().collect();
    if chain.len() == 1 {
        return Vec::new();
    }
    let rank_of = |file: usize| {
        let mut includers = std::iter::successors(Some(file), |&it| Some(files[it].wanted_by?.0));
        includers.find_map(|it| chain.iter().position(|&link| link == it)).unwrap_or(0)
    };
    let ranks = (0..files.len()).map(rank_of).collect();
    let (bound, latest, tested, inner, found) = Default::default();
    let mut walk = Walk { tree, ranks, bound, latest, tested, inner, handlers: 0, found };
    walk.visit_body(tree.body);
    let warnings = walk.found.into_iter().take(MAX_WARNINGS).map(|(name, used, rebound)| {
        let ((file, span), (layout, binding)) = (tree.place_of(used), tree.place_of(rebound));
        let layout = &files[layout].source;
        let place = format!(
            "{}:{}",
            layout.path.file_name().unwrap_or_default().display(),
            layout.locate(binding.start).0
        );
        let message = format!(
            "`{name}` is the layout's here, since {place} binds it after the page; rename one"
        );
        files[file].source.warning(Warning::Shadowed, span, message)
    });
    warnings.collect()
}

/// Follows the top-level code in the order in which it runs.
struct Walk<'a> {
    tree: &'a Tree<'a>,
    /// For each file: 0 if it is part of the page, 1 if of its layout, and so on.
    ranks: Vec<usize>,
    /// The names that each rank has bound.
    bound: FxHashSet<(&'a str, usize)>,
    latest: FxHashMap<&'a str, TextRange>,
    /// The conditions around this place, and the value that is being assigned.
    tested: Vec<&'a Expr>,
    /// The variables of the comprehensions around this place.
    inner: Vec<&'a Expr>,
    handlers: usize,
    /// Each name with where it is read, and where it was bound anew.
    found: Vec<(&'a str, TextRange, TextRange)>,
}

impl<'a> Walk<'a> {
    fn rank_at(&self, place: TextRange) -> usize {
        self.ranks[self.tree.place_of(place).0]
    }

    fn bind(&mut self, name: &'a str, place: TextRange) {
        // A layout that has looked at the name first gives it a default, or builds on it.
        let is_meant = self.handlers > 0 || mentions(&self.tested, name);
        if !is_meant || self.rank_at(place) == 0 {
            self.bound.insert((name, self.rank_at(place)));
            self.latest.insert(name, place);
        }
    }

    fn read(&mut self, name: &'a str, place: TextRange) {
        let rank = self.rank_at(place);
        let rebound = self.latest.get(name).filter(|&&latest| self.rank_at(latest) > rank);
        if let Some(&rebound) = rebound
            && !mentions(&self.inner, name)
            && self.bound.remove(&(name, rank))
        {
            self.found.push((name, place, rebound));
        }
    }

    fn having_tested(&mut self, tests: Vec<&'a Expr>, visit: impl FnOnce(&mut Self)) {
        let before = self.tested.len();
        self.tested.extend(tests);
        visit(self);
        self.tested.truncate(before);
    }

    fn comprehension(&mut self, node: &'a Expr, clauses: &'a [Comprehension]) {
        let before = self.inner.len();
        clauses.iter().take(1).for_each(|first| self.visit_expr(&first.iter));
        self.inner.extend(clauses.iter().map(|clause| &clause.target));
        visitor::walk_expr(self, node);
        self.inner.truncate(before);
    }
}

fn mentions(values: &[&Expr], name: &str) -> bool {
    let is_it = |part: &Expr| match part {
        Expr::Name(variable) => variable.id == name,
        // As in `globals().get("title")`.
        Expr::StringLiteral(text) => text.value.to_str() == name,
        _ => false,
    };
    values.iter().any(|value| any_over_expr(value, &is_it))
}

impl<'a> Visitor<'a> for Walk<'a> {
    fn visit_stmt(&mut self, node: &'a Stmt) {
        let tested = match node {
            Stmt::FunctionDef(ast::StmtFunctionDef { name, .. })
            | Stmt::ClassDef(ast::StmtClassDef { name, .. }) => {
                return self.bind(name, name.range());
            }
            Stmt::AnnAssign(ast::StmtAnnAssign { value: None, .. }) => return,
            // This is an `import` directive, and both files may well import the same.
            _ if self.tree.statements[self.tree.index_of(node)].token_run().is_none()
                && node.is_assign_stmt() =>
            {
                return;
            }
            Stmt::Assign(ast::StmtAssign { value, .. })
            | Stmt::AnnAssign(ast::StmtAnnAssign { value: Some(value), .. }) => vec![&**value],
            Stmt::AugAssign(update) => vec![&*update.target],
            Stmt::If(branch) => vec![&*branch.test],
            _ => Vec::new(),
        };
        self.having_tested(tested, |this| visitor::walk_stmt(this, node));
    }

    fn visit_except_handler(&mut self, node: &'a ExceptHandler) {
        self.handlers += 1;
        visitor::walk_except_handler(self, node);
        self.handlers -= 1;
    }

    fn visit_expr(&mut self, node: &'a Expr) {
        match node {
            Expr::Name(name) if name.ctx == ExprContext::Load => self.read(&name.id, name.range()),
            Expr::Name(name) if !mentions(&self.inner, &name.id) => {
                self.bind(&name.id, name.range());
            }
            Expr::Lambda(_) => {}
            Expr::ListComp(ast::ExprListComp { generators, .. })
            | Expr::SetComp(ast::ExprSetComp { generators, .. })
            | Expr::DictComp(ast::ExprDictComp { generators, .. })
            | Expr::Generator(ast::ExprGenerator { generators, .. }) => {
                self.comprehension(node, generators);
            }
            _ => visitor::walk_expr(self, node),
        }
    }
}
