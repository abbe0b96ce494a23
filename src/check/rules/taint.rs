//! Follows request data through a page's variables to its raw echoes.

use ruff_python_ast::visitor::{self, Visitor};
use ruff_python_ast::{self as ast, Comprehension, Expr, ExprContext, Stmt, UnaryOp};
use ruff_text_size::{Ranged, TextRange, TextSize};
use rustc_hash::FxHashMap;

use crate::compile::analysis::tree::Tree;

/// The attributes of `req` that a visitor chooses.
const REQUEST_DATA: &[&str] = &[
    "form",
    "args",
    "json",
    "params",
    "path",
    "cookies",
    "uri",
    "unparsed_uri",
    "parsed_uri",
    "path_info",
    "the_request",
    "hostname",
    "headers_in",
    "subprocess_env",
    "user",
    "read",
    "readline",
    "readlines",
];
const READERS: &[&str] = &["FieldStorage", "get_cookie", "get_cookies"];
/// Functions and methods whose result holds their arguments' text. What any other makes of them,
/// such as the rows that a query finds, is not the visitor's.
const PASSERS: &[&str] = &[
    "str",
    "repr",
    "ascii",
    "unicode",
    "bytes",
    "format",
    "format_map",
    "join",
    "replace",
    "substitute",
    "safe_substitute",
    "unquote",
    "unquote_plus",
    "unescape",
    "parse_qs",
    "parse_qsl",
    "loads",
    "dumps",
    "pformat",
    "basename",
    "dirname",
    "list",
    "tuple",
    "set",
    "dict",
    "sorted",
    "reversed",
    "enumerate",
    "zip",
    "iter",
    "next",
];
/// Methods whose result has none of their owner's text.
const MEASURES: &[&str] =
    &["has_key", "count", "find", "rfind", "index", "startswith", "endswith", "isdigit"];

/// For each raw echo that shows request data, the first place in it that does.
pub fn unescaped_echoes<'a>(tree: &'a Tree<'a>) -> Vec<TextRange> {
    let tainted = FxHashMap::from_iter([("form", Vec::new())]);
    let mut taint = Taint { tree, tainted, blocks: Vec::new(), found: Vec::new() };
    visitor::walk_body(&mut taint, tree.body);
    taint.found
}

struct Taint<'a> {
    tree: &'a Tree<'a>,
    /// The names that hold request data, each with the blocks around every place that filled it.
    tainted: FxHashMap<&'a str, Vec<TextSize>>,
    /// The open blocks, by where they start.
    blocks: Vec<TextSize>,
    found: Vec<TextRange>,
}

impl<'a> Taint<'a> {
    fn search(&self) -> Search<'_, 'a> {
        Search { taint: self, first: None }
    }

    fn has_data(&self, value: &'a Expr) -> bool {
        let mut search = self.search();
        search.visit_expr(value);
        search.first.is_some()
    }

    fn assign(&mut self, target: &'a Expr, has_data: bool) {
        match target {
            Expr::Tuple(ast::ExprTuple { elts, .. }) | Expr::List(ast::ExprList { elts, .. }) => {
                elts.iter().for_each(|part| self.assign(part, has_data));
            }
            _ if has_data => self.fill(target),
            Expr::Name(name) => self.overwrite(&name.id),
            _ => {}
        }
    }

    /// Marks the variable behind `x`, `x.a` or `x[i]`.
    fn fill(&mut self, target: &'a Expr) {
        match target {
            Expr::Name(name) if name.id != "req" => {
                let around = self.tainted.entry(&name.id).or_insert_with(|| self.blocks.clone());
                let shared = around.iter().zip(&self.blocks).take_while(|(a, b)| a == b).count();
                around.truncate(shared);
            }
            Expr::Attribute(ast::ExprAttribute { value, .. })
            | Expr::Subscript(ast::ExprSubscript { value, .. })
            | Expr::Starred(ast::ExprStarred { value, .. }) => self.fill(value),
            _ => {}
        }
    }

    /// An assignment in any other block might not run, so it cleans nothing.
    fn overwrite(&mut self, name: &str) {
        if self.tainted.get(name).is_some_and(|around| around.starts_with(&self.blocks)) {
            self.tainted.remove(name);
        }
    }
}

impl<'a> Visitor<'a> for Taint<'a> {
    fn visit_body(&mut self, body: &'a [Stmt]) {
        let Some(first) = body.first() else { return };
        self.blocks.push(first.start());
        visitor::walk_body(self, body);
        self.blocks.pop();
    }

    fn visit_stmt(&mut self, node: &'a Stmt) {
        match node {
            _ if let Some((shown, false)) = self.tree.echo(node) => {
                let mut search = self.search();
                search.visit_arguments(shown);
                self.found.extend(search.first);
            }
            Stmt::Assign(assignment) => {
                let has_data = self.has_data(&assignment.value);
                assignment.targets.iter().for_each(|target| self.assign(target, has_data));
            }
            Stmt::AnnAssign(ast::StmtAnnAssign { target, value: Some(value), .. })
            | Stmt::For(ast::StmtFor { target, iter: value, .. }) => {
                self.assign(target, self.has_data(value));
            }
            Stmt::AugAssign(update) if self.has_data(&update.value) => self.fill(&update.target),
            _ => {}
        }
        visitor::walk_stmt(self, node);
    }

    fn visit_with_item(&mut self, item: &'a ast::WithItem) {
        if let Some(target) = &item.optional_vars {
            self.assign(target, self.has_data(&item.context_expr));
        }
    }

    fn visit_expr(&mut self, node: &'a Expr) {
        match node {
            Expr::Named(walrus) if self.has_data(&walrus.value) => self.fill(&walrus.target),
            Expr::Call(call)
                if let Expr::Attribute(method) = &*call.func
                    && matches!(method.attr.as_str(), "append" | "extend")
                    && call.arguments.args.iter().any(|added| self.has_data(added)) =>
            {
                self.fill(&method.value);
            }
            _ => visitor::walk_expr(self, node),
        }
    }
}

/// Looks through an expression for request data that can become part of its value.
struct Search<'t, 'a> {
    taint: &'t Taint<'a>,
    first: Option<TextRange>,
}

impl Search<'_, '_> {
    fn note(&mut self, place: TextRange) {
        self.first = self.first.filter(|first| first.start() < place.start()).or(Some(place));
    }
}

impl<'a> Visitor<'a> for Search<'_, 'a> {
    fn visit_expr(&mut self, node: &'a Expr) {
        match node {
            Expr::Name(name) if name.ctx == ExprContext::Load => {
                if self.taint.tainted.contains_key(name.id.as_str()) {
                    self.note(name.range());
                }
            }
            Expr::Attribute(attribute) if is_request_data(attribute) => {
                self.note(attribute.value.range());
            }
            Expr::Call(call) => match callee(call) {
                // As in `form.get("page", type=int)`.
                _ if call.arguments.find_keyword("type").is_some() => {}
                Some((name, place)) if READERS.contains(&name) => self.note(place),
                Some((name, _)) if MEASURES.contains(&name) || escapes_by_hand(name, call) => {}
                Some((name, _)) if PASSERS.contains(&name) => visitor::walk_expr(self, node),
                Some(("get" | "getfirst" | "pop" | "setdefault", _)) => {
                    self.visit_expr(&call.func);
                    let default = call.arguments.find_argument_value("default", 1);
                    default.into_iter().for_each(|default| self.visit_expr(default));
                }
                _ => self.visit_expr(&call.func),
            },
            // A key only chooses.
            Expr::Subscript(item) => self.visit_expr(&item.value),
            Expr::FString(_) => {
                let mut inside = self.taint.search();
                visitor::walk_expr(&mut inside, node);
                inside.first.into_iter().for_each(|_| self.note(node.range()));
            }
            // What is only tested gives no text.
            Expr::Compare(_) | Expr::UnaryOp(ast::ExprUnaryOp { op: UnaryOp::Not, .. }) => {}
            Expr::If(choice) => {
                self.visit_expr(&choice.body);
                self.visit_expr(&choice.orelse);
            }
            _ => visitor::walk_expr(self, node),
        }
    }

    fn visit_comprehension(&mut self, clause: &'a Comprehension) {
        self.visit_expr(&clause.iter);
    }
}

fn is_request_data(attribute: &ast::ExprAttribute) -> bool {
    attribute.value.as_name_expr().is_some_and(|name| name.id == "req")
        && REQUEST_DATA.contains(&attribute.attr.as_str())
}

fn escapes_by_hand(name: &str, call: &ast::ExprCall) -> bool {
    let first = call.arguments.args.first().and_then(Expr::as_string_literal_expr);
    name == "replace" && first.is_some_and(|text| text.value.to_str() == "<")
}

/// The `f` in `f()` or `x.f()`, and where it stands.
fn callee(call: &ast::ExprCall) -> Option<(&str, TextRange)> {
    match &*call.func {
        Expr::Name(name) => Some((&name.id, name.range())),
        Expr::Attribute(method) => Some((&method.attr, method.attr.range())),
        _ => None,
    }
}
