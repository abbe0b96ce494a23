//! Code that changes what all the threads of a worker share.

use ruff_python_ast::visitor::{self, Visitor};
use ruff_python_ast::{Expr, ExprContext, Stmt};
use ruff_text_size::{Ranged, TextRange};
use rustc_hash::FxHashSet;

use crate::compile::MAX_WARNINGS;
use crate::compile::analysis::names::top_package;

pub const ADVICE: &str = "to run one request in a process at a time, as Apache's prefork did, \
                          set `isolation = \"process\"` under [server] in psp.toml";
/// A stack size that is enough for the deepest tree that Python itself compiles.
pub(super) const STACK: usize = 64 << 20;

/// Each place where a page or a module changes shared state, with what it changes.
pub fn find(body: &[Stmt], is_page: bool) -> Vec<(TextRange, String)> {
    let mut search = Search {
        is_page,
        declared_global: None,
        modules: FxHashSet::from_iter(["os", "sys"]),
        chdirs: FxHashSet::default(),
        found: Vec::new(),
    };
    search.visit_body(body);
    search.found.truncate(MAX_WARNINGS);
    search.found
}

struct Search<'a> {
    /// A page's own globals are new for each request, and all its code runs for each.
    is_page: bool,
    /// The innermost function's `global` names that are not yet reported. `None` outside functions.
    declared_global: Option<FxHashSet<&'a str>>,
    modules: FxHashSet<&'a str>,
    /// The names that `os.chdir` has been imported as.
    chdirs: FxHashSet<&'a str>,
    found: Vec<(TextRange, String)>,
}

impl Search<'_> {
    fn is_module(&self, value: &Expr) -> bool {
        value.as_name_expr().is_some_and(|name| self.modules.contains(name.id.as_str()))
    }

    fn is_chdir(&self, function: &Expr) -> bool {
        match function {
            Expr::Name(name) => self.chdirs.contains(name.id.as_str()),
            Expr::Attribute(member) => {
                matches!(member.attr.as_str(), "chdir" | "fchdir") && self.is_module(&member.value)
            }
            _ => false,
        }
    }

    fn note_global(&mut self, range: TextRange, name: &str) {
        let message = format!("the module global `{name}` is shared by requests that run at once");
        self.found.push((range, message));
    }
}

impl<'a> Visitor<'a> for Search<'a> {
    fn visit_stmt(&mut self, node: &'a Stmt) {
        match node {
            // What a script does when it is run by hand is no request's code.
            Stmt::If(branch) if is_main_test(&branch.test) => {}
            Stmt::FunctionDef(function) => {
                let outer = self.declared_global.replace(FxHashSet::default());
                self.visit_body(&function.body);
                self.declared_global = outer;
            }
            Stmt::Global(declared) if !self.is_page => {
                let names = declared.names.iter().map(|name| name.as_str());
                self.declared_global.iter_mut().for_each(|known| known.extend(names.clone()));
            }
            Stmt::Import(import) => {
                self.modules.extend(import.names.iter().map(|alias| {
                    alias.asname.as_deref().unwrap_or_else(|| top_package(&alias.name))
                }))
            }
            Stmt::ImportFrom(import) => {
                let chdirs = import.names.iter().filter(|alias| alias.name.as_str() == "chdir");
                self.chdirs.extend(chdirs.map(|alias| alias.asname.as_deref().unwrap_or("chdir")));
            }
            _ => visitor::walk_stmt(self, node),
        }
    }

    fn visit_expr(&mut self, node: &'a Expr) {
        match node {
            Expr::Call(call) if self.is_chdir(&call.func) => {
                let message = "`chdir` changes the folder of every request that is running";
                self.found.push((call.func.range(), message.into()));
            }
            Expr::Name(name) if name.ctx == ExprContext::Store => {
                let id = name.id.as_str();
                self.modules.remove(id);
                if self.declared_global.as_mut().is_some_and(|declared| declared.remove(id)) {
                    self.note_global(name.range(), id);
                }
            }
            Expr::Attribute(member)
                if member.ctx == ExprContext::Store
                    && (self.is_page || self.declared_global.is_some())
                    && self.is_module(&member.value) =>
            {
                self.note_global(member.range(), &member.attr);
            }
            _ => {}
        }
        visitor::walk_expr(self, node);
    }
}

fn is_main_test(test: &Expr) -> bool {
    let Expr::Compare(comparison) = test else { return false };
    comparison.left.as_name_expr().is_some_and(|name| name.id == "__name__")
        && matches!(*comparison.ops, [ruff_python_ast::CmpOp::Eq])
}
