//! Sends the `import` statements of site code to the site's importer.
//!
//! Site code has [`IMPORTER`] among its globals. All other code takes the usual way, with one
//! dictionary lookup more and no extra frame in its tracebacks or warnings.

use pyo3::prelude::*;
use pyo3::sync::PyOnceLock;
use pyo3::types::{PyDict, PyList, PyString, PyTuple};
use pyo3::{ffi, intern};

use crate::hooks;
use crate::runtime::page::IMPORTER;

static ORIGINAL: PyOnceLock<Py<PyAny>> = PyOnceLock::new();

/// Replaces `builtins.__import__`, once.
#[pyfunction]
pub fn hook_imports(py: Python) -> PyResult<()> {
    let builtins = hooks::BUILTINS.get(py)?;
    if ORIGINAL.set(py, builtins.getattr("__import__")?.unbind()).is_ok() {
        builtins.setattr("__import__", wrap_pyfunction!(import, py)?)?;
    }
    Ok(())
}

/// A module from `sys.modules`. Like `import`, it waits while another thread is still running it.
#[pyfunction]
pub fn imported_module<'py>(name: &Bound<'py, PyString>) -> PyResult<Option<Bound<'py, PyAny>>> {
    let py = name.py();
    // SAFETY: the GIL is held. The call gives a new reference, or null with or without an error.
    let module =
        unsafe { Bound::from_owned_ptr_or_opt(py, ffi::PyImport_GetModule(name.as_ptr())) };
    let Some(module) = module else { return PyErr::take(py).map_or(Ok(None), Err) };
    // The import that it waited for may have failed, and left half a module.
    // SAFETY: the GIL is held, and the call gives a borrowed reference.
    let modules = unsafe { Bound::from_borrowed_ptr(py, ffi::PyImport_GetModuleDict()) };
    Ok(modules.cast_into::<PyDict>()?.get_item(name)?.filter(|listed| listed.is(&module)))
}

fn original(py: Python<'_>) -> &Py<PyAny> {
    ORIGINAL.get(py).expect("it is set before the hook is")
}

#[pyfunction]
#[pyo3(name = "__import__", signature = (name, globals = None, locals = None, fromlist = None, level = 0))]
fn import<'py>(
    name: Bound<'py, PyAny>,
    globals: Option<Bound<'py, PyAny>>,
    locals: Option<Bound<'py, PyAny>>,
    fromlist: Option<Bound<'py, PyAny>>,
    level: i32,
) -> PyResult<Bound<'py, PyAny>> {
    let py = name.py();
    // C code imports with its caller's globals and an empty list, and means the real module.
    let is_from_c = fromlist
        .as_ref()
        .is_some_and(|names| names.cast_exact::<PyList>().is_ok_and(|names| names.is_empty()));
    // SAFETY: the GIL is held, and the call returns a borrowed reference or null.
    let caller = || unsafe { Bound::from_borrowed_ptr_or_opt(py, ffi::PyEval_GetGlobals()) };
    let namespace =
        globals.clone().or_else(caller).and_then(|namespace| namespace.cast_into::<PyDict>().ok());
    let fromlist = fromlist.unwrap_or_else(|| PyTuple::empty(py).into_any());
    match namespace
        .filter(|_| level == 0 && !is_from_c)
        .map(|namespace| namespace.get_item(intern!(py, IMPORTER)))
        .transpose()?
        .flatten()
    {
        Some(importer) => importer.call1((name, globals, fromlist)),
        None => original(py).bind(py).call1((name, globals, locals, fromlist, level)),
    }
}
