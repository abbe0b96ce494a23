//! Paths that climb out of the site from `__file__`. Beside a bundle they lead to a temporary folder.

use std::path::Path;

use ruff_python_ast::visitor::{self, Visitor};
use ruff_python_ast::{self as ast, Expr, Operator, Stmt};
use ruff_text_size::{Ranged, TextRange};
use rustc_hash::FxHashMap;

pub const MESSAGE: &str = "this path leads out of the site, and so into a bundle's temporary \
                           folder; take the place for data from the environment";

/// Functions that give the path that they get.
const KEEPERS: [&str; 9] =
    ["Path", "PurePath", "abspath", "realpath", "normpath", "fspath", "str", "resolve", "absolute"];

/// Each expression that first takes a path above the root, in the code of `file`.
pub fn find(body: &[Stmt], root: &Path, file: &Path) -> Vec<TextRange> {
    let Ok(below) = file.strip_prefix(root) else { return Vec::new() };
    let depths = FxHashMap::from_iter([("__file__", below.iter().count() as isize)]);
    let mut search = Search { depths, found: Vec::new() };
    search.visit_body(body);
    search.found
}

struct Search<'a> {
    /// The variables that hold a path in the site, each with its number of names below the root.
    depths: FxHashMap<&'a str, isize>,
    found: Vec<TextRange>,
}

impl Search<'_> {
    /// How far below the root a path is. Negative if it has been above.
    fn depth(&self, path: &Expr) -> Option<isize> {
        match path {
            Expr::Name(name) => self.depths.get(name.id.as_str()).copied(),
            Expr::Attribute(member) if &*member.attr == "parent" => {
                Some(self.depth(&member.value)? - 1)
            }
            Expr::Subscript(item) => {
                let list = item.value.as_attribute_expr().filter(|it| &*it.attr == "parents")?;
                let index = item.slice.as_number_literal_expr()?.value.as_int()?.as_u8()?;
                Some(self.depth(&list.value)? - 1 - isize::from(index))
            }
            Expr::BinOp(joined) if matches!(joined.op, Operator::Div | Operator::Add) => {
                follow(self.depth(&joined.left)?, &joined.right)
            }
            Expr::Call(call) => self.depth_of_call(call),
            _ => None,
        }
    }

    fn depth_of_call(&self, call: &ast::ExprCall) -> Option<isize> {
        let (name, owner) = match &*call.func {
            Expr::Name(name) => (name.id.as_str(), None),
            Expr::Attribute(method) => (method.attr.as_str(), self.depth(&method.value)),
            _ => return None,
        };
        let mut arguments = call.arguments.args.iter();
        let start = owner.or_else(|| self.depth(arguments.next()?))?;
        match name {
            "dirname" => Some(start - 1),
            _ if KEEPERS.contains(&name) || matches!(name, "join" | "joinpath") => {
                arguments.try_fold(start, follow)
            }
            _ => None,
        }
    }
}

/// The depth after a further piece of path.
fn follow(depth: isize, piece: &Expr) -> Option<isize> {
    let text = match piece {
        _ if depth < 0 => return Some(depth),
        Expr::Attribute(member) if &*member.attr == "pardir" => "..",
        other => other.as_string_literal_expr()?.value.to_str(),
    };
    Some(text.split('/').fold(depth, |depth, name| match name {
        _ if depth < 0 => depth,
        ".." => depth - 1,
        "" | "." => depth,
        _ => depth + 1,
    }))
}

impl<'a> Visitor<'a> for Search<'a> {
    fn visit_stmt(&mut self, node: &'a Stmt) {
        visitor::walk_stmt(self, node);
        let (target, value) = match node {
            Stmt::Assign(assignment) => (assignment.targets.first(), Some(&*assignment.value)),
            Stmt::AnnAssign(assignment) => (Some(&*assignment.target), assignment.value.as_deref()),
            _ => return,
        };
        if let Some(Expr::Name(name)) = target {
            match value.and_then(|value| self.depth(value)).filter(|&depth| depth >= 0) {
                Some(depth) => self.depths.insert(&name.id, depth),
                None => self.depths.remove(name.id.as_str()),
            };
        }
    }

    fn visit_expr(&mut self, node: &'a Expr) {
        match self.depth(node) {
            Some(depth) if depth < 0 => self.found.push(node.range()),
            _ => visitor::walk_expr(self, node),
        }
    }
}
