//! The end of a child that a page or a handler has forked.

use pyo3::prelude::*;

use crate::hooks;
use crate::runtime::errors::value_of;
use crate::runtime::exchange::Request;

/// A child that comes back from the site's code ends there, as a script would at its last line.
/// The request is its parent's to finish.
pub(super) fn end_if_child<T>(request: &Bound<Request>, result: &PyResult<T>) {
    if !request.get().exchange.is_parents() {
        return;
    }
    let py = request.py();
    let error = result.as_ref().err().map(|error| value_of(py, error));
    let status = hooks::END_CHILD.call(py, (error,)).and_then(|status| status.extract());
    // SAFETY: `_exit` takes no pointers and does not return.
    unsafe { libc::_exit(status.unwrap_or(1)) }
}
