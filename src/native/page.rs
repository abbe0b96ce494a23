//! A compiled page, and the objects that its run puts before Python.

use std::sync::Arc;

use pyo3::exceptions::{PyAttributeError, PyKeyError};
use pyo3::prelude::*;
use pyo3::types::{IntoPyDict, PyDict, PyString};
use pyo3::{PyTraverseError, PyVisit};

use crate::compile::codegen::relocate::relocate;
use crate::runtime::exchange::{Request, session};
use crate::runtime::page::{Imported, Relocator, SessionGlobals};
use crate::runtime::{App, flow, page};
use crate::site::Page;

/// A page with the site that it is from.
#[pyclass(frozen, module = "pspages._native")]
pub struct PageHandle {
    pub app: Py<App>,
    pub page: Arc<Page>,
}

impl PageHandle {
    pub fn new(app: &Bound<App>, page: Arc<Page>) -> Self {
        Self { app: app.clone().unbind(), page }
    }
}

#[pymethods]
impl PageHandle {
    /// Runs within a request. `req` is that request or a stand-in for it.
    fn run(
        &self,
        req: &Bound<PyAny>,
        request: &Bound<Request>,
        vars: &Bound<PyDict>,
    ) -> PyResult<()> {
        request.get().exchange.check_open(req.py())?;
        page::run(&self.page, req, request, Some(vars))
    }

    fn check_method(&self, request: &Bound<Request>) -> PyResult<()> {
        flow::check_method(request, &self.page)
    }
}

#[pymethods]
impl SessionGlobals {
    fn __missing__<'py>(
        slf: &Bound<'py, Self>,
        name: Bound<'py, PyAny>,
    ) -> PyResult<Bound<'py, PyAny>> {
        let (py, this) = (slf.py(), slf.get());
        if name.cast::<PyString>().is_ok_and(|name| name == "session") {
            let session = session::current(this.request.bind(py))?;
            return slf.set_item(name, &session).map(|()| session);
        }
        let builtin =
            this.builtins.as_ref().map(|builtins| builtins.bind(py).get_item(&name)).transpose()?;
        builtin.flatten().ok_or_else(|| PyKeyError::new_err((name.unbind(),)))
    }

    fn __traverse__(&self, visit: PyVisit) -> Result<(), PyTraverseError> {
        visit.call(&self.request)?;
        visit.call(&self.builtins)
    }
}

#[pymethods]
impl Imported {
    fn __getattr__(slf: &Bound<Self>, name: &Bound<PyString>) -> PyResult<()> {
        let py = slf.py();
        let message = format!("{} defines no {}", slf.get().path, name.repr()?);
        let about = [("name", name.as_any()), ("obj", slf.as_any())].into_py_dict(py)?;
        Err(PyErr::from_value(py.get_type::<PyAttributeError>().call((message,), Some(&about))?))
    }

    /// Has the collector track the object, and pyo3 then shows it the names.
    fn __traverse__(&self, visit: PyVisit) -> Result<(), PyTraverseError> {
        visit.call(&self.path)
    }
}

#[pymethods]
impl Relocator {
    fn __enter__(&self) {}

    fn __exit__(
        &self,
        _kind: &Bound<PyAny>,
        exception: &Bound<PyAny>,
        _traceback: &Bound<PyAny>,
    ) -> PyResult<()> {
        relocate(exception)
    }
}
