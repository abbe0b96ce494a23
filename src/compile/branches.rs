//! The Python blocks around a named block, in a page with a layout.
//!
//! The named block runs in its layout's place, so a branch around it only sets a flag for later.

use std::collections::{BTreeSet, HashSet};

use super::generated;
use super::statement::{Action, Statement};

/// An open Python block.
#[derive(Clone, Copy, Default)]
pub struct Suite<'a> {
    /// The header's first word.
    pub keyword: &'a str,
    /// The index of the header among the statements.
    pub header: usize,
    /// The index of the header that starts its whole statement: the `if` of an `else`.
    pub first_header: usize,
}

/// The branches that must have run, the outermost first.
#[derive(Clone, Default)]
pub struct Condition<'a>(Vec<Suite<'a>>);

impl Condition<'_> {
    /// The innermost branch's header, if there is a branch. Its flag stands for them all.
    pub fn branch(&self) -> Option<usize> {
        self.0.last().map(|suite| suite.header)
    }

    /// Whether the two are different branches of one statement.
    pub fn excludes(&self, other: &Self) -> bool {
        let parting = self.0.iter().zip(&other.0).find(|(one, other)| one.header != other.header);
        parting.is_some_and(|(one, other)| one.first_header == other.first_header)
    }
}

#[derive(Default)]
pub struct Branches {
    /// The headers of the blocks that are meant to go on past their tag. Any other is open only
    /// because classic syntax keeps the last line's indent.
    spanning: HashSet<usize>,
    flagged: BTreeSet<usize>,
}

impl Branches {
    pub fn note_spanning(&mut self, suite: Suite) {
        self.spanning.insert(suite.header);
    }

    /// What decides whether a place inside these suites counts. It can be asked once they are
    /// closed. Fails with the keyword of one that cannot decide, such as a loop.
    pub fn condition<'a>(&mut self, around: &[Suite<'a>]) -> Result<Condition<'a>, &'a str> {
        let innermost = around.iter().rposition(|suite| self.spanning.contains(&suite.header));
        let mut branches = Vec::new();
        for suite in &around[..innermost.map_or(0, |index| index + 1)] {
            match suite.keyword {
                "if" | "elif" | "else" | "case" => branches.push(*suite),
                "for" | "while" | "def" | "class" | "except" => return Err(suite.keyword),
                _ => {}
            }
        }
        let condition = Condition(branches);
        self.flagged.extend(condition.branch());
        Ok(condition)
    }

    /// Clears each flag at the top of the page, and sets it at the start of its branch.
    pub fn with_flags<'a>(&self, statements: Vec<Statement<'a>>) -> Vec<Statement<'a>> {
        if self.flagged.is_empty() {
            return statements;
        }
        let assignment = |header, value| Action::Generated(generated::set_flag(header, value));
        let cleared = self.flagged.iter().map(|&header| assignment(header, false));
        let mut all: Vec<_> =
            cleared.map(|action| Statement { depth: 0, file: 0, at: 0, action }).collect();
        for (index, statement) in statements.into_iter().enumerate() {
            let Statement { depth, file, at, .. } = statement;
            all.push(statement);
            if self.flagged.contains(&index) {
                all.push(Statement { depth: depth + 1, file, at, action: assignment(index, true) });
            }
        }
        all
    }
}
