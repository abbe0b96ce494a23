//! Frees a page's names when it has ended.
//!
//! A function refers to its globals and they to it, so a page with a `def` is a cycle, which
//! Python's collector may not reach for thousands of requests. Meanwhile its memory is taken and
//! its files are unflushed. So globals that nothing outside the page can reach are freed here.
//! Those that a thread or a cache still holds are left for the collector to find later.

use pyo3::ffi;
use pyo3::prelude::*;
use pyo3::types::PyDict;

use super::garbage::{self, reference_count};
use crate::compile::Needs;
use crate::hooks;
use crate::runtime::exchange::Exchange;

/// Frees the globals of a page that has just ended, or keeps them for a closer look.
pub(super) fn end_page(exchange: &Exchange, globals: Bound<PyDict>, needs: Needs) {
    // A class is a cycle by itself.
    if !needs.defines_class {
        if reference_count(&globals) == 1 {
            return;
        }
        if is_held_only_by_its_functions(&globals) {
            return globals.clear();
        }
    }
    if let Ok(mut state) = exchange.open_state(globals.py()) {
        state.namespaces.push(globals.clone().unbind());
    }
}

/// Frees the names of imported files, the importers' first. Returns those that need a closer look.
pub fn end_imports(py: Python, imported: Vec<Py<PyDict>>) -> impl Iterator<Item = Py<PyDict>> {
    imported.into_iter().filter(move |globals| {
        let is_free = is_held_only_by_its_functions(globals.bind(py));
        if is_free {
            globals.bind(py).clear();
        }
        !is_free
    })
}

/// Whether only a page's own functions hold its globals: the usual case, which needs no search.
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

/// Frees the namespaces that only each other hold, and returns the rest.
pub fn free(py: Python, namespaces: Vec<Py<PyDict>>) -> Vec<Py<PyDict>> {
    if namespaces.is_empty() {
        return namespaces;
    }
    let mut found = garbage::search(py, &namespaces);
    // The collector's own order can close a file before the buffer in front of it.
    for object in std::mem::take(&mut found.to_finalize) {
        // SAFETY: the GIL is held and the object is alive.
        unsafe { ffi::PyObject_CallFinalizer(object.as_ptr()) };
    }
    let has_garbage = !found.garbage.is_empty();
    found.garbage.into_iter().for_each(make_young);
    let held = namespaces.into_iter().zip(found.is_held).filter(|(_, is_held)| *is_held);
    let held = held.map(|(globals, _)| globals).collect();
    if has_garbage && let Err(error) = collect_young(py) {
        error.write_unraisable(py, None);
    }
    held
}

/// Puts an object in the youngest generation, however many collections it has lived through.
fn make_young(object: Bound<PyAny>) {
    // SAFETY: the GIL is held and the object is alive. It is tracked again only if it was before.
    unsafe {
        if ffi::PyObject_GC_IsTracked(object.as_ptr()) != 0 {
            ffi::PyObject_GC_UnTrack(object.as_ptr().cast());
            ffi::PyObject_GC_Track(object.as_ptr().cast());
        }
    }
}

/// Collects the youngest generation. That keeps Python's own count from ever coming due, so the
/// older generations get their turns here.
fn collect_young(py: Python) -> PyResult<()> {
    const YOUNG_PER_MIDDLE: usize = 10;
    const MIDDLE_PER_FULL: usize = 1000;
    let gc = hooks::GC.get(py)?;
    let (_, young, middle): (usize, usize, usize) = gc.call_method0("get_count")?.extract()?;
    let generation = match gc.call_method0("isenabled")?.is_truthy()? {
        true if middle > MIDDLE_PER_FULL => 2,
        true if young > YOUNG_PER_MIDDLE => 1,
        _ => 0,
    };
    gc.call_method1("collect", (generation,)).map(drop)
}
