//! Finds a stretch of text and lookups that one native call can write.
//!
//! The call gives up, with nothing written, where a lookup or a value's text would run Python or
//! fail. The stretch's ordinary statements follow it, so they alone decide what a page can observe.

use crate::compile::analysis::Lookup;
use crate::compile::plan::{MAX_VALUES, Outline, Start, Way};
use crate::compile::statement::{Action, Statement};

#[derive(Default)]
pub struct Stretch<'a> {
    /// How many statements the stretch stands for.
    pub length: usize,
    pub is_repeated: bool,
    pub outline: Outline,
    /// The local variables that the stretch's lookups start from.
    pub arguments: Vec<&'a str>,
}

impl<'a> Stretch<'a> {
    /// The longest stretch that the statements start with. `lookup` takes an index into them.
    pub fn starting(
        statements: &[Statement],
        lookup: impl Fn(usize) -> Option<&'a Lookup>,
    ) -> Self {
        let mut stretch = Self::default();
        let block = statements.iter().take_while(|one| one.depth == statements[0].depth);
        for (index, statement) in block.enumerate() {
            let Outline(values, last_text) = &mut stretch.outline;
            match statement.action {
                Action::Text(ref text) => last_text.push_str(text),
                Action::Echo { escaped, skips_none, .. }
                    if values.len() < MAX_VALUES
                        && let Some(lookup) = lookup(index) =>
                {
                    stretch.add(lookup, Way::new(escaped, skips_none))
                }
                _ => break,
            }
            stretch.length += 1;
        }
        stretch
    }

    fn add(&mut self, lookup: &'a Lookup, way: Way) {
        let known = self.arguments.iter().position(|name| *name == lookup.name);
        let start = match known {
            _ if lookup.is_global => Start::Global(lookup.name.clone()),
            Some(index) => Start::Argument(index),
            None => {
                self.arguments.push(&lookup.name);
                Start::Argument(self.arguments.len() - 1)
            }
        };
        let Outline(values, last_text) = &mut self.outline;
        values.push((std::mem::take(last_text), start, lookup.path.clone(), way));
        self.is_repeated |= lookup.is_repeated;
    }
}
