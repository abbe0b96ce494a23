//! Reads the way that a page or a handler has ended.

use http::StatusCode;
use pyo3::exceptions::PySystemExit;
use pyo3::prelude::*;

use super::forked::end_if_child;
use crate::runtime::errors::{
    ClientGone, DECLINED, DONE, OK, PageTimeout, Refused, SERVER_RETURN, describe, fault_of_client,
    integer_argument,
};
use crate::runtime::exchange::{Outcome, Request};

/// What a page's or a handler's ending means.
pub(super) fn outcome_of(request: &Bound<Request>, result: PyResult<()>) -> Outcome {
    end_if_child(request, &result);
    let py = request.py();
    let verdict = request.get().exchange.state.get(py).verdict.take();
    let error = match result {
        Err(error) if !error.is_instance_of::<PySystemExit>(py) => error,
        _ => return verdict.unwrap_or(Outcome::Done),
    };
    let status_from = |number: i64| {
        StatusCode::from_u16(number.try_into().ok().filter(|code| (200..600).contains(code))?).ok()
    };
    let argument = |index| integer_argument(py, &error, index);
    if error.is_instance_of::<Refused>(py) {
        return Outcome::Failed(
            argument(0).and_then(status_from).unwrap_or(StatusCode::INTERNAL_SERVER_ERROR),
            error,
        );
    }
    if error.is_instance_of::<SERVER_RETURN>(py) {
        if let Some(status) = argument(1).and_then(status_from) {
            request.get().exchange.state.get(py).status = status;
        }
        match argument(0) {
            // HTTP_OK is often written for OK.
            Some(DONE | DECLINED | OK | 200) => return verdict.unwrap_or(Outcome::Done),
            Some(number) if let Some(status) = status_from(number) => {
                return verdict.unwrap_or(Outcome::Status(status));
            }
            _ => {}
        }
    }
    if let Some((status, _)) = fault_of_client(py, &error) {
        return Outcome::Failed(status, error);
    }
    Outcome::Failed(
        if error.is_instance_of::<PageTimeout>(py) {
            StatusCode::GATEWAY_TIMEOUT
        } else {
            StatusCode::INTERNAL_SERVER_ERROR
        },
        error,
    )
}

/// Logs a failure.
pub(super) fn report(request: &Bound<Request>, outcome: &Outcome) {
    let py = request.py();
    let Outcome::Failed(status, error) = outcome else { return };
    if error.is_instance_of::<Refused>(py) {
        let reason = error
            .value(py)
            .getattr("args")
            .and_then(|args| args.get_item(1))
            .map_or(String::new(), |reason| reason.to_string());
        request.get().log(
            if status.is_server_error() { "error" } else { "warning" },
            format_args!("{}: {reason}", status.as_u16()),
        );
    } else if !error.is_instance_of::<ClientGone>(py) && !error.is_instance_of::<PageTimeout>(py) {
        let level = if status.is_server_error() { "error" } else { "warning" };
        request.get().log(level, describe(py, error));
    }
}
