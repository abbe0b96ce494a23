//! The request that a thread is serving, for code that is not handed one.

use std::cell::RefCell;

use pyo3::prelude::*;
use pyo3::types::PyString;

use super::request::Request;

thread_local! {
    static CURRENT: RefCell<Option<Py<Request>>> = const { RefCell::new(None) };
}

pub fn serving<T>(request: &Bound<Request>, run: impl FnOnce() -> T) -> T {
    let outer = CURRENT.replace(Some(request.clone().unbind()));
    let result = run();
    drop(CURRENT.replace(outer));
    result
}

#[pyfunction]
pub fn current_request(py: Python) -> Option<Py<Request>> {
    CURRENT.with_borrow(|current| current.as_ref().map(|request| request.clone_ref(py)))
}

/// Writes to the log, tagged with `request` or else with the current one.
#[pyfunction]
#[pyo3(signature = (level, message, request = None))]
pub fn log(py: Python, level: &str, message: &Bound<PyString>, request: Option<Py<Request>>) {
    match request.or_else(|| current_request(py)) {
        Some(request) => request.get().log(level, message.to_string_lossy()),
        None => crate::log::entry(level, "", message.to_string_lossy()),
    }
}
