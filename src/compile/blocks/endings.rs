//! Has `psp.redirect` and its kin leave the `with` and `try` blocks around them as `return` would.
//!
//! A page's top level has no `return`, but `break` leaves blocks in the same way. So the call only
//! prepares its response, and breaks out of a loop that is put round the outermost block:
//!
//! ```text
//! with _psp_new_ending() as _psp_ending:
//!  while True:
//!   with db:
//!    _psp_ending.result = _psp_ending.of(psp, 1).redirect("/")
//!    if _psp_ending.is_from(1, 2): break
//!   _psp_ending.cancel(0, 2)
//!   break
//!  _psp_ending.finish()
//! ```
//!
//! The numbers are ranges of statements. A `break` skips `cancel`, so that runs only if leaving has
//! failed and the error was caught. `pspages._page.ending` is the other side.

use std::ops::Range;

use crate::compile::generated::{ENDING, NEW_ENDING};
use crate::compile::load::files::Files;
use crate::compile::statement::{Action, Statement, TokenRun, is_continuation};

const METHODS: [&str; 3] = ["redirect", "download", "json"];

pub fn leave_blocks<'a>(files: &Files, statements: Vec<Statement<'a>>) -> Vec<Statement<'a>> {
    if !statements.iter().any(|statement| has_ending(files, statement)) {
        return statements;
    }
    let statements = with_endings_apart(files, statements);
    let mut rewriter = Rewriter {
        leaves: leaving_statements(files, &statements),
        input: &statements,
        out: Vec::with_capacity(statements.len()),
    };
    rewriter.suite(0..statements.len(), Place::default());
    rewriter.out
}

fn is_ending(line: TokenRun) -> bool {
    let call = line.past_return();
    (call.word(0), call.word(1)) == ("psp", ".")
        && METHODS.contains(&call.word(2))
        && call.split_at(2).1.called().is_some()
}

fn has_ending(files: &Files, statement: &Statement) -> bool {
    let Action::Code(line) = statement.action else { return false };
    files[statement.file].is_modern && line.simple_statements().any(is_ending)
}

/// Gives each part of `save(); psp.redirect("/")` a line of its own.
fn with_endings_apart<'a>(files: &Files, statements: Vec<Statement<'a>>) -> Vec<Statement<'a>> {
    let mut apart = Vec::with_capacity(statements.len());
    for statement in statements {
        match statement.action {
            Action::Code(line) if has_ending(files, &statement) => {
                apart.extend(line.simple_statements().map(|part| Statement {
                    at: part.span().map_or(statement.at, |span| span.start),
                    action: Action::Code(part),
                    ..statement
                }));
            }
            _ => apart.push(statement),
        }
    }
    apart
}

/// The first word of a header, also of one that stands for a directive.
fn keyword<'a>(statement: &'a Statement) -> &'a str {
    match &statement.action {
        Action::Header(header) => header.keyword(),
        Action::Generated(line) => line.split([' ', ':']).next().unwrap_or_default(),
        _ => "",
    }
}

fn is_loop(statement: &Statement) -> bool {
    matches!(keyword(statement), "for" | "while")
}

fn has_jump(statement: &Statement) -> bool {
    matches!(statement.action, Action::Code(line)
        if line.simple_statements().any(|part| matches!(part.word(0), "break" | "continue")))
}

/// Whether no `break` can leave a header's block.
fn is_boundary(statement: &Statement) -> bool {
    matches!(statement.action, Action::Header(header)
        if matches!((header.keyword(), header.word(1)), ("def" | "class", _) | ("except", "*")))
}

/// For each statement: whether it is an ending with a block to leave, or a header that one leaves.
fn leaving_statements(files: &Files, statements: &[Statement]) -> Vec<bool> {
    let (mut leaves, mut open) = (vec![false; statements.len()], Vec::<usize>::new());
    // The headers of `with` and `try` statements, with all of their clauses.
    let mut is_watching = vec![false; statements.len()];
    for (index, statement) in statements.iter().enumerate() {
        let before = open.iter().find(|&&other| statements[other].depth == statement.depth);
        is_watching[index] = matches!(statement.action, Action::Header(header)
        if match header.keyword() {
            "with" | "try" => true,
            word => is_continuation(word) && before.is_some_and(|&other| is_watching[other]),
        });
        open.retain(|&header| statements[header].depth < statement.depth);
        if has_ending(files, statement) {
            let boundary = open.iter().rposition(|&header| is_boundary(&statements[header]));
            let around = &open[boundary.map_or(0, |boundary| boundary + 1)..];
            if around.iter().any(|&header| is_watching[header]) {
                around.iter().chain([&index]).for_each(|&index| leaves[index] = true);
            }
        }
        open.push(index);
    }
    leaves
}

#[derive(Clone, Copy, Default)]
struct Place {
    /// How many blocks have been added around here.
    deeper: usize,
    /// The loop that endings break out of is open here.
    is_in_loop: bool,
    /// The statements that the page's own `break` leaves here, if they have an ending.
    repeated: Option<(usize, usize)>,
}

impl Place {
    fn inside(self, blocks: usize) -> Self {
        Self { deeper: self.deeper + blocks, ..self }
    }
}

/// A header with its block, or a simple statement, as indexes of statements.
type Clause = Range<usize>;

struct Rewriter<'a, 'i> {
    input: &'i [Statement<'a>],
    leaves: Vec<bool>,
    out: Vec<Statement<'a>>,
}

impl Rewriter<'_, '_> {
    fn suite(&mut self, mut rest: Range<usize>, place: Place) {
        while !rest.is_empty() {
            let clauses = self.clauses(rest.clone());
            let whole = rest.start..clauses.last().map_or(rest.end, |last| last.end);
            rest.start = whole.end;
            if !clauses.iter().any(|clause| self.leaves[clause.start]) {
                clauses.into_iter().for_each(|clause| self.clause(clause, place));
            } else if place.is_in_loop {
                self.left_statement(&clauses, whole, place);
            } else {
                let (first, looped) = (whole.start, Place { is_in_loop: true, ..place.inside(2) });
                self.add(first, place, format!("with {NEW_ENDING}() as {ENDING}:"));
                self.add(first, place.inside(1), "while True:".into());
                self.left_statement(&clauses, whole, looped);
                self.add(first, looped, "break".into());
                self.add(first, place.inside(1), format!("{ENDING}.finish()"));
            }
        }
    }

    /// The clauses of the first statement in a suite.
    fn clauses(&self, suite: Range<usize>) -> Vec<Clause> {
        let depth = self.input[suite.start].depth;
        let starting = |start: usize| {
            let end = (start + 1..suite.end).find(|&next| self.input[next].depth <= depth);
            start..end.unwrap_or(suite.end)
        };
        let next = |before: &Clause| {
            let goes_on =
                before.end < suite.end && is_continuation(keyword(&self.input[before.end]));
            goes_on.then(|| starting(before.end))
        };
        std::iter::successors(Some(starting(suite.start)), next).collect()
    }

    fn clause(&mut self, clause: Clause, place: Place) {
        let first = &self.input[clause.start];
        let is_in_loop = place.is_in_loop && !is_boundary(first);
        let repeated = place.repeated.filter(|_| is_in_loop && !is_loop(first));
        // In a `finally`, a jump takes the place of the ending, as it would of a `return`.
        if let Some((start, end)) = repeated.filter(|_| has_jump(first)) {
            self.add(clause.start, place, call("cancel", &(start..end)));
        }
        self.keep(clause.start, place);
        self.suite(clause.start + 1..clause.end, Place { is_in_loop, repeated, ..place });
    }

    /// An ending, or a compound statement that one leaves.
    fn left_statement(&mut self, clauses: &[Clause], whole: Range<usize>, place: Place) {
        let (first, statement) = (whole.start, &self.input[whole.start]);
        let go_on_leaving = format!("if {}: break", call("is_from", &whole));
        if let Action::Code(line) = statement.action {
            let (depth, action) =
                (statement.depth + place.deeper, Action::Ending { line, place: first });
            self.out.push(Statement { depth, action, ..*statement });
            self.add(first, place, go_on_leaving);
            // The name `psp` may stand for something else, whose call has ended nothing.
            if line.word(0) == "return" {
                self.add(first, place, format!("return {ENDING}.result"));
            }
            return;
        }
        let body = &clauses[0];
        let is_caught = clauses.iter().any(|clause| self.catches_endings(clause));
        for clause in clauses {
            let is_in_loop = !is_boundary(&self.input[clause.start]);
            let mut inner = Place { is_in_loop, ..place };
            if is_loop(&self.input[clause.start]) {
                inner.repeated = Some((clause.start, clause.end));
            }
            self.keep(clause.start, place);
            if clause == body && is_caught {
                self.add(clause.start, place.inside(1), format!("with {}:", call("raising", body)));
                inner = inner.inside(1);
            } else if keyword(&self.input[clause.start]) == "except" {
                self.add(clause.start, place.inside(1), call("cancel", body));
            }
            self.suite(clause.start + 1..clause.end, inner);
        }
        match keyword(statement) {
            "for" | "while" => self.add(first, place, go_on_leaving),
            "with" | "try" => self.add(first, place, call("cancel", &whole)),
            _ => {}
        }
    }

    /// Whether a clause names `SERVER_RETURN`, and does more than let it through.
    fn catches_endings(&self, clause: &Clause) -> bool {
        let Action::Header(header) = self.input[clause.start].action else { return false };
        let code = self.input[clause.start + 1..clause.end].iter().filter_map(Statement::token_run);
        header.keyword() == "except"
            && (0..header.tokens.len()).any(|index| header.word(index) == "SERVER_RETURN")
            && !code.map(TokenRun::source).eq(["raise"])
    }

    fn keep(&mut self, index: usize, place: Place) {
        let statement = &self.input[index];
        self.out.push(Statement { depth: statement.depth + place.deeper, ..statement.clone() });
    }

    /// Adds a line at the depth of the statement at `index`, and with its place in the page.
    fn add(&mut self, index: usize, place: Place, line: String) {
        let Statement { depth, file, at, .. } = self.input[index];
        let (depth, action) = (depth + place.deeper, Action::Generated(line));
        self.out.push(Statement { depth, file, at, action });
    }
}

fn call(method: &str, statements: &Range<usize>) -> String {
    format!("{ENDING}.{method}({}, {})", statements.start, statements.end)
}
