//! `Template.render`, which is native because a small page takes less time than a Python call.

use std::sync::Arc;

use pyo3::prelude::*;
use pyo3::types::{PyDict, PyMapping, PyString};
use pyo3::{PyTraverseError, PyVisit, intern};

use super::page::PageHandle;
use crate::runtime::App;
use crate::runtime::errors::page_error;
use crate::runtime::flow::{render_by_plan, render_to_text, route_of};
use crate::site::{Page, Route};

/// A page that is rendered in requests of its own.
#[pyclass(frozen, module = "pspages._native")]
pub struct TemplatePage {
    app: Py<App>,
    page: Arc<Page>,
    follows_file: bool,
    route: Arc<Route>,
    globals: Option<Py<PyDict>>,
}

#[pymethods]
impl TemplatePage {
    #[new]
    fn new(handle: &Bound<PageHandle>, globals: Option<Bound<PyDict>>, follows_file: bool) -> Self {
        let PageHandle { app, page } = handle.get();
        Self {
            app: app.clone_ref(handle.py()),
            page: page.clone(),
            follows_file,
            route: route_of(&app.get().site, page),
            globals: globals.filter(|globals| !globals.is_empty()).map(Bound::unbind),
        }
    }

    /// With a `sink`, that gets the text as it comes, and only the last of it is returned.
    fn render<'py>(
        &self,
        vars: &Bound<'py, PyDict>,
        sink: Option<Py<PyAny>>,
    ) -> PyResult<Bound<'py, PyString>> {
        let (py, path) = (vars.py(), &self.page.path);
        let site = &self.app.get().site;
        let latest = self.follows_file.then(|| site.page_in(py, path, &self.route.memo.page));
        let latest = latest.transpose().map_err(|error| page_error(py, path, error))?;
        let page = latest.as_ref().unwrap_or(&self.page);
        let with_globals = self.globals.as_ref().map(|globals| merged(globals.bind(py), vars));
        let with_globals = with_globals.transpose()?;
        let vars = with_globals.as_ref().unwrap_or(vars);
        if sink.is_none()
            && let Some(text) = render_by_plan(page, vars)
        {
            return Ok(text);
        }
        render_to_text(self.app.bind(py), page, self.route.clone(), vars, sink)
    }

    fn __traverse__(&self, visit: PyVisit) -> Result<(), PyTraverseError> {
        visit.call(&self.globals)
    }
}

fn merged<'py>(under: &Bound<'py, PyDict>, over: &Bound<PyDict>) -> PyResult<Bound<'py, PyDict>> {
    let all = under.copy()?;
    all.update(over.as_mapping()).map(|()| all)
}

/// The base of `Template`, which supplies `_page` and `_show_in_tracebacks`.
#[pyclass(frozen, subclass, module = "pspages._native")]
pub struct Renderer;

#[pymethods]
impl Renderer {
    #[new]
    #[pyo3(signature = (*_arguments, **_keywords))]
    fn new(_arguments: &Bound<PyAny>, _keywords: Option<&Bound<PyDict>>) -> Self {
        Self
    }

    /// Run the page with these globals, and return its output.
    #[pyo3(signature = (mapping = None, /, **vars))]
    fn render<'py>(
        slf: &Bound<'py, Self>,
        mapping: Option<Bound<'py, PyAny>>,
        vars: Option<Bound<'py, PyDict>>,
    ) -> PyResult<Bound<'py, PyString>> {
        let py = slf.py();
        let vars = match (mapping.map(as_dict).transpose()?, vars) {
            (Some(mapping), Some(vars)) => merged(&mapping, &vars)?,
            (mapping, vars) => mapping.or(vars).unwrap_or_else(|| PyDict::new(py)),
        };
        let page = slf.getattr(intern!(py, "_page"))?.cast_into_exact::<TemplatePage>()?;
        page.get().render(&vars, None).or_else(|error| {
            slf.call_method0(intern!(py, "_show_in_tracebacks"))?;
            Err(error)
        })
    }
}

/// Takes what `{**mapping}` takes, and anything false as empty.
fn as_dict(mapping: Bound<PyAny>) -> PyResult<Bound<PyDict>> {
    if mapping.is_exact_instance_of::<PyDict>() {
        return Ok(mapping.cast_into_exact()?);
    }
    let dict = PyDict::new(mapping.py());
    if mapping.is_truthy()? {
        if !mapping.hasattr("keys")? {
            let message = format!("'{}' object is not a mapping", mapping.get_type().name()?);
            return Err(pyo3::exceptions::PyTypeError::new_err(message));
        }
        // SAFETY: `update` hands it to `PyDict_Update`, which takes any object with `keys`.
        dict.update(unsafe { mapping.cast_unchecked::<PyMapping>() })?;
    }
    Ok(dict)
}
