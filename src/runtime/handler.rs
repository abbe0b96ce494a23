//! A handler or a filter, as psp.toml or the site's code names it.

use std::path::Path;
use std::sync::{Arc, OnceLock};

use pyo3::prelude::*;
use pyo3::types::{PyString, PyType};
use rustc_hash::FxHashMap;

use super::cell::GilCell;
use super::modules;
use crate::hooks;
use crate::site::Site;
use crate::site::settings::Location;

pub struct Handler {
    /// `"module"`, `"module::function"` or a callable.
    pub target: Py<PyAny>,
    /// Where the handler's module is looked for first.
    pub folder: Arc<Path>,
    place: OnceLock<Place>,
}

/// Where a handler was found. Only names are kept, so a function that is replaced counts at once.
struct Place {
    /// The name in `sys.modules` that the handler's own name leads to.
    module: Py<PyString>,
    /// The attributes that lead from it to the function. Empty for the default one.
    names: Vec<Py<PyString>>,
}

type ByName = FxHashMap<String, Arc<Handler>>;

/// The handlers in a site's psp.toml that have been asked for, by their location's path.
#[derive(Default)]
pub struct Handlers(GilCell<FxHashMap<String, ByName>>);

impl Handlers {
    pub fn get(&self, py: Python, site: &Site, name: &str, location: &Location) -> Arc<Handler> {
        let path = &location.path.0;
        if let Some(known) = self.0.get(py).get(path).and_then(|handlers| handlers.get(name)) {
            return known.clone();
        }
        let target = PyString::new(py, name).into_any().unbind();
        let handler = Handler::new(target, site.handler_folder(location).into());
        // In development the name may come to mean another file.
        if !site.dev {
            self.0.get(py).entry(path.clone()).or_default().insert(name.into(), handler.clone());
        }
        handler
    }
}

impl Handler {
    pub fn new(target: Py<PyAny>, folder: Arc<Path>) -> Arc<Self> {
        Arc::new(Self { target, folder, place: OnceLock::new() })
    }

    /// The function to call. `default` is its name where the target names only a module.
    pub fn function<'py>(
        &self,
        req: &Bound<'py, PyAny>,
        default: &str,
    ) -> PyResult<Bound<'py, PyAny>> {
        let py = req.py();
        let target = self.target.bind(py);
        if target.is_callable() {
            return Ok(target.clone());
        }
        if let Some(place) = self.place.get()
            && let Some(module) = modules::imported(place.module.bind(py))?
        {
            return follow(module, &place.names, req, default);
        }
        let located = hooks::LOCATE_HANDLER.call(py, (req, target, self.folder.as_os_str()))?;
        let (module, listed_as, names): (_, Option<_>, Vec<_>) = located.extract()?;
        let function = follow(module, &names, req, default)?;
        if let Some(module) = listed_as {
            self.place.get_or_init(|| Place { module, names });
        }
        Ok(function)
    }
}

fn follow<'py>(
    module: Bound<'py, PyAny>,
    names: &[Py<PyString>],
    req: &Bound<'py, PyAny>,
    default: &str,
) -> PyResult<Bound<'py, PyAny>> {
    if names.is_empty() {
        return module.getattr(PyString::intern(req.py(), default));
    }
    // `module::Class.method` makes an instance for the request.
    names.iter().try_fold(module, |found, name| match found.is_instance_of::<PyType>() {
        true => found.call1((req,))?.getattr(name),
        false => found.getattr(name),
    })
}
