//! Endings that unwind as an error does, inside a block that treats them as one.

use ruff_python_ast::name::UnqualifiedName;
use ruff_python_ast::statement_visitor::{self, StatementVisitor};
use ruff_python_ast::visitor::{self, Visitor};
use ruff_python_ast::{self as ast, ExceptHandler, Expr, Stmt};
use ruff_text_size::{Ranged, TextRange};
use rustc_hash::{FxHashMap, FxHashSet};

use crate::compile::MAX_WARNINGS;
use crate::compile::analysis::names::top_package;

const IN_WITH: &str = "this ends the request by an exception, so the `with` around it may roll \
                       back its transaction; move it below the `with`";
const SWALLOWED: &str = "this ends the request by an exception, which the code around it catches; \
                         move it out of that block, or let `SERVER_RETURN` through first";

/// The names in `apache` for a request that has gone well.
const SUCCESSES: [&str; 11] = [
    "OK",
    "DONE",
    "DECLINED",
    "HTTP_OK",
    "HTTP_CREATED",
    "HTTP_NO_CONTENT",
    "HTTP_MOVED_PERMANENTLY",
    "HTTP_MOVED_TEMPORARILY",
    "HTTP_SEE_OTHER",
    "HTTP_NOT_MODIFIED",
    "HTTP_TEMPORARY_REDIRECT",
];

/// Each such ending, with what may come of it. `is_deferred` tells a statement that leaves blocks
/// as `return` does, unless its status is an error.
pub fn find(
    body: &[Stmt],
    is_page: bool,
    is_deferred: &dyn Fn(&Stmt) -> bool,
) -> Vec<(TextRange, &'static str)> {
    // A page has the last two if the `globals` module passes them on.
    let given =
        [("util", "mod_python.util"), ("abort", "pspages.abort"), ("redirect", "pspages.redirect")];
    let given = given.into_iter().filter(|_| is_page);
    let mut search = Search {
        is_page,
        is_deferred,
        imported: given.map(|(name, meaning)| (name, meaning.to_owned())).collect(),
        harmless: FxHashSet::default(),
        blocks: Vec::new(),
        found: Vec::new(),
    };
    search.visit_body(body);
    search.found.truncate(MAX_WARNINGS);
    search.found
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum Block {
    /// A `with` that may undo its work on an exception.
    Undoes,
    Swallows,
    /// A `try` that deals with endings on purpose.
    Catches,
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum Status {
    Success,
    Error,
    Unknown,
}

struct Search<'a> {
    is_page: bool,
    is_deferred: &'a dyn Fn(&Stmt) -> bool,
    /// The dotted name behind each imported one.
    imported: FxHashMap<&'a str, String>,
    /// The variables that hold a file or a lock.
    harmless: FxHashSet<&'a str>,
    blocks: Vec<Block>,
    found: Vec<(TextRange, &'static str)>,
}

impl<'a> Search<'a> {
    fn note(&mut self, place: TextRange, status: Status) {
        let mut passed = self.blocks.iter().rev().take_while(|&&block| block != Block::Catches);
        let message = passed.find_map(|block| match block {
            Block::Swallows => Some(SWALLOWED),
            _ => (status == Status::Success).then_some(IN_WITH),
        });
        self.found.extend(message.map(|message| (place, message)));
    }

    /// The status with which a call ends the request, if it does.
    fn ending(&self, call: &ast::ExprCall) -> Option<Status> {
        let written = UnqualifiedName::from_expr(&call.func)?;
        let (first, rest) = written.segments().split_first()?;
        if let ("psp", [method]) = (*first, rest) {
            return match *method {
                "redirect" | "download" | "events" => Some(Status::Success),
                "json" => Some(status(call.arguments.find_argument_value("status", 1))),
                _ => (*method == "abort").then_some(Status::Error),
            };
        }
        match [&[self.imported.get(first)?.as_str()], rest].concat().join(".").as_str() {
            "pspages.redirect" | "mod_python.util.redirect" => Some(Status::Success),
            other => (other == "pspages.abort").then_some(Status::Error),
        }
    }

    fn is_harmless(&self, manager: &Expr) -> bool {
        let made_by = manager.as_call_expr().map_or(manager, |call| &call.func);
        let name = last_name(made_by);
        let has_word = |word| name.split('_').any(|part| part.eq_ignore_ascii_case(word));
        self.harmless.contains(name)
            || last_name(made_by.as_attribute_expr().map_or(made_by, |it| &it.value))
                .starts_with("_psp_")
            || ["open", "fdopen", "urlopen", "closing", "suppress", "lock", "mutex", "file"]
                .into_iter()
                .any(has_word)
            || ["File", "IO", "Lock", "Semaphore", "Directory"]
                .iter()
                .any(|end| name.ends_with(end))
    }

    fn block_of(&self, manager: &Expr) -> Option<Block> {
        let suppress = manager.as_call_expr().filter(|call| last_name(&call.func) == "suppress");
        match suppress.is_some_and(|call| call.arguments.args.iter().any(is_catch_all)) {
            true => Some(Block::Swallows),
            false => (!self.is_harmless(manager)).then_some(Block::Undoes),
        }
    }

    fn within(&mut self, blocks: impl IntoIterator<Item = Block>, body: &'a [Stmt]) {
        let outside = self.blocks.len();
        self.blocks.extend(blocks);
        self.visit_body(body);
        self.blocks.truncate(outside);
    }

    fn import_from(&mut self, import: &'a ast::StmtImportFrom) {
        let module = import.module.as_deref().unwrap_or_default();
        for alias in &import.names {
            match (module, alias.name.as_str()) {
                ("mod_python", "*") => self.imported.insert("util", "mod_python.util".into()),
                (_, "*") => self.imported.insert("redirect", format!("{module}.redirect")),
                (_, name) => self
                    .imported
                    .insert(alias.asname.as_deref().unwrap_or(name), format!("{module}.{name}")),
            };
        }
    }
}

impl<'a> Visitor<'a> for Search<'a> {
    fn visit_stmt(&mut self, node: &'a Stmt) {
        match node {
            Stmt::Import(import) => self.imported.extend(import.names.iter().map(|alias| {
                let top = top_package(&alias.name);
                alias.asname.as_deref().map_or((top, top.into()), |it| (it, alias.name.to_string()))
            })),
            Stmt::ImportFrom(import) => self.import_from(import),
            Stmt::FunctionDef(function) => {
                self.imported.remove(function.name.as_str());
                // It runs inside its caller's blocks, and not these.
                self.within([Block::Catches], &function.body);
            }
            Stmt::Assign(assignment) => {
                self.visit_expr(&assignment.value);
                for name in assignment.targets.iter().map(last_name) {
                    self.imported.remove(name);
                    if assignment.value.is_call_expr() && self.is_harmless(&assignment.value) {
                        self.harmless.insert(name);
                    }
                }
            }
            Stmt::With(with) => {
                let blocks = with.items.iter().filter_map(|item| self.block_of(&item.context_expr));
                self.within(blocks.collect::<Vec<_>>(), &with.body);
            }
            Stmt::Try(attempt) => {
                self.within(block_of_handlers(&attempt.handlers), &attempt.body);
                attempt.handlers.iter().for_each(|handler| self.visit_except_handler(handler));
                self.visit_body(&attempt.orelse);
                self.visit_body(&attempt.finalbody);
            }
            Stmt::Raise(ast::StmtRaise { exc: Some(raised), .. })
                if let Expr::Call(call) = &**raised
                    && last_name(&call.func) == "SERVER_RETURN" =>
            {
                self.note(call.func.range(), status(call.arguments.args.first()));
            }
            Stmt::Expr(statement) if (self.is_deferred)(node) => {
                if let Expr::Call(call) = &*statement.value
                    && self.ending(call) == Some(Status::Error)
                {
                    self.note(call.func.range(), Status::Error);
                }
            }
            Stmt::Return(_) if (self.is_deferred)(node) => {}
            _ => visitor::walk_stmt(self, node),
        }
    }

    fn visit_expr(&mut self, node: &'a Expr) {
        match node {
            Expr::Lambda(_) => {}
            // `except Exception` lets this one through, but it undoes a `with` all the same.
            Expr::Call(call) if self.is_page && is_plain_exit(call) => {
                let mut passed = self.blocks.iter().rev().take_while(|&&it| it != Block::Catches);
                let is_undone = passed.any(|&block| block == Block::Undoes);
                self.found.extend(is_undone.then(|| (call.func.range(), IN_WITH)));
            }
            Expr::Call(call) if let Some(status) = self.ending(call) => {
                self.note(call.func.range(), status);
            }
            _ => visitor::walk_expr(self, node),
        }
    }
}

/// The `b` of `a.b`, or a plain name. Empty for anything else.
fn last_name(value: &Expr) -> &str {
    match value {
        Expr::Name(name) => &name.id,
        Expr::Attribute(member) => &member.attr,
        _ => "",
    }
}

fn is_plain_exit(call: &ast::ExprCall) -> bool {
    call.arguments.is_empty()
        && UnqualifiedName::from_expr(&call.func).is_some_and(|it| it.segments() == ["sys", "exit"])
}

fn status(given: Option<&Expr>) -> Status {
    let Some(given) = given else { return Status::Success };
    let number = given.as_number_literal_expr().and_then(|it| it.value.as_int()?.as_u16());
    match (number, last_name(given)) {
        (Some(..400), _) => Status::Success,
        (None, name) if SUCCESSES.contains(&name) => Status::Success,
        (None, name) if !name.starts_with("HTTP_") => Status::Unknown,
        _ => Status::Error,
    }
}

fn has_class(classes: &Expr, wanted: &[&str]) -> bool {
    match classes {
        Expr::Tuple(tuple) => tuple.iter().any(|class| has_class(class, wanted)),
        class => wanted.contains(&last_name(class)),
    }
}

fn is_catch_all(classes: &Expr) -> bool {
    has_class(classes, &["Exception", "BaseException"])
}

/// What a `try` does with an ending. `None` if that passes through.
fn block_of_handlers(handlers: &[ExceptHandler]) -> Option<Block> {
    let (handler, block) = handlers.iter().find_map(|ExceptHandler::ExceptHandler(handler)| {
        match handler.type_.as_deref() {
            Some(classes) if has_class(classes, &["SERVER_RETURN"]) => {
                Some((handler, Block::Catches))
            }
            classes => classes.is_none_or(is_catch_all).then_some((handler, Block::Swallows)),
        }
    })?;
    let mut search = RaisesAgain { name: handler.name.as_deref(), is_found: false };
    search.visit_body(&handler.body);
    (!search.is_found).then_some(block)
}

struct RaisesAgain<'a> {
    /// What the handler calls its exception.
    name: Option<&'a str>,
    is_found: bool,
}

impl StatementVisitor<'_> for RaisesAgain<'_> {
    fn visit_stmt(&mut self, node: &Stmt) {
        match node {
            Stmt::Raise(raise) => {
                self.is_found |=
                    raise.exc.as_ref().is_none_or(|it| Some(last_name(it)) == self.name);
            }
            Stmt::FunctionDef(_) => {}
            _ => statement_visitor::walk_stmt(self, node),
        }
    }
}
