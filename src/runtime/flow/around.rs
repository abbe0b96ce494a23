//! A location's `around` functions: generators that run before the page, and again after it.

use http::StatusCode;
use pyo3::prelude::*;
use pyo3::types::PyDict;

use super::ending::outcome_of;
use super::forked::end_if_child;
use crate::hooks;
use crate::runtime::errors::{DONE, SERVER_RETURN, ended_with, refused, value_of};
use crate::runtime::exchange::{Around, Member, Outcome, Request};
use crate::site::AROUND;

/// Runs each `around` function of these locations up to its `yield`, unless it has started before.
pub(super) fn enter(request: &Bound<Request>, locations: &[usize]) -> PyResult<()> {
    let (py, this) = (request.py(), request.get());
    for (name, location) in this.site().rules(locations).arounds() {
        if this.is_error_document() {
            break;
        }
        let function = this.configured(py, name, location).function(request, AROUND)?;
        match attributes_from(request, &function)? {
            Some(attributes) => {
                hooks::SHARE_ATTRIBUTES.call(py, (request, attributes)).map(drop)?
            }
            None => start(request, &function)?,
        }
    }
    Ok(())
}

/// What a function has assigned on `req`, if it has started in this request.
fn attributes_from(
    request: &Bound<Request>,
    function: &Bound<PyAny>,
) -> PyResult<Option<Py<PyDict>>> {
    let py = request.py();
    let nth = |index: usize| {
        let state = request.get().exchange.state.get(py);
        state.arounds.get(index).map(|it| (it.function.clone_ref(py), it.attributes.clone_ref(py)))
    };
    for (started, attributes) in (0..).map_while(nth) {
        // Each lookup of a method makes a new object, equal to the others.
        if function.eq(started)? {
            return Ok(Some(attributes));
        }
    }
    Ok(None)
}

fn start(request: &Bound<Request>, function: &Bound<PyAny>) -> PyResult<()> {
    let (py, this) = (request.py(), request.get());
    let attributes = PyDict::new(py);
    // Listed already, so that its own internal redirect does not start it again.
    let index = {
        let arounds = &mut this.exchange.open_state(py)?.arounds;
        let (function, attributes) = (function.clone().unbind(), attributes.clone().unbind());
        arounds.push(Around { function, waiting: None, attributes });
        arounds.len() - 1
    };
    let started = hooks::START_AROUND.call(py, (function, request, attributes));
    end_if_child(request, &started);
    match started {
        Ok(generator) if !generator.is_none() => {
            this.exchange.open_state(py)?.arounds[index].waiting = Some(generator.unbind());
        }
        // It has let nobody in, so another URL of this request must ask it again.
        refusal => {
            let _forgotten = this.exchange.open_state(py)?.arounds.remove(index);
            refusal?;
        }
    }
    match this.member(py, Member::Next)?.is_none() {
        true => Ok(()),
        false => Err(SERVER_RETURN::new_err(DONE)),
    }
}

/// Serves an included URL. If that fails, the functions that it has started hear of it at once,
/// since the document around it may still succeed.
pub(super) fn apart(included: &Bound<Request>, serve: impl FnOnce() -> Outcome) -> Outcome {
    let state = || included.get().exchange.state.get(included.py());
    let outer = state().arounds.len();
    let status = state().status;
    let outer_error = state().answered_error.take();
    let mut outcome = serve();
    let status_now = state().status;
    let has_failed = !matches!(outcome, Outcome::Done | Outcome::File(_))
        || (status_now != status && status_now.as_u16() >= 400)
        || state().answered_error.is_some();
    if has_failed {
        outcome = leave(included, outcome, outer);
        let _ended = state().arounds.split_off(outer);
    }
    let _own_error = std::mem::replace(&mut state().answered_error, outer_error);
    outcome
}

/// Resumes the functions before an event stream, which they must not wait for.
pub fn leave_before_events(request: &Bound<Request>) -> PyResult<()> {
    resume_all(request, &Outcome::Done, 0).map_or(Ok(()), |(error, _)| Err(error))
}

/// Resumes all but the `kept` outermost functions, and returns how the request ends now.
pub(super) fn leave(request: &Bound<Request>, outcome: Outcome, kept: usize) -> Outcome {
    let (py, exchange) = (request.py(), &request.get().exchange);
    if exchange.state.get(py).arounds.len() <= kept {
        return outcome;
    }
    let Some((error, instead)) = resume_all(request, &outcome, kept) else { return outcome };
    let is_answer = matches!(instead, Outcome::Done | Outcome::File(_));
    // Without a response of its own, such as a redirect, it would send half a page as a success.
    if is_answer && !exchange.output.get(py).is_settled() {
        return outcome;
    }
    if !is_answer && let Some(table) = &exchange.state.get(py).err_headers_out {
        table.borrow_mut(py).entries.retain(|(name, _)| !name.eq_ignore_ascii_case("location"));
    }
    exchange.retain_headers(py, |name| name != "content-disposition");
    match instead {
        // Only a failure cuts the connection, which is all that can still tell the client.
        Outcome::Status(status) if exchange.is_streaming(py) => {
            Outcome::Failed(status, refused(status, error))
        }
        other => other,
    }
}

/// Returns the last exception that a function has raised of its own, and what that means.
fn resume_all(
    request: &Bound<Request>,
    outcome: &Outcome,
    kept: usize,
) -> Option<(PyErr, Outcome)> {
    let (py, exchange) = (request.py(), &request.get().exchange);
    let innermost = || {
        let mut state = exchange.state.get(py);
        state.arounds.iter_mut().skip(kept).rev().find_map(|around| around.waiting.take())
    };
    let (mut cause, mut replacement) = (cause_of(request, outcome), None);
    while let Some(generator) = innermost() {
        let Err(error) = hooks::RESUME_AROUND.call(py, (generator, &cause)) else { continue };
        let meaning = outcome_of(request, Err(error.clone_ref(py)));
        // A redirect after a failure must not have the outer functions commit half the work.
        cause = cause_of(request, &meaning).or(cause);
        replacement = Some((error, meaning));
    }
    replacement
}

/// What the `yield` raises after this outcome, if anything.
fn cause_of<'py>(request: &Bound<'py, Request>, outcome: &Outcome) -> Option<Bound<'py, PyAny>> {
    let py = request.py();
    let (answered, status) = {
        let state = request.get().exchange.state.get(py);
        (state.answered_error.as_ref().map(|error| error.bind(py).clone()), state.status)
    };
    let ending =
        |status: StatusCode| (status.as_u16() >= 400).then(|| value_of(py, &ended_with(status)));
    match outcome {
        Outcome::Failed(_, error) => Some(value_of(py, error)),
        Outcome::Status(status) => answered.or_else(|| ending(*status)),
        Outcome::Done | Outcome::File(_) => answered.or_else(|| ending(status)),
    }
}
