//! The namespace that a page runs in, new for each run.

use pyo3::exceptions::PyKeyError;
use pyo3::intern;
use pyo3::prelude::*;
use pyo3::sync::PyOnceLock;
use pyo3::types::{PyDict, PyString};

use super::imports::IMPORTER;
use super::request::Request;
use super::writer;
use crate::site::Page;

/// The globals of a page that names `session`: looking the name up is what opens it.
#[pyclass(frozen, extends = PyDict, name = "globals", module = "pspages._native")]
struct SessionGlobals {
    request: Py<Request>,
    /// Answering for these saves an exception for each `len`, where the page cannot tell.
    builtins: Option<Py<PyDict>>,
}

#[pymethods]
impl SessionGlobals {
    fn __missing__<'py>(
        slf: &Bound<'py, Self>,
        name: Bound<'py, PyAny>,
    ) -> PyResult<Bound<'py, PyAny>> {
        let (py, this) = (slf.py(), slf.get());
        if name.cast::<PyString>().is_ok_and(|name| name == "session") {
            let session = this.request.bind(py).getattr(intern!(py, "session"))?;
            return slf.set_item(name, &session).map(|()| session);
        }
        let builtin =
            this.builtins.as_ref().map(|builtins| builtins.bind(py).get_item(&name)).transpose()?;
        builtin.flatten().ok_or_else(|| PyKeyError::new_err((name.unbind(),)))
    }
}

fn names<'py>(
    py: Python<'py>,
    cell: &'static PyOnceLock<Py<PyDict>>,
    module: &str,
) -> PyResult<&'py Bound<'py, PyDict>> {
    cell.import(py, module, "PAGE_NAMES")
}

/// `req` is what the page writes to, and `request` the real one behind it. Also returns the
/// page's `psp`, if it has one.
pub fn new<'py>(
    page: &Page,
    req: &Bound<'py, PyAny>,
    request: &Bound<'py, Request>,
) -> PyResult<(Bound<'py, PyDict>, Option<Bound<'py, PyAny>>)> {
    static BASIC: PyOnceLock<Py<PyDict>> = PyOnceLock::new();
    static MOD_PYTHON: PyOnceLock<Py<PyDict>> = PyOnceLock::new();
    static INTERFACE: PyOnceLock<Py<PyAny>> = PyOnceLock::new();
    static SCOPE_FOR: PyOnceLock<Py<PyAny>> = PyOnceLock::new();
    let py = req.py();
    let (needs, optimized) = (page.compiled.needs, page.compiled.optimized);
    let basic = names(py, &BASIC, "pspages._page_names")?;
    let globals = if needs.session {
        let builtins =
            basic.as_any().get_item(intern!(py, "__builtins__"))?.cast_into::<PyDict>()?;
        let lazy = SessionGlobals {
            request: request.clone().unbind(),
            builtins: optimized.then(|| builtins.unbind()),
        };
        let globals = Bound::new(py, lazy)?.into_super();
        globals.update(basic.as_mapping())?;
        globals
    } else {
        basic.copy()?
    };
    let Request { exchange, route, .. } = request.get();
    globals.set_item(intern!(py, "req"), req)?;
    globals.set_item(intern!(py, "__file__"), route.file.as_os_str())?;
    if !optimized {
        writer::NAMES
            .iter()
            .zip(writer::functions(py)?)
            .try_for_each(|(name, function)| globals.set_item(name, function))?;
    }
    if needs.mod_python {
        globals.update(names(py, &MOD_PYTHON, "pspages._mod_python.psp")?.as_mapping())?;
    }
    if needs.imports || needs.mod_python {
        let folder =
            page.path.parent().filter(|folder| folder.is_absolute()).or(route.file.parent());
        let site = exchange.app.get().has_modules.then_some(&exchange.app);
        let scope = SCOPE_FOR
            .import(py, "pspages._importer", "scope_for")?
            .call1((site, folder.map(|folder| folder.as_os_str())))?;
        globals.set_item(intern!(py, IMPORTER), scope)?;
    }
    for (is_needed, name) in
        [(needs.form, intern!(py, "form")), (needs.session_at_once, intern!(py, "session"))]
    {
        if is_needed {
            globals.set_item(
                name,
                req.getattr_opt(name)?.map_or_else(|| request.getattr(name), Ok)?,
            )?;
        }
    }
    if !needs.psp {
        return Ok((globals, None));
    }
    let psp = INTERFACE
        .import(py, "pspages._mod_python.psp", "PSPInterface")?
        .call1((req, page.path.as_os_str()))?;
    globals.set_item(intern!(py, "psp"), &psp)?;
    Ok((globals, Some(psp)))
}
