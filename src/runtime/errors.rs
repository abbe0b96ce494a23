//! The exceptions that steer a request.
#![allow(non_camel_case_types, reason = "`SERVER_RETURN` is mod_python's name")]

use std::fmt::Display;
use std::path::Path;

use http::StatusCode;
use pyo3::create_exception;
use pyo3::exceptions::{
    PyBaseException, PyConnectionError, PyException, PyFileNotFoundError, PySystemExit,
};
use pyo3::prelude::*;

use crate::site::PageError;
use crate::syntax::Diagnostic;

create_exception!(mod_python.apache, SERVER_RETURN, PyException, "Ends the request with a status.");
create_exception!(
    pspages._native,
    Refused,
    SERVER_RETURN,
    "The request cannot be served: a status and why."
);
create_exception!(
    pspages._native,
    ClientGone,
    PyConnectionError,
    "The client has stopped reading."
);
create_exception!(pspages._native, PageTimeout, PyBaseException, "The page has run for too long.");

pub(super) fn register(module: &Bound<PyModule>) -> PyResult<()> {
    module.add("SERVER_RETURN", module.py().get_type::<SERVER_RETURN>())?;
    module.add("Refused", module.py().get_type::<Refused>())
}

pub(super) fn refuse(status: StatusCode, reason: impl Display) -> PyErr {
    Refused::new_err((status.as_u16(), reason.to_string()))
}

/// Whether an exception ends the page without being an error in it.
pub(super) fn ends_page(py: Python, error: &PyErr) -> bool {
    error.is_instance_of::<SERVER_RETURN>(py)
        || error.is_instance_of::<PySystemExit>(py)
        || error.is_instance_of::<ClientGone>(py)
        || error.is_instance_of::<PageTimeout>(py)
        || error.is_instance_of::<pyo3::exceptions::PyKeyboardInterrupt>(py)
}

/// A `pspages.PageSyntaxError`.
pub fn syntax_error(py: Python, diagnostic: &Diagnostic) -> PyErr {
    let place = diagnostic.place.as_ref();
    let details = (
        diagnostic.path.to_string_lossy(),
        place.map(|place| place.line),
        place.map(|place| place.column()),
        place.map(|place| place.text.as_str()),
    );
    let make = || {
        let error = py
            .import("pspages._errors")?
            .call_method1("PageSyntaxError", (&diagnostic.message, details))?;
        error.setattr("_report", diagnostic.to_string())?;
        diagnostic
            .notes
            .iter()
            .try_for_each(|note| error.call_method1("add_note", (note,)).map(drop))?;
        Ok(PyErr::from_value(error))
    };
    make().unwrap_or_else(|error: PyErr| error)
}

pub(super) fn page_error(py: Python, path: &Path, error: PageError) -> PyErr {
    match error {
        PageError::Missing => PyFileNotFoundError::new_err((
            libc::ENOENT,
            "No such page",
            path.to_string_lossy().into_owned(),
        )),
        PageError::Invalid(diagnostic) => syntax_error(py, &diagnostic),
    }
}

/// An exception as Python would print it.
pub fn describe(py: Python, error: &PyErr) -> String {
    let described = py
        .import("pspages._errors")
        .and_then(|module| module.call_method1("describe", (value_of(py, error),))?.extract());
    described.unwrap_or_else(|_| error.to_string())
}

/// The exception object, with its traceback attached and corrected.
pub(super) fn value_of<'py>(py: Python<'py>, error: &PyErr) -> Bound<'py, PyAny> {
    let value = error.clone_ref(py).into_value(py).into_bound(py).into_any();
    // An exception that forbids this keeps its raw line numbers, which beats losing it.
    let _ = crate::compile::relocate::relocate(&value);
    value
}
