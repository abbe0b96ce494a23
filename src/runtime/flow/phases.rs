//! Runs the handlers of one phase.

use std::collections::VecDeque;
use std::sync::Arc;

use pyo3::exceptions::{PyRecursionError, PyTypeError};
use pyo3::prelude::*;
use pyo3::types::{PyBool, PyInt, PyTuple};

use super::forked::end_if_child;
use crate::runtime::errors::{DECLINED, DONE, OK, Refused, SERVER_RETURN};
use crate::runtime::exchange::{Member, Request};
use crate::runtime::handler::Handler;
use crate::site::Phase;

const MAX_HANDLERS: usize = 100;

/// A phase's functions, with those that are added while it runs.
pub(super) struct Functions<'a, 'py> {
    request: &'a Bound<'py, Request>,
    phase: Phase,
    waiting: VecDeque<Arc<Handler>>,
    given: usize,
}

impl<'a, 'py> Functions<'a, 'py> {
    pub fn start(request: &'a Bound<'py, Request>, phase: Phase) -> Self {
        let (py, this) = (request.py(), request.get());
        this.enter_phase(py, phase);
        let waiting = this.with_rules(py, |rules| {
            let (names, location) = rules.handlers(phase)?;
            let configured = |name: &String| this.configured(py, name, location);
            Some(names.iter().map(configured).collect())
        });
        Self { request, phase, waiting: waiting.unwrap_or_default(), given: 0 }
    }

    pub fn next(&mut self) -> PyResult<Option<Bound<'py, PyAny>>> {
        let mut view = self.request.get().view.get(self.request.py());
        let added = view.added_handlers.extract_if(.., |(phase, _)| *phase == self.phase);
        self.waiting.extend(added.map(|(_, handler)| handler));
        let Some(handler) = self.waiting.pop_front() else { return Ok(None) };
        view.handler_folder = Some(handler.folder.clone());
        drop(view);
        self.given += 1;
        if self.given > MAX_HANDLERS {
            let phase = self.phase.directive();
            let message = format!("more than {MAX_HANDLERS} handlers ran as {phase}");
            return Err(PyRecursionError::new_err(message));
        }
        handler.function(self.request, self.phase.function()).map(Some)
    }
}

pub(super) fn has_handlers(request: &Bound<Request>, phase: Phase) -> bool {
    let (py, this) = (request.py(), request.get());
    this.with_rules(py, |rules| rules.handlers(phase).is_some())
        || this.view.get(py).added_handlers.iter().any(|(added, _)| *added == phase)
}

/// Runs every handler. Returns whether any took the request.
pub(super) fn run_all(request: &Bound<Request>, phase: Phase) -> PyResult<bool> {
    let (mut functions, mut is_taken) = (Functions::start(request, phase), false);
    while let Some(function) = functions.next()? {
        is_taken |= call(request, &function)?;
    }
    Ok(is_taken)
}

/// Runs handlers until one takes the request. Returns whether one did.
pub(super) fn run_first(request: &Bound<Request>, phase: Phase) -> PyResult<bool> {
    let mut functions = Functions::start(request, phase);
    while let Some(function) = functions.next()? {
        if call(request, &function)? {
            return Ok(true);
        }
    }
    Ok(false)
}

/// Calls a handler: true for `OK` and false for `DECLINED`. Any other result ends the request.
fn call<'py>(request: &Bound<'py, Request>, function: &Bound<'py, PyAny>) -> PyResult<bool> {
    let py = request.py();
    let result = function.call1((request,));
    end_if_child(request, &result);
    let result = result.or_else(|error| raised_result(request, error))?;
    // False equals OK, and a guard that returns it means the opposite.
    if !result.is_instance_of::<PyInt>() || result.is_instance_of::<PyBool>() {
        let name = function.getattr_opt("__qualname__")?.unwrap_or_else(|| function.clone());
        return Err(PyTypeError::new_err(format!(
            "handler {name} returned {}, not a status such as apache.OK",
            result.repr()?
        )));
    }
    let status = result.extract::<i64>().ok();
    if !matches!(status, Some(OK | DECLINED)) {
        return Err(SERVER_RETURN::new_err((result.unbind(),)));
    }
    if !request.get().member(py, Member::Next)?.is_none() {
        return Err(SERVER_RETURN::new_err(DONE));
    }
    Ok(status == Some(OK))
}

/// `raise SERVER_RETURN(result, status)` is another way to return.
fn raised_result<'py>(request: &Bound<'py, Request>, error: PyErr) -> PyResult<Bound<'py, PyAny>> {
    let py = request.py();
    if !error.is_instance_of::<SERVER_RETURN>(py) || error.is_instance_of::<Refused>(py) {
        return Err(error);
    }
    let arguments = error.value(py).getattr("args")?.cast_into::<PyTuple>()?;
    if let [_, status, ..] = arguments.as_slice()
        && status.is_truthy()?
    {
        request.setattr("status", status)?;
    }
    Ok(arguments.iter().next().unwrap_or_else(|| py.None().into_bound(py)))
}
