//! A site as the runtime and the Python package hold it.

use std::sync::{Arc, OnceLock};

use pyo3::prelude::*;
use pyo3::sync::PyOnceLock;
use pyo3::types::PyDict;

use super::handler::Handlers;
use super::session_address;
use crate::hooks;
use crate::session::{self, Sessions};
use crate::site::Site;
use crate::site::bundle::Opened;

#[pyclass(frozen, module = "pspages._native")]
pub struct App {
    pub site: Site,
    /// Site code imports the modules beside it. A lone template has no folder to call its own.
    pub has_modules: bool,
    sessions: OnceLock<Arc<Sessions>>,
    /// The settings as a dict.
    pub settings: PyOnceLock<Py<PyAny>>,
    pub import_key: PyOnceLock<Py<PyAny>>,
    pub handlers: Handlers,
    /// The names of the module in `globals`, outside development.
    globals: OnceLock<Py<PyDict>>,
    /// Keeps a bundle unpacked.
    _opened: Option<Opened>,
}

impl App {
    pub fn new(site: Site) -> Self {
        Self {
            site,
            has_modules: true,
            sessions: OnceLock::new(),
            settings: PyOnceLock::new(),
            import_key: PyOnceLock::new(),
            handlers: Handlers::default(),
            globals: OnceLock::new(),
            _opened: None,
        }
    }

    pub fn of_opened(site: Site, opened: Opened) -> Self {
        Self { _opened: Some(opened), ..Self::new(site) }
    }

    pub fn without_modules(site: Site) -> Self {
        Self { has_modules: false, ..Self::new(site) }
    }

    /// The names that the `globals` setting gives to every page.
    pub(super) fn globals<'py>(app: &Bound<'py, Self>) -> PyResult<Option<Bound<'py, PyDict>>> {
        let (py, this) = (app.py(), app.get());
        if this.site.settings.globals.is_none() || this.globals.get().is_some() {
            return Ok(this.globals.get().map(|names| names.bind(py).clone()));
        }
        let names = hooks::SITE_GLOBALS.call(py, (app,))?.cast_into::<PyDict>()?;
        if !this.site.dev {
            this.globals.get_or_init(|| names.clone().unbind());
        }
        Ok(Some(names))
    }

    pub(super) fn local_sessions(&self) -> Option<&Arc<Sessions>> {
        self.sessions.get().filter(|sessions| sessions.is_local)
    }

    /// The store, opened on first use; after a failure the next use tries again.
    pub(super) fn sessions(&self) -> session::Result<&Arc<Sessions>> {
        if let Some(sessions) = self.sessions.get() {
            return Ok(sessions);
        }
        let opened = Sessions::open(&session_address(&self.site)?)?;
        Ok(self.sessions.get_or_init(|| opened))
    }
}
