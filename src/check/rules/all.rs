//! Likely mistakes that are worth a warning from `psp check`.

use ruff_python_ast::visitor::{self, Visitor};
use ruff_python_ast::{Expr, Identifier, Stmt};
use ruff_text_size::{Ranged, TextRange};

use super::{contexts, lost_text, shared_state, taint};
use crate::compile::analysis::names::{Names, top_package};
use crate::compile::analysis::tree::Tree;
use crate::compile::load::files::Files;
use crate::compile::python2;
use crate::compile::{MAX_WARNINGS, Options};
use crate::syntax::{Diagnostic, Warning};

const UNESCAPED: &str =
    "request data reaches the page unescaped; use `<%: %>`, or turn on `autoescape`";

pub fn warnings(files: &Files, tree: &Tree, names: &Names, options: &Options) -> Vec<Diagnostic> {
    let warn = |code, range: TextRange, message: String| {
        let (file, span) = tree.place_of(range);
        files[file].source.warning(code, span, message)
    };
    let unescaped = taint::unescaped_echoes(tree).into_iter().take(MAX_WARNINGS);
    let mut old_names = OldNames { names, found: Vec::new() };
    old_names.visit_body(tree.body);
    let first_old_name = old_names.found.into_iter().min_by_key(|(_, range)| range.start());
    let python2 = first_old_name.map(|(name, range)| {
        warn(Warning::Python2, range, format!("`{name}` is gone from Python 3"))
            .with_note(python2::HINT)
    });
    let shared = if options.threads { shared_state::in_page(tree.body) } else { Vec::new() };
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

/// Python 2 that compiles, and fails only when it runs.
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
