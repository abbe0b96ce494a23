//! Finds a stretch of text, lookups and conditions on lookups that one native call can write.
//!
//! The call gives up, with nothing written, where a lookup, a test or a value's text would run
//! Python or fail. The stretch's ordinary statements follow it, so they alone decide what a page
//! can observe.

use crate::compile::analysis::{Choice, Lookup};
use crate::compile::plan::{Act, MAX_PARTS, Outline, OutlineSource, Start, Way};
use crate::compile::statement::{Action, Statement};

/// Statements, and what is known of each by its index.
pub struct Known<'a, 'b> {
    pub statements: &'b [Statement<'b>],
    /// What an echo shows or a header tests, if that is only looked up.
    pub lookup: &'b dyn Fn(usize) -> Option<&'a Lookup>,
    /// The `if` statement that starts here, if a stretch may take it in.
    pub choice: &'b dyn Fn(usize) -> Option<&'a Choice>,
}

#[derive(Default)]
pub struct Stretch<'a> {
    /// The index of the statement after the stretch.
    pub end: usize,
    pub is_repeated: bool,
    pub has_choice: bool,
    /// Some of the output is outside every `if`.
    pub always_writes: bool,
    pub outline: Outline,
    /// The local variables that the stretch's lookups start from.
    pub arguments: Vec<&'a str>,
}

impl<'a> Stretch<'a> {
    /// The longest stretch that starts at `first`.
    pub fn starting(known: &Known<'a, '_>, first: usize) -> Self {
        let mut stretch = Self { end: first, ..Self::default() };
        let depth = known.statements.get(first).map(|statement| statement.depth);
        while known.statements.get(stretch.end).is_some_and(|next| Some(next.depth) == depth)
            && let Some(next) = stretch.add(known, stretch.end)
        {
            let is_choice = (known.choice)(stretch.end).is_some();
            stretch.has_choice |= is_choice;
            stretch.always_writes |= !is_choice;
            stretch.end = next;
        }
        stretch
    }

    /// Adds a statement with its blocks, and returns the next index. With `None` nothing is added.
    fn add(&mut self, known: &Known<'a, '_>, index: usize) -> Option<usize> {
        match known.statements[index].action {
            Action::Text(ref text) => self.outline.1.push_str(text),
            Action::Echo { escaped, skips_none, .. } if self.has_room() => {
                let source = self.source((known.lookup)(index)?);
                self.push(Act::Show(source, Way::new(escaped, skips_none)));
            }
            _ => return self.add_choice(known, (known.choice)(index)?),
        }
        Some(index + 1)
    }

    fn add_choice(&mut self, known: &Known<'a, '_>, choice: &Choice) -> Option<usize> {
        let (parts, arguments) = (self.outline.0.len(), self.arguments.len());
        let text_before = self.outline.1.clone();
        if self.add_branches(known, choice).is_some() {
            return Some(choice.end);
        }
        self.outline.0.truncate(parts);
        self.outline.1 = text_before;
        self.arguments.truncate(arguments);
        None
    }

    fn add_branches(&mut self, known: &Known<'a, '_>, choice: &Choice) -> Option<()> {
        (choice.end <= known.statements.len()).then_some(())?;
        let ends = choice.branches.iter().skip(1).map(|next| next.header).chain([choice.end]);
        let mut exits = Vec::new();
        for (branch, end) in choice.branches.iter().zip(ends) {
            let test = match branch.truth {
                Some(_) if !self.has_room() => return None,
                Some(truth) => {
                    let source = self.source((known.lookup)(branch.header)?);
                    Some(self.push(Act::SkipUnless(source, truth, 0)))
                }
                None => None,
            };
            let mut index = branch.header + 1;
            while index < end {
                let is_idle = matches!(known.statements[index].action, Action::Pass);
                index = if is_idle { index + 1 } else { self.add(known, index)? };
            }
            exits.push(self.has_room().then(|| self.push(Act::Skip(0)))?);
            test.into_iter().for_each(|test| self.skip_to_here(test));
        }
        exits.into_iter().for_each(|exit| self.skip_to_here(exit));
        Some(())
    }

    fn has_room(&self) -> bool {
        self.outline.0.len() < MAX_PARTS
    }

    /// Ends the text so far with an act. Returns the part's index.
    fn push(&mut self, act: Act<OutlineSource>) -> usize {
        let Outline(parts, text) = &mut self.outline;
        parts.push((std::mem::take(text), act));
        parts.len() - 1
    }

    /// Has an earlier part skip all that have been added since.
    fn skip_to_here(&mut self, part: usize) {
        let since = self.outline.0.len() - (part + 1);
        if let Act::SkipUnless(_, _, count) | Act::Skip(count) = &mut self.outline.0[part].1 {
            *count = since;
        }
    }

    fn source(&mut self, lookup: &'a Lookup) -> OutlineSource {
        let known = self.arguments.iter().position(|name| *name == lookup.name);
        let start = match known {
            _ if lookup.is_global => Start::Global(lookup.name.clone()),
            Some(index) => Start::Argument(index),
            None => {
                self.arguments.push(&lookup.name);
                Start::Argument(self.arguments.len() - 1)
            }
        };
        self.is_repeated |= lookup.is_repeated;
        (start, lookup.path.clone())
    }
}
