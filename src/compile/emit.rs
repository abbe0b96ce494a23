//! Statements to Python source.
//!
//! Output goes through `_psp_write(req, text, value, text, …)` and `_psp_escape`, which escapes
//! the values. The plain form makes one call for each text and each echo. The optimised form is a
//! function, so that names can be locals, and joins calls where the page cannot tell.

use std::collections::HashSet;

use super::Program;
use super::mirror::{self, Mirror};
use super::printer::Generated;
use super::statement::{Action, Python, Statement};

pub const FUNCTION: &str = "_psp_page";
pub const WRITE: &str = "_psp_write";
pub const ESCAPE: &str = "_psp_escape";
pub const EACH: &str = "_psp_each";
pub const RELOCATE: &str = "_psp_relocate";
const REQUEST: &str = "_psp_req";
const GLOBALS: &str = "_psp_globals";

pub fn emit(program: &Program, optimized: bool) -> Generated {
    let mut out = Generated::default();
    out.optimized = optimized;
    let mirrors = if optimized { mirror::plan(program) } else { Vec::new() };
    let mut emitter = Emitter {
        program,
        out,
        joins: optimized && !program.scope.rebinds_req,
        relocates: program.files.len() > 1,
        mirrored: mirrors.iter().flat_map(|mirror| &mirror.names).copied().collect(),
    };
    emitter.prologue();
    let mut mirrors = mirrors.into_iter().peekable();
    let mut index = 0;
    while index < program.statements.len() {
        index = emitter.statement(index);
        while let Some(mirror) = mirrors.next_if(|mirror| mirror.after < index) {
            emitter.mirror(&mirror);
        }
    }
    emitter.out.write("\n");
    emitter.out
}

struct Emitter<'a> {
    program: &'a Program<'a>,
    out: Generated,
    /// `req` means one object throughout, so neighbouring output can share a call.
    joins: bool,
    /// Some lines are from other files.
    relocates: bool,
    mirrored: HashSet<&'a str>,
}

struct SimpleList<'a> {
    items: Python<'a>,
    before: &'a str,
    after: &'a str,
    escaped: bool,
    /// Something may read the variable after the loop.
    binds_last: bool,
}

impl<'a> Emitter<'a> {
    fn prologue(&mut self) {
        self.out.start_line(0, (0, 0));
        if !self.out.optimized {
            return self.out.write("# The page, as a module.");
        }
        self.out.write(&format!(
            "def {FUNCTION}({WRITE}, {ESCAPE}, {RELOCATE}, {EACH}, {REQUEST}, {GLOBALS}):"
        ));
        let globals: Vec<_> = self.program.scope.globals().collect();
        self.out.start_line(1, (0, 0));
        if globals.is_empty() {
            self.out.write("pass");
        } else {
            self.out.write(&format!("global {}", globals.join(", ")));
        }
    }

    fn start_line(&mut self, statement: &Statement, extra_depth: usize) {
        let depth = statement.depth + extra_depth + usize::from(self.out.optimized);
        self.out.start_line(depth, (statement.file, statement.at));
    }

    /// Emits the statement at `index` and any that join it. Returns the next index.
    fn statement(&mut self, index: usize) -> usize {
        let statement = &self.program.statements[index];
        match statement.action {
            Action::Text(_) | Action::Echo { .. } => return self.output(index),
            Action::Pass => {
                self.start_line(statement, 0);
                self.out.write("pass");
            }
            Action::Header(header) if let Some(list) = self.simple_list(index, header) => {
                self.start_line(statement, 0);
                self.list_header(statement, header, &list);
            }
            // The last manager is the first to exit, so the others see real places in a traceback.
            Action::Header(header) if self.relocates && is_plain_with(header) => {
                self.start_line(statement, 0);
                self.copy(statement, header.split_at(header.tokens.len() - 1).0);
                self.out.write(&format!(", {RELOCATE}():"));
            }
            Action::Code(python) | Action::Header(python) => {
                self.start_line(statement, 0);
                self.copy(statement, python);
            }
        }
        // The page's own handlers must see real places in a traceback too.
        if matches!(statement.action, Action::Header(header) if matches!(header.keyword(), "except" | "finally"))
            && self.relocates
        {
            self.start_line(statement, 1);
            self.out.write(&format!("{RELOCATE}()"));
        }
        index + 1
    }

    /// A loop whose body is nothing but its variable between two texts.
    fn simple_list(&self, index: usize, header: Python<'a>) -> Option<SimpleList<'a>> {
        let statements = &self.program.statements[index..];
        let length = statements[1..]
            .iter()
            .take(4)
            .take_while(|inner| inner.depth > statements[0].depth)
            .count();
        if !self.joins || (header.word(0), header.word(2)) != ("for", "in") {
            return None;
        }
        let body = &statements[1..=length];
        let offset = body.iter().position(|inner| !matches!(inner.action, Action::Text(_)))?;
        let Action::Echo { value, escaped } = body[offset].action else { return None };
        let text = |part: &'a [Statement]| match part {
            [] => Some(""),
            [Statement { action: Action::Text(text), .. }] => Some(text.as_str()),
            _ => None,
        };
        let (before, after) = (text(&body[..offset])?, text(&body[offset + 1..])?);
        let items = header.split_at(header.tokens.len() - 1).0.split_at(3).1;
        let is_simple = value.word(0) == header.word(1)
            && self.program.scope.is_inert(index + 1 + offset, value)
            && !self.calls_str(value, escaped)
            && !items.is_argument_list()
            && !items.outermost().any(|at| items.word(at) == ":=");
        let binds_last = !self.program.scope.is_top_level(index + 1 + offset)
            || self.mirrored.contains(value.word(0));
        is_simple.then_some(SimpleList { items, before, after, escaped, binds_last })
    }

    /// `_psp_each` writes what it can of the list in one go, and leaves the rest to the loop.
    fn list_header(&mut self, statement: &Statement, header: Python, list: &SimpleList) {
        self.copy(statement, header.split_at(3).0);
        self.out.write(&format!(" {EACH}({REQUEST}, "));
        self.copy(statement, list.items);
        for text in [list.before, list.after] {
            self.out.write(", ");
            self.out.string_literal(text);
        }
        for flag in [list.escaped, list.binds_last] {
            self.out.write(if flag { ", True" } else { ", False" });
        }
        self.out.write("):");
    }

    fn mirror(&mut self, mirror: &Mirror) {
        let Statement { file, at, .. } = self.program.statements[mirror.after];
        for name in &mirror.names {
            let copy = format!("{GLOBALS}['{name}'] = {name}");
            let lines = if mirror.is_bound {
                vec![copy]
            } else {
                vec![format!("try: {copy}"), "except NameError: pass".into()]
            };
            for line in lines {
                self.out.start_line(mirror.depth + 1, (file, at));
                self.out.write(&line);
            }
        }
    }

    fn output(&mut self, first: usize) -> usize {
        let end = if self.joins { self.joined_end(first) } else { first + 1 };
        let call = &self.program.statements[first..end];
        let echo = call.iter().find(|statement| matches!(statement.action, Action::Echo { .. }));
        let escaped =
            echo.is_some_and(|echo| matches!(echo.action, Action::Echo { escaped: true, .. }));
        self.start_line(echo.unwrap_or(&call[0]), 0);
        self.out.write(if escaped { ESCAPE } else { WRITE });
        self.out.write("(");
        self.out.write(if self.joins { REQUEST } else { "req" });
        let mut after_text = false;
        for statement in call {
            self.out.write(", ");
            match &statement.action {
                Action::Text(text) => self.out.string_literal(text),
                Action::Echo { value, .. } => {
                    self.out.write(if after_text { "" } else { "'', " });
                    self.value(statement, *value, escaped);
                }
                _ => {}
            }
            after_text = matches!(statement.action, Action::Text(_));
        }
        self.out.write(")");
        end
    }

    /// Where the call that starts at `first` ends. What comes before an expression must be written
    /// before it runs, since it may write or raise, so only inert ones can come later in a call.
    fn joined_end(&self, first: usize) -> usize {
        let statements = &self.program.statements;
        let line_of = |statement: &Statement| {
            (statement.file, self.program.files[statement.file].source.locate(statement.at).0)
        };
        let mut first_echo = None;
        for (index, statement) in statements.iter().enumerate().skip(first).take(MAX_JOINED) {
            let joins = statement.depth == statements[first].depth
                && match statement.action {
                    Action::Text(_) => {
                        index == first || !matches!(statements[index - 1].action, Action::Text(_))
                    }
                    Action::Echo { value, escaped } => {
                        // One call has one line number for its errors.
                        let kind = (escaped, line_of(statement));
                        let is_inert = self.program.scope.is_inert(index, value)
                            && !self.calls_str(value, escaped);
                        (index == first || is_inert) && *first_echo.get_or_insert(kind) == kind
                    }
                    _ => false,
                };
            if !joins {
                return index;
            }
        }
        statements.len().min(first + MAX_JOINED)
    }

    /// mod_python pasted an echo into `str(…)`, so it may be any argument list, for any `str`.
    fn calls_str(&self, value: Python, escaped: bool) -> bool {
        value.is_argument_list() || (self.program.scope.rebinds_str && !escaped)
    }

    fn value(&mut self, statement: &Statement, value: Python, escaped: bool) {
        let calls_str = self.calls_str(value, escaped);
        self.out.write(if calls_str { "str(" } else { "" });
        self.copy(statement, value);
        self.out.write(if calls_str { ")" } else { "" });
    }

    fn copy(&mut self, statement: &Statement, python: Python) {
        if let Some(span) = python.span() {
            self.out.copy(statement.file, python.text, span);
        }
    }
}

/// Past about thirty arguments Python builds a tuple for a call.
const MAX_JOINED: usize = 12;

/// A `with` header whose items are not in brackets, so that one can be added.
fn is_plain_with(header: Python) -> bool {
    header.word(0) == "with" && !matches!(header.word(1), "(" | ":")
}
