//! Decides what the optimised form of a page may do without the page's noticing.
//!
//! A page's top-level names are globals. A name may be a local instead when it is bound inside a
//! loop and every use follows such a binding, so that neither the value it had before nor the one
//! it keeps afterwards is ever read.

use ruff_text_size::Ranged;
use rustc_hash::{FxHashMap, FxHashSet};

use super::bindings::Bindings;
use super::choice::Choice;
use super::lookup::Lookup;
use super::mirror::{self, Mirror};
use super::names::Names;
use super::tree::Tree;
use crate::syntax::Span;

/// In a function, Python copies the set of global names for each scope inside it.
const MAX_COPIED_NAMES: usize = 2_000_000;

pub struct Optimization {
    /// The names that are declared `global`, sorted.
    pub globals: Vec<String>,
    pub has_locals: bool,
    /// `req` means one object throughout, so neighbouring output can share a call.
    pub joins_output: bool,
    /// The echoes and the tests that only look something up, by statement.
    pub lookups: FxHashMap<usize, Lookup>,
    /// The `if` statements, by their first headers.
    pub choices: FxHashMap<usize, Choice>,
    /// The loops over one variable, by their headers.
    pub list_loops: FxHashMap<usize, ListLoop>,
    pub mirrors: Vec<Mirror>,
    /// The top-level `name: type` parts of each statement that has any, in order.
    pub annotated: FxHashMap<usize, Vec<Annotated>>,
}

pub struct Annotated {
    pub whole: Span,
    pub name: Span,
    pub annotation: Span,
}

pub struct ListLoop {
    pub variable: String,
    pub items: Span,
    /// Something may read the variable after the loop.
    pub binds_last: bool,
}

impl Optimization {
    /// Decides what a page's optimised form may do. `None` if the page has to stay a module.
    pub(super) fn plan(tree: &Tree, names: &Names, exports_names: bool) -> Option<Self> {
        if names.needs_module || names.bound.len() * names.inner_scopes > MAX_COPIED_NAMES {
            return None;
        }
        let bindings = Bindings::follow(tree, names);
        let locals = if exports_names { FxHashSet::default() } else { locals(names, &bindings) };
        let mirrors = mirror::plan(&bindings, tree.statements, |name| locals.contains(name));
        let mirrored: FxHashSet<_> =
            mirrors.iter().flat_map(|mirror| &mirror.names).map(String::as_str).collect();
        // Early Python 3.12 takes an undeclared name for a comprehension's variable of that name.
        let also_inner = names.read.intersection(&names.shadowed);
        let globals = names.bound.keys().chain(also_inner).filter(|name| !locals.contains(*name));
        let mut globals: Vec<_> = globals.map(|&name| name.to_owned()).collect();
        globals.sort();
        globals.dedup();
        let lookups = bindings.readings.iter().filter_map(|read| {
            let is_global = match read.in_function {
                true if read.is_bound && !names.volatile.contains(read.name) => false,
                true if names.shadowed.contains(read.name) => return None,
                true => true,
                false => !locals.contains(read.name),
            };
            let (name, path) = (read.name.into(), read.path.clone());
            let is_repeated = read.in_function || read.in_loop;
            Some((read.statement, Lookup { name, is_global, path, is_repeated }))
        });
        let list_loops = bindings.iterations.iter().map(|each| {
            let binds_last = each.is_read_later || mirrored.contains(each.variable);
            (
                each.header,
                ListLoop { variable: each.variable.into(), items: each.items, binds_last },
            )
        });
        let mut annotated = FxHashMap::<_, Vec<_>>::default();
        for &node in &names.annotated {
            let [whole, name, annotation] =
                [node.range(), node.target.range(), node.annotation.range()]
                    .map(|range| tree.place_of(range).1);
            let parts = annotated.entry(tree.index_of(node)).or_default();
            parts.push(Annotated { whole, name, annotation });
        }
        Some(Self {
            annotated,
            globals,
            has_locals: !locals.is_empty(),
            joins_output: !names.bound_anywhere.contains("req"),
            lookups: lookups.collect(),
            choices: bindings.choices,
            list_loops: list_loops.collect(),
            mirrors,
        })
    }
}

fn locals<'a>(names: &Names, bindings: &Bindings<'a>) -> FxHashSet<&'a str> {
    let mut plain_bindings = FxHashMap::<&str, usize>::default();
    for name in bindings.plain.iter().flat_map(|binding| &binding.names) {
        *plain_bindings.entry(name).or_default() += 1;
    }
    let is_local = |&(name, count): &(&str, usize)| {
        names.bound.get(name) == Some(&count)
            && !bindings.unsure.contains(name)
            && !names.captured.contains(name)
            && !names.volatile.contains(name)
            && !is_read_unspelled(name)
    };
    plain_bindings.into_iter().filter(is_local).map(|(name, _)| name).collect()
}

/// Generated code reads `req` and `str`, a class reads `__name__`, and `__x` in a class is `_C__x`.
fn is_read_unspelled(name: &str) -> bool {
    matches!(name, "req" | "str") || (name.starts_with('_') && name.contains("__"))
}
