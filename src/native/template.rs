//! The page behind a `Template`.

use std::ffi::OsStr;
use std::sync::Arc;

use pyo3::prelude::*;
use pyo3::types::{PyDict, PyString};

use super::page::PageHandle;
use crate::runtime::App;
use crate::runtime::errors::page_error;
use crate::runtime::flow::{Caller, render_by_plan, render_to_text, route_of};
use crate::site::{Page, Route};

/// A page that is rendered in requests of its own.
#[pyclass(frozen, module = "pspages._native")]
pub struct TemplatePage {
    app: Py<App>,
    page: Arc<Page>,
    follows_file: bool,
    route: Arc<Route>,
}

#[pymethods]
impl TemplatePage {
    #[new]
    fn new(handle: &Bound<PageHandle>, follows_file: bool) -> Self {
        let PageHandle { app, page } = handle.get();
        Self {
            app: app.clone_ref(handle.py()),
            page: page.clone(),
            follows_file,
            route: route_of(&app.get().site, page),
        }
    }

    /// Renders the template. A `sink` gets the text as it comes, and only the last is returned.
    #[pyo3(signature = (vars, sink, shared_names, /))]
    fn render<'py>(
        &self,
        vars: &Bound<'py, PyDict>,
        sink: Option<Py<PyAny>>,
        shared_names: Option<Py<PyDict>>,
    ) -> PyResult<Bound<'py, PyString>> {
        let (py, path) = (vars.py(), &self.page.path);
        let site = &self.app.get().site;
        let latest = self.follows_file.then(|| site.page_in(py, path, &self.route.memo.page));
        let latest = latest.transpose().map_err(|error| page_error(py, path, error))?;
        let page = latest.as_ref().unwrap_or(&self.page);
        if sink.is_none()
            && let Some(text) = render_by_plan(page, vars)
        {
            return Ok(text);
        }
        render_to_text(
            self.app.bind(py),
            page,
            self.route.clone(),
            vars,
            Caller { sink, shared_names },
        )
    }

    /// The template's layouts and included files.
    #[getter]
    fn parts(&self) -> Vec<&OsStr> {
        self.page.compiled.inclusions.iter().map(|(file, ..)| file.as_os_str()).collect()
    }

    /// The page never changes, so a template's copy can share it.
    fn __deepcopy__<'py>(slf: Bound<'py, Self>, _memo: &Bound<PyAny>) -> Bound<'py, Self> {
        slf
    }
}
