//! Sends the `import` statements of site code to the site's importer.
//!
//! Site code has [`IMPORTER`] among its globals. All other code takes the usual way, with one
//! dictionary lookup more and no extra frame in its tracebacks or warnings.

use pyo3::prelude::*;
use pyo3::sync::PyOnceLock;
use pyo3::types::{PyDict, PyList, PyString, PyTuple};
use pyo3::{ffi, intern};

use crate::hooks;
use crate::runtime::modules;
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

#[pyfunction]
pub fn imported_module<'py>(name: &Bound<'py, PyString>) -> PyResult<Option<Bound<'py, PyAny>>> {
    modules::imported(name)
}

/// The base of an importer. A page repeats its imports in every run, and those need no Python.
#[pyclass(frozen, subclass, module = "pspages._native")]
pub struct KnownImports {
    /// For each name that was imported, the names in `sys.modules` of it and of its top package.
    #[pyo3(get, name = "_known")]
    known: Py<PyDict>,
}

#[pymethods]
impl KnownImports {
    /// A subclass takes other arguments.
    #[new]
    #[pyo3(signature = (*_arguments))]
    fn new(py: Python, _arguments: &Bound<PyTuple>) -> Self {
        Self { known: PyDict::new(py).unbind() }
    }

    /// What the import gives, if it has nothing to load.
    fn _repeat<'py>(
        &self,
        name: &Bound<'py, PyAny>,
        fromlist: &Bound<'py, PyAny>,
    ) -> PyResult<Option<Bound<'py, PyAny>>> {
        let Some(names) = self.known.bind(name.py()).get_item(name)? else { return Ok(None) };
        let (whole, top): (Bound<PyString>, Bound<PyString>) = names.extract()?;
        let (Some(module), Ok(wanted)) = (modules::imported(&whole)?, fromlist.cast::<PyTuple>())
        else {
            return Ok(None);
        };
        if wanted.is_empty() {
            return if top.is(&whole) { Ok(Some(module)) } else { modules::imported(&top) };
        }
        // A name that a package lacks may be a module in it.
        let Ok(own) = module.cast::<PyModule>().map(|module| module.dict()) else {
            return Ok(None);
        };
        Ok(wanted.iter().all(|name| own.contains(name).unwrap_or(false)).then_some(module))
    }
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
    let importer = namespace.filter(|_| level == 0 && !is_from_c);
    let importer = importer.map(|namespace| namespace.get_item(intern!(py, IMPORTER)));
    let Some(importer) = importer.transpose()?.flatten() else {
        return original(py).bind(py).call1((name, globals, locals, fromlist, level));
    };
    if let Ok(known) = importer.cast::<KnownImports>()
        && let Some(module) = known.get()._repeat(&name, &fromlist)?
    {
        return Ok(module);
    }
    importer.call1((name, globals, fromlist))
}
