//! Modules that have been imported already.

use pyo3::ffi;
use pyo3::prelude::*;
use pyo3::types::{PyDict, PyString};

/// A module from `sys.modules`. Like `import`, it waits while another thread is still running it.
pub fn imported<'py>(name: &Bound<'py, PyString>) -> PyResult<Option<Bound<'py, PyAny>>> {
    let py = name.py();
    // SAFETY: the GIL is held. The call gives a new reference, or null with or without an error.
    let module =
        unsafe { Bound::from_owned_ptr_or_opt(py, ffi::PyImport_GetModule(name.as_ptr())) };
    let Some(module) = module else { return PyErr::take(py).map_or(Ok(None), Err) };
    // The import that it waited for may have failed, and left half a module.
    // SAFETY: the GIL is held, and the call gives a borrowed reference.
    let modules = unsafe { Bound::from_borrowed_ptr(py, ffi::PyImport_GetModuleDict()) };
    let listed = modules.cast_into::<PyDict>()?.get_item(name)?;
    // `None` is there to make the import fail.
    Ok(listed.filter(|listed| listed.is(&module) && !listed.is_none()))
}
