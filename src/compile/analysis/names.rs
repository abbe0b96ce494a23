//! Resolves every name by Python's rules of scope, to find those that are the page's own.

use ruff_python_ast::visitor::{self, Visitor};
use ruff_python_ast::{
    self as ast, Comprehension, ExceptHandler, Expr, ExprContext, Parameters, Pattern, Stmt,
    TypeParams,
};
use rustc_hash::{FxHashMap, FxHashSet};

type NameSet<'a> = FxHashSet<&'a str>;

#[derive(Default)]
pub struct Names<'a> {
    /// The page's names that its top-level code binds, each with the number of places that do.
    pub bound: FxHashMap<&'a str, usize>,
    /// The page's names that its top-level code reads.
    pub read: NameSet<'a>,
    /// The page's names that a function, a class or a generator uses.
    pub captured: NameSet<'a>,
    pub read_by_classes: NameSet<'a>,
    /// Names that are bound in any scope at all.
    pub bound_anywhere: NameSet<'a>,
    /// Names that a scope inside the page binds.
    pub shadowed: NameSet<'a>,
    /// Names that something may unbind, or bind from another scope.
    pub volatile: NameSet<'a>,
    /// The top-level statements that give a name a type, with or without a value.
    pub annotated: Vec<&'a ast::StmtAnnAssign>,
    pub attributes: NameSet<'a>,
    /// The top-level packages that the page imports, and the names that it takes from modules.
    pub imported: NameSet<'a>,
    /// The page's top-level code would mean something else, or nothing, in a function.
    pub needs_module: bool,
    pub defines_class: bool,
    pub inner_scopes: usize,
}

impl<'a> Names<'a> {
    pub fn resolve(body: &'a [Stmt]) -> Self {
        let mut resolver = Resolver { names: Self::default(), scopes: Vec::new() };
        resolver.visit_body(body);
        resolver.names
    }

    /// Whether any of the page's code means the page's own variable of this name.
    pub fn uses(&self, name: &str) -> bool {
        self.read.contains(name) || self.captured.contains(name) || self.bound.contains_key(name)
    }
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum Kind {
    Function,
    Class,
    /// A list, set or dict comprehension, which has run when its statement has.
    Comprehension,
    /// A generator expression, an annotation or a type alias, which may run at any later time.
    Deferred,
}

/// A scope inside the page.
struct Scope<'a> {
    kind: Kind,
    bound: NameSet<'a>,
    read: NameSet<'a>,
    /// The names that the scopes inside this one use and do not bind.
    captured: NameSet<'a>,
    nonlocal: NameSet<'a>,
}

struct Resolver<'a> {
    names: Names<'a>,
    /// The open scopes. Empty at the top level.
    scopes: Vec<Scope<'a>>,
}

impl<'a> Resolver<'a> {
    fn read(&mut self, name: &'a str) {
        self.scopes.last_mut().map_or(&mut self.names.read, |scope| &mut scope.read).insert(name);
    }

    fn capture(&mut self, name: &'a str) {
        let scope = self.scopes.last_mut();
        scope.map_or(&mut self.names.captured, |scope| &mut scope.captured).insert(name);
    }

    fn bind(&mut self, name: &'a str) {
        self.bind_at(self.scopes.len(), name);
    }

    fn bind_at(&mut self, depth: usize, name: &'a str) {
        self.names.bound_anywhere.insert(name);
        match self.scopes[..depth].last_mut() {
            Some(scope) => {
                scope.bound.insert(name);
                self.names.shadowed.insert(name);
            }
            None => *self.names.bound.entry(name).or_default() += 1,
        }
    }

    /// How many scopes are open around the statement that the current expression is part of.
    fn statement_depth(&self) -> usize {
        let has_statements = |scope: &Scope| matches!(scope.kind, Kind::Function | Kind::Class);
        self.scopes.iter().rposition(has_statements).map_or(0, |index| index + 1)
    }

    fn note_function_only(&mut self) {
        self.names.needs_module |= self.statement_depth() == 0;
    }

    fn within(&mut self, kind: Kind, visit: impl FnOnce(&mut Self)) {
        let [bound, read, captured, nonlocal] = Default::default();
        self.scopes.push(Scope { kind, bound, read, captured, nonlocal });
        self.names.inner_scopes += 1;
        visit(self);
        let Some(scope) = self.scopes.pop() else { return };
        if kind == Kind::Class {
            // Until a class body has bound a name, it finds the page's.
            self.names.read_by_classes.extend(&scope.read);
            self.names.captured.extend(&scope.read);
        }
        let is_free = |name: &&str| {
            kind == Kind::Class || !scope.bound.contains(name) || scope.nonlocal.contains(name)
        };
        for name in scope.read.iter().copied().filter(is_free) {
            if kind == Kind::Comprehension { self.read(name) } else { self.capture(name) }
        }
        scope.captured.iter().copied().filter(is_free).for_each(|name| self.capture(name));
    }

    fn function(&mut self, parameters: Option<&'a Parameters>, body: impl FnOnce(&mut Self)) {
        if let Some(parameters) = parameters {
            self.visit_parameters(parameters);
        }
        self.within(Kind::Function, |this| {
            for parameter in parameters.into_iter().flatten() {
                this.bind(parameter.name());
            }
            body(this);
        });
    }

    fn comprehension(&mut self, kind: Kind, clauses: &'a [Comprehension], parts: &[&'a Expr]) {
        let [first, others @ ..] = clauses else { return };
        self.visit_expr(&first.iter);
        self.within(kind, |this| {
            this.visit_expr(&first.target);
            first.ifs.iter().for_each(|condition| this.visit_expr(condition));
            others.iter().for_each(|clause| this.visit_comprehension(clause));
            parts.iter().for_each(|part| this.visit_expr(part));
        });
    }

    fn define_function(&mut self, function: &'a ast::StmtFunctionDef) {
        function.decorator_list.iter().for_each(|decorator| self.visit_decorator(decorator));
        function.type_params.iter().for_each(|types| self.visit_type_params(types));
        function.returns.iter().for_each(|annotation| self.visit_annotation(annotation));
        self.function(Some(&function.parameters), |this| this.visit_body(&function.body));
        self.bind(&function.name);
    }

    fn define_class(&mut self, class: &'a ast::StmtClassDef) {
        self.names.defines_class = true;
        class.decorator_list.iter().for_each(|decorator| self.visit_decorator(decorator));
        class.type_params.iter().for_each(|types| self.visit_type_params(types));
        class.arguments.iter().for_each(|bases| self.visit_arguments(bases));
        self.within(Kind::Class, |this| this.visit_body(&class.body));
        self.bind(&class.name);
    }

    fn declare_nonlocal(&mut self, name: &'a str) {
        self.names.volatile.insert(name);
        self.read(name);
        if let Some(scope) = self.scopes.last_mut() {
            scope.nonlocal.insert(name);
        }
    }
}

pub fn top_package(module: &str) -> &str {
    module.split('.').next().unwrap_or(module)
}

impl<'a> Visitor<'a> for Resolver<'a> {
    fn visit_stmt(&mut self, node: &'a Stmt) {
        match node {
            Stmt::FunctionDef(function) => return self.define_function(function),
            Stmt::ClassDef(class) => return self.define_class(class),
            Stmt::TypeAlias(alias) => {
                self.visit_expr(&alias.name);
                alias.type_params.iter().for_each(|types| self.visit_type_params(types));
                return self.visit_annotation(&alias.value);
            }
            Stmt::Global(declared) => {
                let names = declared.names.iter().map(|name| name.as_str());
                self.names.captured.extend(names.clone());
                self.names.volatile.extend(names);
            }
            Stmt::Nonlocal(declared) => {
                declared.names.iter().for_each(|name| self.declare_nonlocal(name));
            }
            Stmt::AugAssign(update) => {
                update.target.as_name_expr().into_iter().for_each(|name| self.read(&name.id));
            }
            // Only a module can import lazily.
            Stmt::Import(import) => self.names.needs_module |= import.is_lazy,
            Stmt::ImportFrom(import) => {
                self.names.needs_module |= import.is_lazy;
                self.names.imported.insert(import.module.as_deref().map_or("", top_package));
            }
            Stmt::AnnAssign(declaration) if declaration.simple && self.scopes.is_empty() => {
                self.names.annotated.push(declaration);
            }
            // A module evaluates annotations, and a function does not.
            Stmt::Return(_) | Stmt::AnnAssign(_) => self.note_function_only(),
            _ => {}
        }
        visitor::walk_stmt(self, node);
    }

    fn visit_expr(&mut self, node: &'a Expr) {
        match node {
            Expr::Name(name) if name.ctx == ExprContext::Store => self.bind(&name.id),
            Expr::Name(name) if name.ctx == ExprContext::Del => {
                self.names.volatile.insert(&name.id);
                self.bind(&name.id);
            }
            Expr::Name(name) => self.read(&name.id),
            Expr::Named(walrus) if let Expr::Name(name) = &*walrus.target => {
                self.visit_expr(&walrus.value);
                self.names.volatile.insert(&name.id);
                self.bind_at(self.statement_depth(), &name.id);
            }
            Expr::Lambda(lambda) => {
                self.function(lambda.parameters.as_deref(), |this| this.visit_expr(&lambda.body));
            }
            Expr::ListComp(ast::ExprListComp { elt, generators, .. })
            | Expr::SetComp(ast::ExprSetComp { elt, generators, .. }) => {
                self.comprehension(Kind::Comprehension, generators, &[elt]);
            }
            Expr::DictComp(dict) => {
                let parts: Vec<_> = dict.key.as_deref().into_iter().chain([&*dict.value]).collect();
                self.comprehension(Kind::Comprehension, &dict.generators, &parts);
            }
            Expr::Generator(generator) => {
                self.comprehension(Kind::Deferred, &generator.generators, &[&generator.elt]);
            }
            Expr::Attribute(attribute) => {
                self.names.attributes.insert(&attribute.attr);
                self.visit_expr(&attribute.value);
            }
            Expr::Yield(_) | Expr::YieldFrom(_) => {
                self.note_function_only();
                visitor::walk_expr(self, node);
            }
            _ => visitor::walk_expr(self, node),
        }
    }

    fn visit_annotation(&mut self, node: &'a Expr) {
        self.within(Kind::Deferred, |this| this.visit_expr(node));
    }

    fn visit_type_params(&mut self, node: &'a TypeParams) {
        let parameters = node.iter().map(|parameter| parameter.name().as_str());
        self.names.shadowed.extend(parameters.clone());
        self.names.bound_anywhere.extend(parameters);
        self.within(Kind::Deferred, |this| visitor::walk_type_params(this, node));
    }

    fn visit_alias(&mut self, node: &'a ast::Alias) {
        let package = top_package(&node.name);
        self.names.imported.insert(package);
        self.names.needs_module |= package == "*";
        self.bind(node.asname.as_deref().unwrap_or(package));
    }

    fn visit_except_handler(&mut self, node: &'a ExceptHandler) {
        let ExceptHandler::ExceptHandler(handler) = node;
        if let Some(name) = &handler.name {
            self.names.volatile.insert(name);
            self.bind(name);
        }
        visitor::walk_except_handler(self, node);
    }

    fn visit_pattern(&mut self, node: &'a Pattern) {
        if let Pattern::MatchAs(ast::PatternMatchAs { name: Some(name), .. })
        | Pattern::MatchStar(ast::PatternMatchStar { name: Some(name), .. })
        | Pattern::MatchMapping(ast::PatternMatchMapping { rest: Some(name), .. }) = node
        {
            self.bind(name);
        }
        visitor::walk_pattern(self, node);
    }
}
