//! `<%@ import %>`: runs a file, once in a request, for the sake of its names.

use std::cell::RefMut;
use std::path::Path;

use pyo3::exceptions::PyImportError;
use pyo3::prelude::*;
use pyo3::types::{PyDict, PyString};
use pyo3::{ffi, intern};

use super::globals;
use super::run::evaluate;
use crate::hooks;
use crate::runtime::errors::page_error;
use crate::runtime::exchange::{Import, Request};

/// What `<%@ import %>` gives: a file's names as attributes.
#[pyclass(frozen, dict, module = "pspages._native")]
pub struct Imported {
    pub path: Py<PyString>,
}

/// Imports a file by its path from the site's root. `req` is `request`, or stands in for it.
pub fn import<'py>(
    req: &Bound<'py, PyAny>,
    request: &Bound<'py, Request>,
    path: &Bound<'py, PyString>,
) -> PyResult<Bound<'py, PyAny>> {
    let (py, this, name) = (req.py(), request.get(), path.to_str()?);
    this.exchange.check_open(py)?;
    let imports = || {
        RefMut::map(this.view.get(py), |view| view.imports.entry(req.as_ptr().addr()).or_default())
    };
    let is_this = |import: &Import| import.path.bind(py) == name;
    if let Some(known) = imports().iter().find(|import| is_this(import)) {
        let names = known.names.as_ref().map(|names| names.bind(py).clone());
        let cycle = || format!("{name} imports itself, through the files that it imports");
        return names.ok_or_else(|| PyImportError::new_err(cycle()));
    }
    imports().push(Import { _req: req.clone().unbind(), path: path.clone().unbind(), names: None });
    let imported = run_muted(req, request, Path::new(name)).and_then(|names| wrap(path, &names));
    let mut imports = imports();
    match (imports.iter().rposition(is_this), &imported) {
        (Some(place), Ok(names)) => imports[place].names = Some(names.clone().unbind()),
        // The caller still holds what this drops.
        (Some(place), Err(_)) => drop(imports.remove(place)),
        (None, _) => {}
    }
    imported
}

/// Runs a file with its own output dropped, and returns its globals.
fn run_muted<'py>(
    req: &Bound<'py, PyAny>,
    request: &Bound<'py, Request>,
    path: &Path,
) -> PyResult<Bound<'py, PyDict>> {
    let (py, output) = (req.py(), &request.get().exchange.output);
    let late = (!req.is(request)).then(|| hooks::LATE_WRITER.call(py, (req,))).transpose()?;
    let was_muted = output.get(py).set_muted(true);
    let names = run(late.as_ref().unwrap_or(req), request, path);
    output.get(py).set_muted(was_muted);
    let names = names?;
    late.map_or(Ok(()), |late| late.setattr(intern!(py, "is_open"), true)).map(|()| names)
}

fn run<'py>(
    req: &Bound<'py, PyAny>,
    request: &Bound<'py, Request>,
    path: &Path,
) -> PyResult<Bound<'py, PyDict>> {
    let (py, this) = (req.py(), request.get());
    let page = this.site().page_to_import(py, path, &this.route.memo.imported);
    let page = page.map_err(|error| page_error(py, &this.site().root().join(path), error))?;
    let (globals, _) = globals::new(&page, req, request)?;
    let mut state = this.exchange.open_state(py)?;
    state.may_use_session |= page.compiled.needs.names_session;
    state.imported.push(globals.clone().unbind());
    drop(state);
    evaluate(&page, &globals, request).map(|()| globals)
}

fn wrap<'py>(path: &Bound<'py, PyString>, names: &Bound<PyDict>) -> PyResult<Bound<'py, PyAny>> {
    let imported = Bound::new(path.py(), Imported { path: path.clone().unbind() })?;
    // SAFETY: the GIL is held and both are alive. The call takes its own reference to the dict.
    match unsafe {
        ffi::PyObject_GenericSetDict(imported.as_ptr(), names.as_ptr(), std::ptr::null_mut())
    } {
        0 => Ok(imported.into_any()),
        _ => Err(PyErr::fetch(path.py())),
    }
}
