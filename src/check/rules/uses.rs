//! The names that a page uses and does not define. Only its site can say whether they exist.

use std::collections::{BTreeMap, BTreeSet};
use std::path::PathBuf;

use ruff_python_ast::visitor::{self, Visitor};
use ruff_python_ast::{Expr, ExprContext, PySourceType, Stmt};
use ruff_text_size::{Ranged, TextRange};
use rustc_hash::{FxHashMap, FxHashSet};

use super::shared_state::STACK;
use crate::compile::analysis::names::Names;
use crate::compile::analysis::needs::observes_itself;
use crate::compile::analysis::tree::Tree;
use crate::compile::load::directives::import_name;
use crate::compile::load::files::{FileId, Files};
use crate::compile::python2;
use crate::syntax::Span;
use crate::syntax::tree::{Node, all_nodes};

#[derive(Default)]
pub struct Uses {
    /// The names that the page defines. `None` where code makes names that its text does not show.
    pub defined: Option<BTreeSet<String>>,
    pub unresolved: Vec<Use>,
    /// The file says what its caller supplies, with bare annotations.
    pub declares: bool,
}

pub struct Use {
    pub owner: Owner,
    pub name: String,
    pub file: FileId,
    pub span: Span,
}

/// What should have a name.
#[derive(Clone, PartialEq, Eq, Hash)]
pub enum Owner {
    Page,
    /// Whoever runs the page, for a name that it only declares.
    Caller,
    Module(String),
    Imported(PathBuf),
}

impl Uses {
    pub fn of(files: &Files, tree: &Tree, names: &Names) -> Self {
        let mut search = Search {
            tree,
            names,
            owners: FxHashMap::default(),
            assigned: FxHashSet::default(),
            found: Vec::new(),
        };
        for file in files.iter() {
            for node in all_nodes(&file.nodes) {
                let (Node::Directive(directive), text) = (node, &file.source.text) else {
                    continue;
                };
                let path = directive
                    .attribute(text, "file")
                    .and_then(|name| file.imported.get(&name.start));
                if let Some((name, path)) = import_name(text, directive).zip(path) {
                    search.owners.insert(name, Owner::Imported(path.clone()));
                }
            }
        }
        search.visit_body(tree.body);
        let Search { mut found, assigned, .. } = search;
        found.retain(|one| one.owner == Owner::Page || !assigned.contains(one.name.as_str()));
        let bare = names.annotated.iter().filter(|it| it.value.is_none());
        let mut declared = BTreeMap::<&str, Vec<_>>::new();
        for name in bare.filter_map(|it| it.target.as_name_expr()) {
            declared.entry(&name.id).or_default().push(tree.place_of(name.range()));
        }
        let declares = declared.values().flatten().any(|&(file, _)| file == 0);
        for (name, places) in declared {
            if names.bound.get(name) == Some(&places.len()) && !names.volatile.contains(name) {
                let (file, span) = places[0];
                found.push(Use { owner: Owner::Caller, name: name.into(), file, span });
            }
        }
        Self { defined: defined(names), unresolved: found, declares }
    }
}

fn defined(names: &Names) -> Option<BTreeSet<String>> {
    let is_open = names.imported.contains("*")
        || observes_itself(names)
        || ["NameError", "__getattr__"].iter().any(|name| names.uses(name));
    let all = names.bound.keys().chain(&names.volatile).map(|&name| name.to_owned());
    (!is_open).then(|| all.collect())
}

/// The top-level names of a module that Python has compiled.
pub fn module_names(text: &str) -> Option<BTreeSet<String>> {
    stacker::maybe_grow(STACK, STACK, || {
        let parsed = ruff_python_parser::parse_unchecked_source(text, PySourceType::Python);
        defined(&Names::resolve(parsed.suite())).filter(|_| parsed.has_valid_syntax())
    })
}

struct Search<'a> {
    tree: &'a Tree<'a>,
    names: &'a Names<'a>,
    /// The variables that hold a module or an imported file.
    owners: FxHashMap<&'a str, Owner>,
    /// Attributes that the page itself sets.
    assigned: FxHashSet<&'a str>,
    found: Vec<Use>,
}

impl Search<'_> {
    fn note(&mut self, owner: Owner, name: &str, range: TextRange) {
        if !name.starts_with("__") && !name.starts_with("_psp_") {
            let (file, span) = self.tree.place_of(range);
            self.found.push(Use { owner, name: name.into(), file, span });
        }
    }
}

impl<'a> Visitor<'a> for Search<'a> {
    fn visit_stmt(&mut self, node: &'a Stmt) {
        match node {
            Stmt::Import(import) => {
                for alias in import.names.iter().filter(|alias| !alias.name.contains('.')) {
                    let variable = alias.asname.as_ref().unwrap_or(&alias.name);
                    self.owners.insert(variable, Owner::Module(alias.name.to_string()));
                }
            }
            Stmt::ImportFrom(import) if let (Some(module), 0) = (&import.module, import.level) => {
                for alias in import.names.iter().filter(|alias| &*alias.name != "*") {
                    self.note(Owner::Module(module.to_string()), &alias.name, alias.name.range());
                }
            }
            _ => visitor::walk_stmt(self, node),
        }
    }

    fn visit_expr(&mut self, node: &'a Expr) {
        match node {
            // These have a warning of their own.
            Expr::Name(name) if python2::BUILTINS.contains(&name.id.as_str()) => {}
            Expr::Name(name) if !self.names.bound_anywhere.contains(name.id.as_str()) => {
                self.note(Owner::Page, &name.id, name.range());
            }
            Expr::Attribute(member) if member.ctx != ExprContext::Load => {
                self.assigned.insert(&member.attr);
            }
            Expr::Attribute(member) if let Expr::Name(variable) = &*member.value => {
                let variable = variable.id.as_str();
                let is_sure = self.names.bound.get(variable) == Some(&1)
                    && !self.names.shadowed.contains(variable);
                if let Some(owner) = self.owners.get(variable).filter(|_| is_sure) {
                    self.note(owner.clone(), &member.attr, member.attr.range());
                }
            }
            _ => {}
        }
        visitor::walk_expr(self, node);
    }
}
