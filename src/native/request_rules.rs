//! `req`: what its locations say, and the handlers and filters that the site's code adds.

use std::ffi::OsString;
use std::path::PathBuf;
use std::sync::Arc;

use pyo3::exceptions::PyIndexError;
use pyo3::prelude::*;
use pyo3::types::{PyString, PyTuple};

use super::table::directives;
use crate::runtime::exchange::{Request, filters, session};
use crate::runtime::flow::guards;
use crate::runtime::handler::Handler;
use crate::runtime::table::Table;
use crate::site::{Direction, Phase, Rules};

fn read<T>(request: &Request, py: Python, read: impl FnOnce(Rules) -> T) -> PyResult<T> {
    request.exchange.check_open(py).map(|()| request.with_rules(py, read))
}

fn phase_named(name: &Bound<PyString>) -> PyResult<Phase> {
    match Phase::ALL.into_iter().find(|phase| name == phase.directive()) {
        Some(phase) => Ok(phase),
        None => Err(PyIndexError::new_err(format!(
            "{} is not a phase; the phases are {}",
            name.repr()?,
            Phase::ALL.map(Phase::directive).join(", ")
        ))),
    }
}

fn added(
    request: &Bound<Request>,
    target: Py<PyAny>,
    dir: Option<PathBuf>,
) -> PyResult<Arc<Handler>> {
    request.get().exchange.check_open(request.py())?;
    Ok(Handler::new(target, request.get().folder_for_handler(request.py(), dir)?))
}

#[pymethods]
impl Request {
    fn get_options(&self, py: Python) -> PyResult<Py<Table>> {
        self.options(py)
    }

    fn get_config(&self, py: Python) -> PyResult<Table> {
        read(self, py, |rules| directives(py, self.site(), rules))?
    }

    fn get_addhandler_exts(&self, py: Python) -> PyResult<String> {
        read(self, py, |rules| {
            let extensions = rules.list(|location| &location.extensions).iter();
            extensions.map(|name| name.trim_start_matches('.')).collect::<Vec<_>>().join(" ")
        })
    }

    fn auth_name(&self, py: Python) -> PyResult<Option<String>> {
        read(self, py, |rules| rules.setting(|location| location.auth_name.clone()))
    }

    fn auth_type(&self, py: Python) -> PyResult<Option<String>> {
        read(self, py, |rules| rules.setting(|location| location.auth_type.clone()))
    }

    fn requires<'py>(&self, py: Python<'py>) -> PyResult<Bound<'py, PyTuple>> {
        read(self, py, |rules| PyTuple::new(py, rules.list(|location| &location.require)))?
    }

    #[pyo3(signature = (htype, handler, dir = None))]
    fn add_handler(
        slf: &Bound<Self>,
        htype: &Bound<PyString>,
        handler: Py<PyAny>,
        dir: Option<PathBuf>,
    ) -> PyResult<()> {
        let entry = (phase_named(htype)?, added(slf, handler, dir)?);
        slf.get().view.get(slf.py()).added_handlers.push(entry);
        Ok(())
    }

    #[pyo3(signature = (filter_name, filter, dir = None))]
    fn register_input_filter(
        slf: &Bound<Self>,
        filter_name: &str,
        filter: Py<PyAny>,
        dir: Option<PathBuf>,
    ) -> PyResult<()> {
        filters::register(slf, filter_name, Direction::Input, added(slf, filter, dir)?);
        Ok(())
    }

    #[pyo3(signature = (filter_name, filter, dir = None))]
    fn register_output_filter(
        slf: &Bound<Self>,
        filter_name: &str,
        filter: Py<PyAny>,
        dir: Option<PathBuf>,
    ) -> PyResult<()> {
        filters::register(slf, filter_name, Direction::Output, added(slf, filter, dir)?);
        Ok(())
    }

    fn add_input_filter(slf: &Bound<Self>, filter_name: &str) -> PyResult<()> {
        filters::add(slf, filter_name, &[Direction::Input])
    }

    fn add_output_filter(slf: &Bound<Self>, filter_name: &str) -> PyResult<()> {
        filters::add(slf, filter_name, &[Direction::Output])
    }

    /// The folder of the latest handler.
    #[getter]
    fn _handler_folder(&self, py: Python) -> Option<OsString> {
        self.view.get(py).handler_folder.as_ref().map(|folder| folder.as_os_str().into())
    }

    fn _option(&self, py: Python, name: &str) -> Option<String> {
        self.option(py, name)
    }

    #[getter]
    fn _session_cookie_name(slf: &Bound<Self>) -> String {
        session::cookie::name(slf)
    }

    fn _challenge(slf: &Bound<Self>, realm: &str) -> PyResult<()> {
        guards::challenge(slf, realm)
    }

    /// The publisher's module, and the names to follow from it.
    fn _admit_to_published<'py>(slf: &Bound<'py, Self>) -> PyResult<Bound<'py, PyTuple>> {
        let found = guards::admit_to_published(slf)?;
        let py = slf.py();
        if let Some(known) = found.for_python.get() {
            return Ok(known.bind(py).clone());
        }
        let names = PyTuple::new(py, &found.names)?;
        let made = (found.module.as_os_str(), names).into_pyobject(py)?;
        Ok(found.for_python.get_or_init(|| made.unbind()).bind(py).clone())
    }
}
