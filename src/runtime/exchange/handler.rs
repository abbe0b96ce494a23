//! A handler or a filter, as psp.toml or the site's code names it.

use std::path::PathBuf;

use pyo3::prelude::*;
use pyo3::types::PyString;

use crate::hooks;
use crate::site::Site;
use crate::site::settings::Location;

pub struct Handler {
    /// `"module"`, `"module::function"` or a callable.
    pub target: Py<PyAny>,
    /// Where the handler's module is looked for first.
    pub folder: PathBuf,
}

impl Handler {
    pub fn configured(py: Python, site: &Site, name: &str, location: &Location) -> Self {
        let target = PyString::new(py, name).into_any().unbind();
        Self { target, folder: site.handler_folder(location) }
    }

    pub fn clone_ref(&self, py: Python) -> Self {
        Self { target: self.target.clone_ref(py), folder: self.folder.clone() }
    }

    /// The function to call. `default` is its name where the target names only a module.
    pub fn function<'py>(
        &self,
        req: &Bound<'py, PyAny>,
        default: &str,
    ) -> PyResult<Bound<'py, PyAny>> {
        let target = self.target.bind(req.py());
        if target.is_callable() {
            return Ok(target.clone());
        }
        hooks::RESOLVE_HANDLER.call(req.py(), (req, target, self.folder.as_os_str(), default))
    }
}
