//! Runs every analysis on one parse of a page.

use super::names::Names;
use super::needs::{Needs, observes_itself};
use super::optimization::Optimization;
use super::tree::{Tree, with_tree};
use crate::compile::options::Options;
use crate::compile::statement::Statement;

pub struct Analysis {
    pub needs: Needs,
    /// An echo must then call the page's own `str`, as under mod_python.
    pub may_rebind_str: bool,
    /// `None` for a page that could tell the optimised form from the plain one.
    pub optimization: Option<Optimization>,
}

impl Analysis {
    pub fn of(statements: &[Statement], options: &Options) -> Self {
        with_tree(statements, |tree| Self::of_tree(tree, options))
            .unwrap_or_else(Self::of_unread_page)
    }

    fn of_tree(tree: &Tree, options: &Options) -> Self {
        let names = Names::resolve(tree.body);
        // Python itself judges the syntax, and may know more of it than the parser here.
        let is_known = tree.is_valid && !observes_itself(&names);
        let optimization =
            is_known.then(|| Optimization::plan(tree, &names, options.exports_names)).flatten();
        let has_locals = options.optimize && optimization.as_ref().is_some_and(|it| it.has_locals);
        let needs = Needs { has_locals, ..Needs::of(&names) };
        Self {
            needs: if is_known { needs } else { needs.or_anything() },
            may_rebind_str: names.bound_anywhere.contains("str"),
            optimization,
        }
    }

    fn of_unread_page() -> Self {
        let needs = Needs::default().or_anything();
        Self { needs, may_rebind_str: true, optimization: None }
    }
}
