//! Python 2 that compiles, and fails only when it runs.

use ruff_python_ast::visitor::{self, Visitor};
use ruff_python_ast::{Expr, Identifier, Stmt};
use ruff_text_size::{Ranged, TextRange};

use crate::compile::analysis::names::{Names, top_package};
use crate::compile::python2;

/// The first name in a page that Python 3 no longer has, and its place.
pub fn first_old_name<'a>(body: &'a [Stmt], names: &Names) -> Option<(&'a str, TextRange)> {
    let mut old_names = OldNames { names, found: Vec::new() };
    old_names.visit_body(body);
    old_names.found.into_iter().min_by_key(|(_, range)| range.start())
}

struct OldNames<'n, 'a> {
    names: &'n Names<'n>,
    found: Vec<(&'a str, TextRange)>,
}

impl<'a> OldNames<'_, 'a> {
    fn check_module(&mut self, module: &'a Identifier) {
        if python2::MODULES.contains(&top_package(module)) {
            self.found.push((module, module.range()));
        }
    }
}

impl<'a> Visitor<'a> for OldNames<'_, 'a> {
    fn visit_stmt(&mut self, node: &'a Stmt) {
        match node {
            Stmt::Import(import) => {
                import.names.iter().for_each(|alias| self.check_module(&alias.name));
            }
            Stmt::ImportFrom(import) if import.level == 0 => {
                import.module.iter().for_each(|module| self.check_module(module));
            }
            _ => visitor::walk_stmt(self, node),
        }
    }

    fn visit_expr(&mut self, node: &'a Expr) {
        match node {
            Expr::Name(name)
                if python2::BUILTINS.contains(&name.id.as_str())
                    && !self.names.bound_anywhere.contains(name.id.as_str()) =>
            {
                self.found.push((&name.id, name.range()));
            }
            Expr::Attribute(method) if python2::METHODS.contains(&method.attr.as_str()) => {
                self.found.push((&method.attr, method.attr.range()));
            }
            _ => {}
        }
        visitor::walk_expr(self, node);
    }
}
