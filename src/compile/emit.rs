//! Statements to Python source.
//!
//! Output goes through `_psp_write(req, text, value, text, …)` and `_psp_escape`, which escapes
//! the values. The plain form makes one call for each text and each echo. The optimised form is a
//! function, so that names can be locals, and joins calls where the page cannot tell.

use super::Program;
use super::printer::Generated;
use super::statement::{Action, Python, Statement};

pub const FUNCTION: &str = "_psp_page";
pub const WRITE: &str = "_psp_write";
pub const ESCAPE: &str = "_psp_escape";
pub const RELOCATE: &str = "_psp_relocate";
const REQUEST: &str = "_psp_req";

pub fn emit(program: &Program, optimized: bool) -> Generated {
    let mut out = Generated::default();
    out.optimized = optimized;
    let mut emitter = Emitter { program, out, joins: optimized && !program.scope.rebinds_req };
    emitter.prologue();
    let mut index = 0;
    while index < program.statements.len() {
        index = emitter.statement(index);
    }
    emitter.out.write("\n");
    emitter.out
}

struct Emitter<'a> {
    program: &'a Program<'a>,
    out: Generated,
    /// `req` means one object throughout, so neighbouring output can share a call.
    joins: bool,
}

impl Emitter<'_> {
    fn prologue(&mut self) {
        self.out.start_line(0, (0, 0));
        if !self.out.optimized {
            return self.out.write("# The page, as a module.");
        }
        self.out.write(&format!("def {FUNCTION}({WRITE}, {ESCAPE}, {RELOCATE}, {REQUEST}):"));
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
            Action::Code(python) | Action::Header(python) => {
                self.start_line(statement, 0);
                self.copy(statement, python);
            }
        }
        // The page's own handlers must see real places in a traceback too.
        if matches!(statement.action, Action::Header(header) if header.keyword() == "except")
            && self.program.files.len() > 1
        {
            self.start_line(statement, 1);
            self.out.write(&format!("{RELOCATE}()"));
        }
        index + 1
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
        matches!(value.word(0), "" | "*")
            || value.outermost().any(|index| matches!(value.word(index), "," | "=" | "for"))
            || (self.program.scope.rebinds_str && !escaped)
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
