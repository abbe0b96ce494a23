//! Frees a page's names when it has ended.
//!
//! A function refers to its globals and they to it, so a page with a `def` is a cycle, which
//! Python's collector may not reach for thousands of requests. Meanwhile its memory is taken and
//! its files are unflushed. So globals that nothing outside the page can reach are emptied here.
//! Those that a thread or a cache still holds are left to the collector.

use pyo3::ffi;
use pyo3::prelude::*;
use pyo3::types::PyDict;

use super::garbage::{self, reference_count};
use crate::runtime::exchange::Exchange;

/// Frees the globals of a page that has just ended, or keeps them for a closer look.
pub(super) fn end_page(exchange: &Exchange, globals: Bound<PyDict>) {
    if reference_count(&globals) == 1 {
        return;
    }
    if is_held_only_by_its_functions(&globals) {
        return globals.clear();
    }
    if let Ok(mut state) = exchange.open_state(globals.py()) {
        state.namespaces.push(globals.clone().unbind());
    }
}

/// The usual case, which needs no search.
fn is_held_only_by_its_functions(globals: &Bound<PyDict>) -> bool {
    let is_own_function = |(_, value): &(Bound<PyAny>, Bound<PyAny>)| {
        // The dict has one reference, and this loop another.
        reference_count(value) == 2 && garbage::globals_of(value) == Some(globals.as_ptr())
    };
    reference_count(globals) == 1 + globals.iter().filter(is_own_function).count()
}

/// Frees what it can before the response goes, so that the next request finds files written.
pub fn before_response(exchange: &Exchange, py: Python) {
    let namespaces = std::mem::take(&mut exchange.state.get(py).namespaces);
    if namespaces.is_empty() {
        return;
    }
    // What a finaliser writes was never part of a page.
    let was_sealed = std::mem::replace(&mut exchange.output.get(py).sealed, true);
    let held = free(py, namespaces);
    exchange.output.get(py).sealed = was_sealed;
    exchange.state.get(py).namespaces.extend(held);
}

/// Empties those that only each other hold, and returns the rest.
pub fn free(py: Python, namespaces: Vec<Py<PyDict>>) -> Vec<Py<PyDict>> {
    if namespaces.is_empty() {
        return namespaces;
    }
    let mut found = garbage::search(py, &namespaces);
    if !found.to_finalize.is_empty() {
        // As in the collector: first, while they can use the page's names, and only once.
        for object in found.to_finalize {
            // SAFETY: the GIL is held and the object is alive.
            unsafe { ffi::PyObject_CallFinalizer(object.as_ptr()) };
        }
        // One of them may have handed a function to the outside.
        found = garbage::search(py, &namespaces);
    }
    let mut held = Vec::new();
    for (globals, is_held) in namespaces.into_iter().zip(found.is_held) {
        if is_held { held.push(globals) } else { globals.bind(py).clear() }
    }
    held
}
