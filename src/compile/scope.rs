//! Finds the names that a page uses, and those that can be fast locals without its noticing.
//!
//! A page's top-level names are globals. A name may be a local instead when it is bound inside a
//! loop and every use follows such a binding, so that neither the value it had before nor the one
//! it keeps afterwards is ever read.

use std::collections::{BTreeSet, HashSet};

use serde::{Deserialize, Serialize};

use super::statement::{Action, Python, Statement};
use crate::syntax::tree::Kind;

/// Words with which a page can look at its own namespace.
const OBSERVERS: &[&str] = &[
    "globals",
    "locals",
    "vars",
    "dir",
    "eval",
    "exec",
    "breakpoint",
    "inspect",
    "_getframe",
    "currentframe",
    "f_globals",
    "f_locals",
    "tb_frame",
    "gi_frame",
    "__globals__",
    "__closure__",
    "__code__",
    "__builtins__",
    "__doc__",
    "__annotations__",
    "__future__",
    "builtins",
];

pub(super) const KEYWORDS: &[&str] = &[
    "False",
    "None",
    "True",
    "__debug__",
    "and",
    "as",
    "assert",
    "async",
    "await",
    "break",
    "class",
    "continue",
    "def",
    "del",
    "elif",
    "else",
    "except",
    "finally",
    "for",
    "from",
    "global",
    "if",
    "import",
    "in",
    "is",
    "lambda",
    "nonlocal",
    "not",
    "or",
    "pass",
    "raise",
    "return",
    "try",
    "while",
    "with",
    "yield",
];

/// What must be made before a page runs. A page that does not name a thing does not pay for it.
#[derive(Debug, Clone, Copy, Default, Serialize, Deserialize)]
pub struct Needs {
    pub form: bool,
    pub psp: bool,
    /// It names `session`, or could reach it through `eval` or the like.
    pub session: bool,
    pub names_session: bool,
    /// Python looks up names in a class body in a way that cannot open the session on first use.
    pub session_at_once: bool,
    /// `apache`, `util`, `Session` or `PSP`.
    pub mod_python: bool,
    pub imports: bool,
}

#[derive(Default)]
pub struct Scope<'a> {
    pub needs: Needs,
    observed: bool,
    /// At most this many functions, classes and comprehensions.
    inner_scopes: usize,
    pub rebinds_req: bool,
    pub rebinds_str: bool,
    /// Names outside functions and classes.
    top_level: BTreeSet<&'a str>,
    /// Names used where no binding in a loop or a function is sure to have come first.
    unsure: HashSet<&'a str>,
    /// Names that something may unbind, or bind from another scope.
    volatile: HashSet<&'a str>,
    /// Echoes of a lone name that is sure to be bound, by statement: whether in a function.
    bound_echoes: Vec<Option<bool>>,
    /// The top-level names that each statement binds in a loop.
    bindings: Vec<(usize, Vec<&'a str>)>,
}

/// An open block, with the names that are sure to be bound in it so far.
struct Block<'a> {
    keyword: &'a str,
    bound: HashSet<&'a str>,
}

impl<'a> Scope<'a> {
    pub fn analyse(statements: &[Statement<'a>]) -> Self {
        let mut scope = Self::default();
        let mut blocks: Vec<Block> = Vec::new();
        for (index, statement) in statements.iter().enumerate() {
            blocks.truncate(statement.depth);
            let bound_echo = match statement.action {
                Action::Echo { value, .. }
                    if value.tokens.len() == 1 && is_bound(&blocks, value.word(0)) =>
                {
                    Some(owner(&blocks).is_some())
                }
                _ => None,
            };
            scope.bound_echoes.push(bound_echo);
            let Some(python) = statement.python() else { continue };
            scope.note_words(python, owner(&blocks));
            let targets = targets(statement, &blocks);
            scope.note_uses(python, &targets, &blocks);
            let names = targets.iter().map(|&index| python.word(index));
            if owner(&blocks).is_none() && python.keyword() != "def" && !targets.is_empty() {
                scope.bindings.push((index, names.clone().collect()));
            }
            match (&statement.action, blocks.last_mut()) {
                (Action::Header(_), _) => {
                    blocks.push(Block { keyword: python.keyword(), bound: names.collect() })
                }
                (_, Some(block)) => block.bound.extend(names),
                (_, None) => {}
            }
        }
        scope
    }

    pub fn can_optimize(&self) -> bool {
        // In a function, Python copies the set of global names for each scope inside it.
        !self.observed && self.top_level.len() * self.inner_scopes < 2_000_000
    }

    fn is_local(&self, name: &str) -> bool {
        name.is_ascii()
            // Generated code reads these two where the page does not name them.
            && !matches!(name, "req" | "str")
            && !self.unsure.contains(name)
            && !self.volatile.contains(name)
    }

    /// The top-level names that stay in the page's globals.
    pub fn globals(&self) -> impl Iterator<Item = &'a str> {
        self.top_level
            .iter()
            .copied()
            .filter(|name| !self.is_local(name) && !KEYWORDS.contains(name))
    }

    /// The statements that bind locals, each with those names.
    pub fn local_bindings(&self) -> impl Iterator<Item = (usize, Vec<&'a str>)> {
        let locals = |names: &[&'a str]| {
            names.iter().copied().filter(|name| self.is_local(name)).collect::<Vec<_>>()
        };
        self.bindings
            .iter()
            .map(move |(index, names)| (*index, locals(names)))
            .filter(|(_, names)| !names.is_empty())
    }

    /// Whether an inert echo is outside every function.
    pub fn is_top_level(&self, index: usize) -> bool {
        self.bound_echoes[index] == Some(false)
    }

    /// Whether reading this echo's value can neither fail nor run code.
    pub fn is_inert(&self, index: usize, value: Python) -> bool {
        match self.bound_echoes[index] {
            Some(true) => !self.volatile.contains(value.word(0)),
            Some(false) => self.is_local(value.word(0)),
            None => false,
        }
    }

    fn note_words(&mut self, python: Python<'a>, owner: Option<&str>) {
        for (index, token) in python.tokens.iter().enumerate() {
            let word = python.word(index);
            if token.kind == Kind::Name {
                self.note_word(word, python.word_before(index) == ".", owner);
            }
            for inside in python.formatted_words(index) {
                self.note_word(inside, false, owner);
                self.observed |= word.contains(":=");
            }
            self.inner_scopes += usize::from(
                matches!(word, "def" | "class" | "lambda") || (word == "for" && index > 0),
            );
            // In a function these would be valid; at the top level they must stay errors.
            let needs_function =
                matches!(word, "return" | "yield" | "await" | "nonlocal" | "async");
            self.observed |= needs_function && owner.is_none() && python.keyword() != "def";
            self.observed |= word == "*" && python.word_before(index) == "import";
        }
        let mut unbinds = python.word(1) == ":";
        for (index, name) in python.names() {
            unbinds |= matches!(name, "del" | "global" | "nonlocal" | "except");
            if unbinds {
                self.volatile.insert(name);
            }
            match name {
                "req" => self.rebinds_req |= may_bind(python, index),
                "str" => self.rebinds_str |= may_bind(python, index),
                _ => {}
            }
        }
    }

    fn note_word(&mut self, word: &str, is_attribute: bool, owner: Option<&str>) {
        let needs = &mut self.needs;
        if OBSERVERS.contains(&word) && (!is_attribute || word.contains('_')) {
            self.observed = true;
            *needs = Needs {
                form: true,
                psp: true,
                session: true,
                mod_python: true,
                imports: true,
                ..*needs
            };
        }
        match word {
            _ if is_attribute => {}
            "form" => needs.form = true,
            "psp" => needs.psp = true,
            "session" => {
                (needs.session, needs.names_session) = (true, true);
                needs.session_at_once |= owner == Some("class");
            }
            "apache" | "util" | "Session" | "PSP" => needs.mod_python = true,
            "import" | "__import__" | "importlib" => needs.imports = true,
            _ => {}
        }
    }

    fn note_uses(&mut self, python: Python<'a>, targets: &[usize], blocks: &[Block]) {
        let at_top_level = owner(blocks).is_none();
        let rebindings = python.rebindings();
        for (index, name) in python.names() {
            if at_top_level {
                self.top_level.insert(name);
            }
            // Only the plain ways to bind a name are followed, and copied to the globals.
            let is_followed = is_bound(blocks, name) && !(at_top_level && rebindings(index));
            if targets.binary_search(&index).is_err() && !is_followed {
                self.unsure.insert(name);
            }
        }
        let formatted = (0..python.tokens.len()).flat_map(|index| python.formatted_words(index));
        self.unsure.extend(formatted.filter(|word| !is_bound(blocks, word)));
    }
}

/// `def` or `class`, if the innermost scope is not the page.
fn owner<'a>(blocks: &[Block<'a>]) -> Option<&'a str> {
    blocks
        .iter()
        .rev()
        .map(|block| block.keyword)
        .find(|keyword| matches!(*keyword, "def" | "class"))
}

fn is_bound(blocks: &[Block], name: &str) -> bool {
    let own =
        blocks.iter().rposition(|block| matches!(block.keyword, "def" | "class")).unwrap_or(0);
    blocks[own..].iter().any(|block| block.bound.contains(name))
}

/// The indexes of the names that a statement is sure to bind in a loop or a function.
fn targets(statement: &Statement, blocks: &[Block]) -> Vec<usize> {
    let in_loop = blocks.iter().any(|block| matches!(block.keyword, "for" | "while"));
    let python = match statement.action {
        Action::Header(python) if python.keyword() == "def" => return parameters(python),
        _ if owner(blocks) == Some("class") => return Vec::new(),
        Action::Header(python) if python.keyword() == "for" => python,
        Action::Code(python) if in_loop || owner(blocks).is_some() => python,
        _ => return Vec::new(),
    };
    let Some((target, rest)) = python.binding().filter(|(target, _)| target.is_plain_target())
    else {
        return Vec::new();
    };
    let first = python.tokens.len() - rest.tokens.len() - target.tokens.len();
    target.names().map(|(index, _)| first + index).collect()
}

fn parameters(header: Python) -> Vec<usize> {
    header
        .nesting()
        .take_while(|&(index, _)| header.word(index) != "lambda")
        .filter(|&(index, depth)| {
            depth == 1
                && header.tokens[index].kind == Kind::Name
                && matches!(header.word_before(index), "(" | ",")
        })
        .map(|(index, _)| index)
        .collect()
}

/// False only where a name is plainly being read: before `.` or `(`, or as an argument.
fn may_bind(python: Python, index: usize) -> bool {
    if matches!(python.word_before(index), "def" | "class" | "as") {
        return true;
    }
    match python.word(index + 1) {
        "." | "(" | "[" => python.keyword() == "import",
        _ if matches!(python.keyword(), "def" | "from" | "case") => true,
        "," | ")" => !is_argument(python, index),
        _ => !matches!(
            (python.word_before(index), python.word(index + 1)),
            ("=" | "is" | "==", "" | ":")
        ),
    }
}

/// Whether the nearest open bracket is that of a call. Gives up on a very long list.
fn is_argument(python: Python, index: usize) -> bool {
    let mut depth = 0;
    let open = (0..index).rev().take(256).find(|&at| {
        let kind = python.tokens[at].kind;
        depth += i32::from(kind == Kind::CloseBracket) - i32::from(kind == Kind::OpenBracket);
        depth < 0
    });
    open.is_some_and(|at| {
        let callee = python.word_before(at);
        python.word(at) == "("
            && callee.ends_with(|c: char| c.is_alphanumeric() || c == '_')
            && !KEYWORDS.contains(&callee)
    })
}
