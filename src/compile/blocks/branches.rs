//! The Python blocks around a named block, in a page with a layout.
//!
//! The named block runs in its layout's place, so a branch around it only sets a flag for later.

use std::collections::{BTreeSet, HashSet};

use crate::compile::generated;
use crate::compile::load::files::FileId;
use crate::compile::statement::{Action, Statement};

/// An open Python block.
#[derive(Clone, Copy)]
pub struct Suite<'a> {
    /// The header's first word.
    pub keyword: &'a str,
    /// The index of the header among the statements.
    pub header: usize,
    /// The index of the header that starts its whole statement: the `if` of an `else`.
    pub first_header: usize,
    /// Where the header's tag starts.
    pub tag: (FileId, usize),
}

/// The suite of a region, which has no header.
impl Default for Suite<'_> {
    fn default() -> Self {
        Self { keyword: "", header: usize::MAX, first_header: usize::MAX, tag: (0, 0) }
    }
}

/// The branches that must have run, the outermost first.
#[derive(Clone, Default)]
pub struct Condition<'a>(Vec<Suite<'a>>);

impl Condition<'_> {
    /// The innermost branch's header, if there is a branch. Its flag stands for them all.
    pub fn branch(&self) -> Option<usize> {
        self.0.last().map(|suite| suite.header)
    }

    /// Whether `self` and `other` need different branches of one statement.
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
    /// The headers of the blocks that have had a named block inside.
    holding: HashSet<usize>,
    flagged: BTreeSet<usize>,
}

impl Branches {
    pub fn note_spanning(&mut self, suite: Suite) {
        self.spanning.insert(suite.header);
    }

    pub fn note_holding(&mut self, suite: Suite) {
        self.holding.insert(suite.header);
    }

    /// Code that goes on with a suite after a named block shows that the suite was meant to hold it.
    pub fn note_continued(&mut self, suite: Suite) {
        if self.holding.contains(&suite.header) {
            self.note_spanning(suite);
        }
    }

    /// Where one branch is meant to hold blocks, so is the next.
    pub fn note_next(&mut self, previous: Suite, next: Suite) {
        self.note_continued(previous);
        if is_branch(next.keyword) && self.holding.contains(&previous.header) {
            self.note_holding(next);
            self.note_spanning(next);
        }
    }

    /// What decides whether a place inside these suites counts. It can be asked once they are
    /// closed. Fails with the keyword of one that cannot decide, such as a loop.
    pub fn condition<'a>(&mut self, around: &[Suite<'a>]) -> Result<Condition<'a>, &'a str> {
        let (mut branches, mut meant_tag) = (Vec::new(), None);
        for suite in around.iter().rev() {
            if self.spanning.contains(&suite.header) {
                meant_tag = Some(suite.tag);
            }
            let is_meant = meant_tag == Some(suite.tag);
            match suite.keyword {
                keyword if is_meant && is_branch(keyword) => branches.insert(0, *suite),
                "for" | "while" | "except" if is_meant => return Err(suite.keyword),
                // Even where it is only left over, it would keep a branch inside from running.
                "def" | "class" if is_meant || !branches.is_empty() => return Err(suite.keyword),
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

fn is_branch(keyword: &str) -> bool {
    matches!(keyword, "if" | "elif" | "else" | "case")
}
