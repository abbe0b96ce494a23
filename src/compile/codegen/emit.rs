//! Statements to Python source.
//!
//! Output goes through `_psp_write(req, text, value, text, …)` and `_psp_escape`, which escapes
//! the values. The plain form makes one call for each text and each echo. The optimised form is a
//! function, so that names can be locals, and joins calls where the page cannot tell.

use std::ops::Range;

use super::stretch::{Known, Stretch};
use crate::compile::analysis::{Analysis, Annotated, ListLoop, Lookup, Mirror, Optimization};
use crate::compile::generated::ENDING;
use crate::compile::load::files::Files;
use crate::compile::plan::Outline;
use crate::compile::printer::Generated;
use crate::compile::statement::{Action, Statement, TokenRun};
use crate::syntax::Span;

pub const FUNCTION: &str = "_psp_page";
pub const WRITE: &str = "_psp_write";
pub const ESCAPE: &str = "_psp_escape";
/// Like [`WRITE`], but writes nothing for `None`.
pub const WRITE_SOME: &str = "_psp_write_some";
/// Like [`ESCAPE`], but writes nothing for `None`.
pub const ESCAPE_SOME: &str = "_psp_escape_some";
pub const EACH: &str = "_psp_each";
pub const STRETCH: &str = "_psp_stretch";
pub const RELOCATE: &str = "_psp_relocate";
const REQUEST: &str = "_psp_req";
const GLOBALS: &str = "_psp_globals";

/// Writes a page's Python. Also returns the page as one stretch, if it is no more than that.
pub fn emit(
    files: &Files,
    statements: &[Statement],
    analysis: &Analysis,
    optimize: bool,
) -> (Generated, Option<Outline>) {
    let optimization = analysis.optimization.as_ref().filter(|_| optimize);
    let mut emitter = Emitter {
        files,
        statements,
        out: Generated::default(),
        optimization,
        joining: optimization.filter(|plan| plan.joins_output),
        may_rebind_str: analysis.may_rebind_str,
        relocates: files.len() > 1,
        is_in_fallback: false,
    };
    emitter.prologue(optimization);
    let whole = emitter.joining.map(|_| emitter.stretch_from(0, |_| true));
    let mut mirrors = optimization.into_iter().flat_map(|plan| &plan.mirrors).peekable();
    let mut index = 0;
    while index < statements.len() {
        index = emitter.statement(index);
        while let Some(mirror) = mirrors.next_if(|mirror| mirror.after < index) {
            emitter.mirror(mirror);
        }
    }
    emitter.out.write("\n");
    (emitter.out, whole.filter(|whole| whole.end == statements.len()).map(|whole| whole.outline))
}

struct Emitter<'a> {
    files: &'a Files,
    statements: &'a [Statement<'a>],
    out: Generated,
    optimization: Option<&'a Optimization>,
    /// The plan, if neighbouring output may share a call.
    joining: Option<&'a Optimization>,
    may_rebind_str: bool,
    /// Some lines are from other files.
    relocates: bool,
    /// The statements are those that run if the plan of a stretch with an `if` gives up.
    is_in_fallback: bool,
}

struct SimpleList<'a> {
    each: &'a ListLoop,
    before: &'a str,
    after: &'a str,
    escaped: bool,
}

impl<'a> Emitter<'a> {
    fn prologue(&mut self, optimization: Option<&Optimization>) {
        self.out.start_line(0, (0, 0));
        let Some(Optimization { globals, .. }) = optimization else {
            return self.out.write("# The page, as a module.");
        };
        self.out.optimized = true;
        self.out.write(&format!(
            "def {FUNCTION}({WRITE}, {ESCAPE}, {WRITE_SOME}, {ESCAPE_SOME}, {RELOCATE}, {EACH}, \
             {STRETCH}, {REQUEST}, {GLOBALS}):"
        ));
        self.out.start_line(1, (0, 0));
        if globals.is_empty() {
            self.out.write("pass");
        } else {
            self.out.write(&format!("global {}", globals.join(", ")));
        }
    }

    fn start_line(&mut self, statement: &Statement, extra_depth: usize) {
        let around = usize::from(self.out.optimized) + usize::from(self.is_in_fallback);
        let depth = statement.depth + extra_depth + around;
        self.out.start_line(depth, (statement.file, statement.at));
    }

    /// Emits the statement at `index` and any that join it. Returns the next index.
    fn statement(&mut self, index: usize) -> usize {
        if let Some(end) = self.branching_stretch(index) {
            return end;
        }
        let statement = &self.statements[index];
        match statement.action {
            Action::Text(_) | Action::Echo { .. } => return self.stretch(index),
            Action::Generated(ref line) => {
                self.start_line(statement, 0);
                self.out.write(line);
            }
            Action::Pass => {
                self.start_line(statement, 0);
                self.out.write("pass");
            }
            Action::Header(header) if let Some(list) = self.simple_list(index) => {
                self.start_line(statement, 0);
                self.list_header(statement, header, &list);
            }
            // The last manager is the first to exit, so the others see real places in a traceback.
            Action::Header(header) if self.relocates && is_plain_with(header) => {
                self.start_line(statement, 0);
                self.copy(statement, header.split_at(header.tokens.len() - 1).0);
                self.out.write(&format!(", {RELOCATE}():"));
            }
            Action::Ending { line, place } => {
                let (psp, call) = line.past_return().split_at(1);
                self.start_line(statement, 0);
                self.out.write(&format!("{ENDING}.result = {ENDING}.of("));
                self.copy(statement, psp);
                self.out.write(&format!(", {place})"));
                self.copy(statement, call);
            }
            Action::Code(code)
                if let Some(parts) = self.optimization.and_then(|it| it.annotated.get(&index)) =>
            {
                self.start_line(statement, 0);
                self.annotated_line(statement, code, parts);
            }
            Action::Code(code) | Action::Header(code) => {
                self.start_line(statement, 0);
                self.copy(statement, code);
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

    /// Gives `x: T = 1` the meaning in a function that it has in a module. Only in brackets may a
    /// global have an annotation, and up to Python 3.13 a module evaluates that.
    fn annotated_line(&mut self, statement: &Statement, code: TokenRun, parts: &[Annotated]) {
        let Some(Span { mut start, end }) = code.span() else { return };
        let mut copy = |before, span| {
            self.out.write(before);
            self.out.copy(statement.file, code.text, span);
        };
        for &Annotated { whole, name, annotation } in parts {
            copy("", Span::new(start, name.start));
            copy("(", name);
            copy(")", Span::new(name.end, whole.end));
            if cfg!(not(Py_3_14)) {
                copy("; (", annotation);
                copy(")", Span::new(whole.end, whole.end));
            }
            start = whole.end;
        }
        copy("", Span::new(start, end));
    }

    fn lookup(&self, index: usize) -> Option<&'a Lookup> {
        let statement = &self.statements[index];
        let is_echo = matches!(statement.action, Action::Echo { .. });
        self.joining?.lookups.get(&index).filter(|_| !(is_echo && self.calls_str(statement)))
    }

    /// The name that an echo shows, if reading it can neither fail nor run code.
    fn inert_name(&self, index: usize) -> Option<&'a str> {
        let lookup = self.lookup(index)?;
        (!lookup.is_global && lookup.path.is_empty()).then_some(&lookup.name)
    }

    /// A loop whose body is nothing but its variable between two texts.
    fn simple_list(&self, header: usize) -> Option<SimpleList<'a>> {
        let each = self.joining?.list_loops.get(&header)?;
        let following = &self.statements[header + 1..];
        let is_inside = |inner: &&Statement| inner.depth > self.statements[header].depth;
        let body = &following[..following.iter().take(4).take_while(is_inside).count()];
        let offset = body.iter().position(|inner| !matches!(inner.action, Action::Text(_)))?;
        let Action::Echo { escaped, .. } = body[offset].action else { return None };
        let text = |part: &'a [Statement]| match part {
            [] => Some(""),
            [Statement { action: Action::Text(text), .. }] => Some(text.as_str()),
            _ => None,
        };
        let (before, after) = (text(&body[..offset])?, text(&body[offset + 1..])?);
        let shows_variable = self.inert_name(header + 1 + offset)? == each.variable;
        shows_variable.then_some(SimpleList { each, before, after, escaped })
    }

    /// `_psp_each` writes what it can of the list in one go, and leaves the rest to the loop.
    fn list_header(&mut self, statement: &Statement, header: TokenRun, list: &SimpleList) {
        let items = list.each.items;
        let whole = header.span().unwrap_or(items);
        self.out.copy(statement.file, header.text, Span::new(whole.start, items.start));
        // Python needs no space in `in[1, 2]`.
        self.out.write(if self.out.python.ends_with(' ') { "" } else { " " });
        self.out.write(&format!("{EACH}({REQUEST}, "));
        self.out.copy(statement.file, header.text, items);
        for text in [list.before, list.after] {
            self.out.write(", ");
            self.out.string_literal(text);
        }
        for flag in [list.escaped, list.each.binds_last] {
            self.out.write(if flag { ", True" } else { ", False" });
        }
        self.out.write(")");
        self.out.copy(statement.file, header.text, Span::new(items.end, whole.end));
    }

    fn mirror(&mut self, mirror: &Mirror) {
        let Statement { file, at, .. } = self.statements[mirror.after];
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

    /// The stretch from `first` on, with each `if` whose first test it may take in.
    fn stretch_from(&self, first: usize, may_take: impl Fn(&Lookup) -> bool) -> Stretch<'a> {
        let choice = |index| {
            self.joining?.choices.get(&index).filter(|_| self.lookup(index).is_some_and(&may_take))
        };
        let lookup = |index| self.lookup(index);
        Stretch::starting(
            &Known { statements: self.statements, lookup: &lookup, choice: &choice },
            first,
        )
    }

    /// Emits a repeated stretch that has an `if`, behind one call. Returns the next index.
    fn branching_stretch(&mut self, first: usize) -> Option<usize> {
        self.joining.filter(|known| !known.choices.is_empty() && !self.is_in_fallback)?;
        let stretch = self.stretch_from(first, |test| test.is_repeated);
        // Python is quicker than a call to find that there is nothing to write.
        (stretch.has_choice && stretch.always_writes).then_some(())?;
        self.try_plan(first, &stretch);
        let all = self.statements;
        (self.statements, self.is_in_fallback) = (&all[..stretch.end], true);
        let mut index = first;
        while index < stretch.end {
            index = self.statement(index);
        }
        (self.statements, self.is_in_fallback) = (all, false);
        Some(stretch.end)
    }

    /// Emits the header of the block that runs if a stretch's plan gives up.
    fn try_plan(&mut self, first: usize, stretch: &Stretch) {
        self.start_line(&self.statements[first], 0);
        self.out.write(&format!("if not {STRETCH}({REQUEST}, "));
        let plan = stretch.outline.to_constant();
        self.out.string_literal(&plan);
        self.out.plans.insert(plan);
        stretch.arguments.iter().for_each(|name| self.out.write(&format!(", {name}")));
        self.out.write("):");
    }

    /// Emits the output from `first` on, behind one call for all of it where that pays.
    fn stretch(&mut self, first: usize) -> usize {
        if self.joining.is_none() {
            return self.output(first..first + 1, 0);
        }
        let stretch = self.stretch_from(first, |_| false);
        let end = stretch.end;
        if end == first {
            return self.output(first..self.joined_end(first), 0);
        }
        let call_from = |start| (start < end).then(|| start..self.joined_end(start).min(end));
        let calls: Vec<_> =
            std::iter::successors(call_from(first), |call| call_from(call.end)).collect();
        let is_planned = stretch.is_repeated && calls.len() > 1;
        if is_planned {
            self.try_plan(first, &stretch);
        }
        for call in calls {
            self.output(call, is_planned.into());
        }
        end
    }

    /// Emits one call. Returns the next index.
    fn output(&mut self, joined: Range<usize>, extra_depth: usize) -> usize {
        let (first, end) = (joined.start, joined.end);
        let call = &self.statements[first..end];
        let echo = call.iter().find(|statement| matches!(statement.action, Action::Echo { .. }));
        self.start_line(echo.unwrap_or(&call[0]), extra_depth);
        self.out.write(echo.map_or(WRITE, writer_for));
        self.out.write("(");
        self.out.write(if self.joining.is_some() { REQUEST } else { "req" });
        let mut after_text = false;
        for statement in call {
            self.out.write(", ");
            match &statement.action {
                Action::Text(text) => self.out.string_literal(text),
                Action::Echo { value, .. } => {
                    self.out.write(if after_text { "" } else { "'', " });
                    self.value(statement, *value);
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
        let statements = self.statements;
        let line_of = |statement: &Statement| {
            (statement.file, self.files[statement.file].source.locate(statement.at).0)
        };
        let mut first_echo = None;
        for (index, statement) in statements.iter().enumerate().skip(first).take(MAX_JOINED) {
            let joins = statement.depth == statements[first].depth
                && match statement.action {
                    Action::Text(_) => {
                        index == first || !matches!(statements[index - 1].action, Action::Text(_))
                    }
                    Action::Echo { .. } => {
                        // One call has one line number for its errors.
                        let kind = (writer_for(statement), line_of(statement));
                        let is_inert = self.inert_name(index).is_some();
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
    fn calls_str(&self, echo: &Statement) -> bool {
        echo.token_run().is_some_and(TokenRun::is_argument_list)
            || (self.may_rebind_str && writer_for(echo) == WRITE)
    }

    fn value(&mut self, statement: &Statement, value: TokenRun) {
        let calls_str = self.calls_str(statement);
        self.out.write(if calls_str { "str(" } else { "" });
        self.copy(statement, value);
        self.out.write(if calls_str { ")" } else { "" });
    }

    fn copy(&mut self, statement: &Statement, code: TokenRun) {
        if let Some(span) = code.span() {
            self.out.copy(statement.file, code.text, span);
        }
    }
}

fn writer_for(echo: &Statement) -> &'static str {
    match echo.action {
        Action::Echo { escaped: true, skips_none: true, .. } => ESCAPE_SOME,
        Action::Echo { escaped: true, .. } => ESCAPE,
        Action::Echo { skips_none: true, .. } => WRITE_SOME,
        _ => WRITE,
    }
}

/// Past about thirty arguments Python builds a tuple for a call.
const MAX_JOINED: usize = 12;

/// A `with` header whose items are not in brackets, so that one can be added.
fn is_plain_with(header: TokenRun) -> bool {
    header.word(0) == "with" && !matches!(header.word(1), "(" | ":")
}
