//! After the last byte: log handlers, cleanups, temporary files and the page's names.

use pyo3::exceptions::{PyException, PySystemExit};
use pyo3::intern;
use pyo3::prelude::*;

use super::forked::end_if_child;
use super::phases::Functions;
use crate::runtime::errors::{SERVER_RETURN, describe};
use crate::runtime::exchange::Request;
use crate::runtime::exchange::current::{self, Serving};
use crate::runtime::page::release;
use crate::site::Phase;

/// A request under way. Dropping this closes it, on the way out of a panic too.
pub(super) struct UnderWay<'a, 'py> {
    request: &'a Bound<'py, Request>,
    _serving: Serving<'py>,
}

impl<'a, 'py> UnderWay<'a, 'py> {
    pub fn begin(request: &'a Bound<'py, Request>) -> PyResult<Self> {
        Ok(Self { request, _serving: current::serving(request)? })
    }

    pub fn finish(self) {
        if let Err(error) = clean_up(self.request) {
            self.request.get().log("error", describe(self.request.py(), &error));
        }
    }
}

impl Drop for UnderWay<'_, '_> {
    fn drop(&mut self) {
        let py = self.request.py();
        let mut state = self.request.get().exchange.close(py);
        let redirected = state.redirects.iter().filter_map(|other| other.bind(py).cast().ok());
        redirected.chain([self.request]).for_each(Request::forget);
        let mut namespaces = std::mem::take(&mut state.namespaces);
        let imported = std::mem::take(&mut state.imported);
        drop(state);
        namespaces.extend(release::end_imports(py, imported));
        release::free(py, namespaces);
    }
}

/// Runs log handlers and cleanups. Only a timeout or an interrupt in one stops the others.
fn clean_up(request: &Bound<Request>) -> PyResult<()> {
    let (py, exchange) = (request.py(), &request.get().exchange);
    let has_added_handlers = !request.get().view.get(py).added_handlers.is_empty();
    if request.get().route.has_handlers || has_added_handlers {
        forgive(request, run_phase(request, Phase::Log))?;
        forgive(request, run_phase(request, Phase::Cleanup))?;
    }
    // As in Apache, the last to be registered is the first to run.
    let next_cleanup = || exchange.state.get(py).cleanups.pop();
    while let Some((function, argument)) = next_cleanup() {
        forgive(request, function.call1(py, (argument,)))?;
    }
    let (uploads, streams) = {
        let mut state = exchange.state.get(py);
        (std::mem::take(&mut state.uploads), std::mem::take(&mut state.unflushed))
    };
    for file in uploads {
        forgive(request, file.call_method0(py, intern!(py, "close")))?;
    }
    streams.iter().try_for_each(|stream| stream.call_method0(py, intern!(py, "flush")).map(drop))
}

fn run_phase(request: &Bound<Request>, phase: Phase) -> PyResult<()> {
    let mut functions = Functions::start(request, phase);
    while let Some(function) = functions.next()? {
        forgive(request, function.call1((request,)))?;
    }
    Ok(())
}

fn forgive<T>(request: &Bound<Request>, result: PyResult<T>) -> PyResult<()> {
    end_if_child(request, &result);
    let py = request.py();
    let Err(error) = result else { return Ok(()) };
    if error.is_instance_of::<SERVER_RETURN>(py) || error.is_instance_of::<PySystemExit>(py) {
        return Ok(());
    }
    if !error.is_instance_of::<PyException>(py) {
        return Err(error);
    }
    request.get().log("error", describe(py, &error));
    Ok(())
}
