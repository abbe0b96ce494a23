//! The exceptions that steer a request.
#![allow(non_camel_case_types, reason = "`SERVER_RETURN` is mod_python's name")]

use std::fmt::Display;
use std::path::Path;

use http::StatusCode;
use pyo3::exceptions::{
    PyBaseException, PyConnectionError, PyException, PyFileNotFoundError, PySystemExit,
};
use pyo3::prelude::*;
use pyo3::{create_exception, ffi, intern};

use crate::hooks::{self, Hook};
use crate::session;
use crate::site::PageError;
use crate::syntax::Diagnostic;
use crate::wire::form::FormError;

create_exception!(pspages.types, SERVER_RETURN, PyException, "Ends the request with a status.");
create_exception!(
    pspages.types,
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

/// What a handler returns, other than an HTTP status.
pub const OK: i64 = 0;
pub const DECLINED: i64 = -1;
pub const DONE: i64 = -2;

pub fn ended_with(status: StatusCode) -> PyErr {
    SERVER_RETURN::new_err(status.as_u16())
}

pub fn refused(status: StatusCode, reason: impl Display) -> PyErr {
    Refused::new_err((status.as_u16(), reason.to_string()))
}

impl From<FormError> for PyErr {
    fn from(error: FormError) -> Self {
        refused(error.status(), error)
    }
}

impl From<session::Error> for PyErr {
    fn from(error: session::Error) -> Self {
        refused(StatusCode::SERVICE_UNAVAILABLE, error)
    }
}

/// An exception of one of the package's classes.
pub fn raised(py: Python, class: &'static Hook, message: &str) -> PyErr {
    class.call(py, (message,)).map_or_else(|error| error, PyErr::from_value)
}

pub fn session_error(py: Python, message: &str) -> PyErr {
    raised(py, &hooks::SESSION_ERROR, message)
}

pub fn integer_argument(py: Python, error: &PyErr, index: usize) -> Option<i64> {
    error.value(py).getattr(intern!(py, "args")).ok()?.get_item(index).ok()?.extract().ok()
}

/// The status and the words for an ordinary exception that is the client's fault if nothing catches it.
pub fn fault_of_client(py: Python, error: &PyErr) -> Option<(StatusCode, String)> {
    let blame =
        error.value(py).getattr(intern!(py, "__dict__")).ok()?.get_item("_psp_blame").ok()?;
    let (status, message): (u16, String) = blame.extract().ok()?;
    Some((StatusCode::from_u16(status).ok()?, message))
}

/// `sys.exception()`.
pub fn handled_exception(py: Python<'_>) -> Option<Bound<'_, PyAny>> {
    // SAFETY: the GIL is held, and the call returns a new reference or null.
    unsafe { Bound::from_owned_ptr_or_opt(py, ffi::PyErr_GetHandledException()) }
}

/// Whether an exception ends the page without being an error in it.
pub fn ends_page(py: Python, error: &PyErr) -> bool {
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
        let error = hooks::PAGE_SYNTAX_ERROR.call(py, (&diagnostic.message, details))?;
        error.setattr("_report", diagnostic.to_string())?;
        diagnostic
            .notes
            .iter()
            .try_for_each(|note| error.call_method1("add_note", (note,)).map(drop))?;
        Ok(PyErr::from_value(error))
    };
    make().unwrap_or_else(|error: PyErr| error)
}

pub fn page_error(py: Python, path: &Path, error: PageError) -> PyErr {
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
    let described =
        hooks::DESCRIBE_ERROR.call(py, (value_of(py, error),)).and_then(|it| it.extract());
    described.unwrap_or_else(|_| error.to_string())
}

/// The exception object, with its traceback attached and corrected.
pub fn value_of<'py>(py: Python<'py>, error: &PyErr) -> Bound<'py, PyAny> {
    let value = error.clone_ref(py).into_value(py).into_bound(py).into_any();
    // An exception that forbids this keeps its raw line numbers, which beats losing it.
    let _ = crate::compile::codegen::relocate::relocate(&value);
    value
}
