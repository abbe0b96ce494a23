//! Frees a page's names when it has ended.
//!
//! A function refers to its globals and they to it, so a page with a `def` is a cycle, which
//! Python's collector may not reach for thousands of requests. Meanwhile its memory is taken and
//! its files are unflushed. So globals that seem to be unreachable are put before the collector at
//! once. Python alone decides what is dead: a wrong count here costs a flush or a wait, no more.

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
        if break_cycles(&globals) {
            return;
        }
    }
    if let Ok(mut state) = exchange.open_state(globals.py()) {
        state.namespaces.push(globals.clone().unbind());
    }
}

/// Frees the names of imported files, the importers' first. Returns those that need a closer look.
pub fn end_imports(py: Python, imported: Vec<Py<PyDict>>) -> impl Iterator<Item = Py<PyDict>> {
    imported.into_iter().filter(move |globals| !break_cycles(globals.bind(py)))
}

/// The usual case, which needs no search: only the page's functions hold its globals, and only the
/// globals hold them. Taking them out leaves the rest to Python's reference counts.
fn break_cycles(globals: &Bound<PyDict>) -> bool {
    let is_own_function = |(_, value): &(Bound<PyAny>, Bound<PyAny>)| {
        // The dict has one reference, and this loop another.
        reference_count(value) == 2 && garbage::globals_of(value) == Some(globals.as_ptr())
    };
    let functions: Vec<_> = globals.iter().filter(is_own_function).collect();
    let is_unreachable = reference_count(globals) == 1 + functions.len()
        && (functions.is_empty() || is_collector_enabled(globals.py()));
    is_unreachable && functions.iter().all(|(name, _)| globals.del_item(name).is_ok())
}

fn is_collector_enabled(_py: Python) -> bool {
    // SAFETY: the GIL is held, and the call only reads a flag.
    unsafe { ffi::PyGC_IsEnabled() != 0 }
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
    let found = garbage::search(py, &namespaces);
    // The collector clears weak references first, and gzip's buffer needs one to be written.
    found.with_finalizers.iter().for_each(flush_if_file);
    let has_garbage = !found.garbage.is_empty() && is_collector_enabled(py);
    // It runs finalisers in the order of this list, and must not close a file before its buffer.
    found.garbage.into_iter().chain(found.with_finalizers).for_each(make_young);
    let held = namespaces.into_iter().zip(found.is_held).filter(|(_, is_held)| *is_held);
    let held = held.map(|(globals, _)| globals).collect();
    if has_garbage && let Err(error) = collect_young(py) {
        error.write_unraisable(py, None);
    }
    held
}

fn flush_if_file(object: &Bound<PyAny>) {
    let is_file =
        hooks::FILE_CLASS.get(object.py()).and_then(|file| object.get_type().is_subclass(file));
    if is_file.unwrap_or(false)
        && let Err(error) = hooks::FLUSH_FILE.call(object.py(), (object,))
    {
        error.write_unraisable(object.py(), Some(object));
    }
}

/// Puts an object last in the youngest generation, however many collections it has lived through.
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
    let generation =
        if middle > MIDDLE_PER_FULL { 2 } else { usize::from(young > YOUNG_PER_MIDDLE) };
    gc.call_method1("collect", (generation,)).map(drop)
}
