//! Where a loop's locals are copied to the globals, for functions that read their caller's frame.

use super::Program;
use super::statement::{Action, Statement};

pub struct Mirror<'a> {
    /// The index of the statement that it follows.
    pub after: usize,
    pub depth: usize,
    pub names: Vec<&'a str>,
    /// False after a loop, which may not have run.
    pub is_bound: bool,
}

/// The copies, in the order of the page. A loop that calls nothing needs only one, at its end.
pub fn plan<'a>(program: &Program<'a>) -> Vec<Mirror<'a>> {
    let statements = &program.statements;
    let outline = Outline::of(statements);
    let keyword = |index: usize| match statements.get(index).map(|statement| &statement.action) {
        Some(Action::Header(header)) => header.keyword(),
        _ => "",
    };
    let plan = program.scope.local_bindings().filter_map(|(index, names)| {
        let around = || std::iter::successors(Some(index), |&inner| outline.parents[inner]);
        let loops = || around().filter(|&block| matches!(keyword(block), "for" | "while"));
        let body = |header: usize| header + usize::from(keyword(header) == "for");
        let (innermost, outermost) = (loops().next()?, loops().last()?);
        if !outline.has_call(body(outermost), statements.len()) {
            return None;
        }
        let (end, depth) = (outline.ends[innermost], statements[innermost].depth);
        let may_skip_its_end = (keyword(end) == "else" && statements[end].depth == depth)
            || around().any(|block| matches!(keyword(block), "try" | "except" | "else" | "with"));
        Some(if may_skip_its_end || outline.has_call(body(innermost), end) {
            Mirror {
                after: index,
                depth: statements[index].depth + usize::from(index == innermost),
                names,
                is_bound: true,
            }
        } else {
            Mirror { after: end - 1, depth, names, is_bound: false }
        })
    });
    let mut plan: Vec<_> = plan.collect();
    plan.sort_by_key(|mirror| (mirror.after, std::cmp::Reverse(mirror.depth)));
    plan
}

/// For each statement: its block's header, where its own block ends, and the calls before it.
struct Outline {
    parents: Vec<Option<usize>>,
    ends: Vec<usize>,
    calls: Vec<usize>,
}

impl Outline {
    fn of(statements: &[Statement]) -> Self {
        let mut outline = Self {
            parents: Vec::new(),
            ends: vec![statements.len(); statements.len()],
            calls: vec![0],
        };
        let mut open: Vec<usize> = Vec::new();
        for (index, statement) in statements.iter().enumerate() {
            open.drain(statement.depth..).for_each(|ended| outline.ends[ended] = index);
            outline.parents.push(open.last().copied());
            outline.calls.push(
                outline.calls[index]
                    + usize::from(statement.python().is_some_and(|python| python.has_call())),
            );
            open.push(index);
        }
        outline
    }

    fn has_call(&self, start: usize, end: usize) -> bool {
        self.calls[end] > self.calls[start]
    }
}
