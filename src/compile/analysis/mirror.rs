//! Where a loop's locals are copied to the globals, for functions that read their caller's frame.

use std::cmp::Reverse;

use super::bindings::{Binding, Bindings};
use crate::compile::statement::Statement;

pub struct Mirror {
    /// The index of the statement that the copy follows.
    pub after: usize,
    pub depth: usize,
    pub names: Vec<String>,
    /// The names are sure to be bound. False after a loop, which may not have run.
    pub is_bound: bool,
}

enum Moment {
    /// No call follows, so nothing can look.
    Never,
    /// The loop calls nothing, so only its last values can be seen.
    AfterTheLoop,
    AtOnce,
}

/// The copies of locals to the globals, in the order of the page.
pub fn plan(
    bindings: &Bindings,
    statements: &[Statement],
    is_local: impl Fn(&str) -> bool,
) -> Vec<Mirror> {
    let mut mirrors = Vec::new();
    for binding in &bindings.plain {
        let locals = binding.names.iter().filter(|name| is_local(name));
        let names: Vec<_> = locals.map(|&name| name.to_owned()).collect();
        let around = &bindings.loops[binding.innermost];
        let (after, depth, is_bound) = match moment(bindings, binding) {
            _ if names.is_empty() => continue,
            Moment::Never => continue,
            Moment::AfterTheLoop => (around.last, statements[around.header].depth, false),
            // A header's copy is the first line of its block.
            Moment::AtOnce if binding.statement == around.header => {
                (binding.statement, statements[binding.statement].depth + 1, true)
            }
            Moment::AtOnce => (binding.statement, statements[binding.statement].depth, true),
        };
        mirrors.push(Mirror { after, depth, names, is_bound });
    }
    mirrors.sort_by_key(|mirror| (mirror.after, Reverse(mirror.depth)));
    mirrors
}

fn moment(bindings: &Bindings, binding: &Binding) -> Moment {
    let (innermost, outermost) =
        (&bindings.loops[binding.innermost], &bindings.loops[binding.outermost]);
    if outermost.calls.start == bindings.calls {
        Moment::Never
    } else if innermost.calls.is_empty() && innermost.has_one_exit {
        Moment::AfterTheLoop
    } else {
        Moment::AtOnce
    }
}
