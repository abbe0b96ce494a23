//! Follows a page in the order that it runs, to find where a name is sure to be bound.
//!
//! A binding counts until its block ends. Only the plain kinds count at all: a loop's variable, a
//! parameter, and `name = value` inside a loop or a function.

use std::ops::Range;

use ruff_python_ast::visitor::{self, Visitor};
use ruff_python_ast::{self as ast, Arguments, Expr, ExprContext, Stmt};
use ruff_text_size::Ranged;
use rustc_hash::{FxHashMap, FxHashSet};

use super::choice::{Choice, headers_and_tests, value_and_truth};
use super::lookup::name_and_path;
use super::names::Names;
use super::tree::Tree;
use crate::compile::plan::Step;
use crate::syntax::Span;

#[derive(Default)]
pub struct Bindings<'a> {
    /// Top-level names that are read where no plain binding is sure to have come first.
    pub unsure: FxHashSet<&'a str>,
    /// The plain bindings of top-level names, in the page's order.
    pub plain: Vec<Binding<'a>>,
    /// The top-level loops.
    pub loops: Vec<Loop>,
    pub readings: Vec<Reading<'a>>,
    /// The `if` statements, by their first headers.
    pub choices: FxHashMap<usize, Choice>,
    pub iterations: Vec<Iteration<'a>>,
    /// How many calls the top-level code has in all.
    pub calls: usize,
}

pub struct Binding<'a> {
    pub statement: usize,
    pub names: Vec<&'a str>,
    /// The innermost loop, as an index into [`Bindings::loops`]. A `for` binds inside itself.
    pub innermost: usize,
    pub outermost: usize,
}

pub struct Loop {
    pub header: usize,
    /// The last statement of the loop's body.
    pub last: usize,
    /// The calls that the loop repeats, numbered in the page's order.
    pub calls: Range<usize>,
    /// No `else` and no caught exception can take the page round the statement after the loop.
    pub has_one_exit: bool,
}

/// An echo or a test of a name or of something in it, outside the body of a class.
pub struct Reading<'a> {
    pub statement: usize,
    pub name: &'a str,
    pub path: Vec<Step>,
    /// The name is sure to be bound.
    pub is_bound: bool,
    pub in_function: bool,
    pub in_loop: bool,
}

/// A `for name in items:` whose items could stand as one argument of a call.
pub struct Iteration<'a> {
    pub header: usize,
    pub variable: &'a str,
    pub items: Span,
    /// Code after the loop may rely on the variable.
    pub is_read_later: bool,
}

impl<'a> Bindings<'a> {
    pub fn follow(tree: &'a Tree<'a>, names: &'a Names<'a>) -> Self {
        let mut walk = Walk {
            tree,
            names,
            blind_functions: FxHashSet::default(),
            calls_anywhere: 0,
            found: Self::default(),
            owner: Owner::Page,
            blocks: Vec::new(),
            open_loops: Vec::new(),
            open_handlers: 0,
        };
        walk.visit_body(tree.body);
        walk.found
    }
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum Owner {
    Page,
    Function,
    Class,
}

struct Walk<'a> {
    tree: &'a Tree<'a>,
    names: &'a Names<'a>,
    /// The page's own functions that call nothing, and so cannot look at their caller.
    blind_functions: FxHashSet<&'a str>,
    calls_anywhere: usize,
    found: Bindings<'a>,
    owner: Owner,
    /// The owner's open blocks, each with the names that it has bound so far.
    blocks: Vec<FxHashSet<&'a str>>,
    open_loops: Vec<usize>,
    /// How many `try` and `with` statements are open.
    open_handlers: usize,
}

impl<'a> Walk<'a> {
    fn is_bound(&self, name: &str) -> bool {
        self.blocks.iter().any(|block| block.contains(name))
    }

    fn note_call(&mut self) {
        self.calls_anywhere += 1;
        self.found.calls += usize::from(self.owner != Owner::Function);
    }

    fn define(&mut self, function: &'a ast::StmtFunctionDef) {
        let calls_before = self.calls_anywhere;
        function.decorator_list.iter().for_each(|one| self.visit_decorator(one));
        self.visit_parameters(&function.parameters);
        function.returns.iter().for_each(|annotation| self.visit_annotation(annotation));
        let parameters = function.parameters.iter().map(|one| one.name().as_str());
        self.inner_scope(Owner::Function, parameters.collect(), &function.body);
        let (name, names) = (function.name.as_str(), self.names);
        let is_sure_to_run = self.owner == Owner::Page && self.blocks.len() == 1;
        let is_only_meaning = names.bound.get(name) == Some(&1)
            && !names.volatile.contains(name)
            && !names.shadowed.contains(name);
        if is_sure_to_run && is_only_meaning && self.calls_anywhere == calls_before {
            self.blind_functions.insert(name);
        }
    }

    fn block(&mut self, bound: Vec<&'a str>, body: &'a [Stmt]) {
        self.blocks.push(bound.into_iter().collect());
        visitor::walk_body(self, body);
        self.blocks.pop();
    }

    fn inner_scope(&mut self, owner: Owner, parameters: Vec<&'a str>, body: &'a [Stmt]) {
        let outer = (std::mem::replace(&mut self.owner, owner), std::mem::take(&mut self.blocks));
        self.block(parameters, body);
        (self.owner, self.blocks) = outer;
    }

    /// The names in a target that are sure to be bound from here on.
    fn bind(&mut self, node: &Stmt, target: &'a Expr) -> Vec<&'a str> {
        self.visit_expr(target);
        let names = plain_names(target).unwrap_or_default();
        match (self.owner, self.open_loops.first().zip(self.open_loops.last())) {
            (Owner::Function, _) => names,
            (Owner::Page, Some((&outermost, &innermost))) if !names.is_empty() => {
                let statement = self.tree.index_of(node);
                let binding = Binding { statement, names: names.clone(), innermost, outermost };
                self.found.plain.push(binding);
                names
            }
            _ => Vec::new(),
        }
    }

    /// Runs `repeated` as the part of a loop that is repeated, and then the loop's `else`.
    fn repeat(&mut self, node: &Stmt, orelse: &'a [Stmt], repeated: impl FnOnce(&mut Self)) {
        if self.owner != Owner::Page {
            repeated(self);
            return self.visit_body(orelse);
        }
        let index = self.found.loops.len();
        self.found.loops.push(Loop {
            header: self.tree.index_of(node),
            last: self.tree.last_index_of(node),
            calls: self.found.calls..self.found.calls,
            has_one_exit: orelse.is_empty() && self.open_handlers == 0,
        });
        self.open_loops.push(index);
        repeated(self);
        self.open_loops.pop();
        self.found.loops[index].calls.end = self.found.calls;
        self.visit_body(orelse);
    }

    fn for_loop(&mut self, node: &'a Stmt, header: &'a ast::StmtFor) {
        self.visit_expr(&header.iter);
        if let Expr::Name(variable) = &*header.target
            && !header.is_async
            && is_one_argument(&header.iter)
        {
            self.found.iterations.push(Iteration {
                header: self.tree.index_of(node),
                variable: &variable.id,
                items: self.tree.place_of(header.iter.range()).1,
                is_read_later: self.owner != Owner::Page || self.is_bound(&variable.id),
            });
        }
        self.repeat(node, &header.orelse, |this| {
            let names = this.bind(node, &header.target);
            this.block(names, &header.body);
        });
    }

    fn echo(&mut self, node: &Stmt, shown: &'a Arguments) {
        if let ([value], []) = (&*shown.args, &*shown.keywords) {
            self.note_reading(self.tree.index_of(node), value);
        }
        self.visit_arguments(shown);
    }

    fn choice(&mut self, node: &'a ast::StmtIf) {
        let Some(choice) = Choice::of(self.tree, node) else { return };
        self.found.choices.insert(self.tree.index_of(node), choice);
        for (header, test) in headers_and_tests(self.tree, node) {
            test.into_iter().for_each(|test| self.note_reading(header, value_and_truth(test).0));
        }
    }

    fn note_reading(&mut self, statement: usize, value: &'a Expr) {
        if let Some((name, path)) = name_and_path(value)
            && self.owner != Owner::Class
        {
            self.found.readings.push(Reading {
                statement,
                name,
                path,
                is_bound: self.is_bound(name),
                in_function: self.owner == Owner::Function,
                in_loop: !self.open_loops.is_empty(),
            });
        }
    }

    /// Nothing can be put between two statements of one line.
    fn has_own_line(&self, node: &Stmt) -> bool {
        let line = self.tree.statements[self.tree.index_of(node)].token_run();
        line.is_some_and(|line| !line.has_semicolon())
    }
}

impl<'a> Visitor<'a> for Walk<'a> {
    fn visit_body(&mut self, body: &'a [Stmt]) {
        self.block(Vec::new(), body);
    }

    fn visit_stmt(&mut self, node: &'a Stmt) {
        match node {
            _ if let Some((shown, _)) = self.tree.echo(node) => self.echo(node, shown),
            Stmt::If(choice) => {
                self.choice(choice);
                visitor::walk_stmt(self, node);
            }
            Stmt::For(header) => self.for_loop(node, header),
            Stmt::While(header) => self.repeat(node, &header.orelse, |this| {
                this.visit_expr(&header.test);
                this.visit_body(&header.body);
            }),
            Stmt::Assign(assignment)
                if let [target] = &assignment.targets[..]
                    && self.has_own_line(node) =>
            {
                self.visit_expr(&assignment.value);
                let names = self.bind(node, target);
                self.blocks.last_mut().into_iter().for_each(|block| block.extend(&names));
            }
            Stmt::FunctionDef(function) => self.define(function),
            Stmt::ClassDef(class) => {
                class.decorator_list.iter().for_each(|one| self.visit_decorator(one));
                class.arguments.iter().for_each(|bases| self.visit_arguments(bases));
                self.note_call();
                self.inner_scope(Owner::Class, Vec::new(), &class.body);
            }
            Stmt::Try(_) | Stmt::With(_) => {
                self.open_handlers += 1;
                visitor::walk_stmt(self, node);
                self.open_handlers -= 1;
            }
            _ => visitor::walk_stmt(self, node),
        }
    }

    fn visit_decorator(&mut self, node: &'a ast::Decorator) {
        self.note_call();
        visitor::walk_decorator(self, node);
    }

    fn visit_expr(&mut self, node: &'a Expr) {
        match node {
            Expr::Name(name)
                if name.ctx == ExprContext::Load
                    && self.owner == Owner::Page
                    && !self.is_bound(&name.id) =>
            {
                self.found.unsure.insert(&name.id);
            }
            Expr::Call(call)
                if let Expr::Name(called) = &*call.func
                    && self.blind_functions.contains(called.id.as_str()) => {}
            Expr::Call(_) => self.note_call(),
            _ => {}
        }
        visitor::walk_expr(self, node);
    }
}

/// The names in `a` or `a, b`: a target that binds either all of them or none.
fn plain_names(target: &Expr) -> Option<Vec<&str>> {
    let parts = match target {
        Expr::Tuple(tuple) => &tuple.elts[..],
        other => std::slice::from_ref(other),
    };
    parts.iter().map(|part| Some(part.as_name_expr()?.id.as_str())).collect()
}

fn is_one_argument(items: &Expr) -> bool {
    match items {
        Expr::Tuple(tuple) => tuple.parenthesized,
        Expr::Starred(_) | Expr::Yield(_) | Expr::YieldFrom(_) => false,
        _ => true,
    }
}
