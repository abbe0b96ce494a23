//! The body that goes with an error status.

use http::StatusCode;
use pyo3::prelude::*;

use super::errors::{Refused, value_of};
use super::outcome::{Outcome, outcome_of, report};
use super::redirect::{redirect, start_over};
use super::request::Request;
use crate::site::settings::Status;

/// Swaps the output for the development error page or the site's error document, if there is one.
pub(super) fn explain(request: &Bound<Request>, outcome: Outcome) -> Outcome {
    let (py, exchange) = (request.py(), &request.get().exchange);
    let (Outcome::Status(status) | Outcome::Failed(status, _)) = outcome else { return outcome };
    let has_failed = matches!(outcome, Outcome::Failed(..));
    exchange.retain_headers(py, |name| match name {
        _ if has_failed => false,
        "set-cookie" | "location" | "www-authenticate" | "allow" | "retry-after" => true,
        _ => status.as_u16() < 400 && !name.starts_with("content-"),
    });
    start_over(exchange, py);
    let filter = exchange.state.get(py).output_filter.take();
    drop(filter);
    exchange.state.get(py).status = status;
    let explained = match (
        &outcome,
        exchange.app.get().site.settings.error_documents.get(&Status(status.as_u16())),
    ) {
        (Outcome::Failed(StatusCode::GATEWAY_TIMEOUT, _), _) => return outcome,
        (Outcome::Failed(_, error), _)
            if exchange.incoming.trusted && !error.is_instance_of::<Refused>(py) =>
        {
            outcome_of(request, show_error(request, error))
        }
        (_, Some(path)) if path.starts_with('/') => {
            redirect(request, path).unwrap_or_else(|error| outcome_of(request, Err(error)))
        }
        (_, Some(text)) => {
            outcome_of(request, request.call_method1("_show_error_text", (text,)).map(drop))
        }
        (_, None) => return outcome,
    };
    if matches!(explained, Outcome::Done | Outcome::File(_)) {
        return explained;
    }
    report(request, &explained);
    request.get().log(
        "warning",
        format_args!("the error document for {} could not be shown", status.as_u16()),
    );
    start_over(exchange, py);
    outcome
}

fn show_error(request: &Bound<Request>, error: &PyErr) -> PyResult<()> {
    let py = request.py();
    let (pages, handled) = {
        let mut state = request.get().exchange.state.get(py);
        (std::mem::take(&mut state.pages), std::mem::take(&mut state.handled))
    };
    let inclusions = pages
        .iter()
        .flat_map(|page| &page.compiled.inclusions)
        .map(|(file, by, line)| (file.as_os_str(), by.as_os_str(), line));
    let handled = handled.iter().map(|(page, exception)| (page.path.as_os_str(), exception));
    let arguments =
        (request, value_of(py, error), inclusions.collect::<Vec<_>>(), handled.collect::<Vec<_>>());
    py.import("pspages._debug")?.call_method1("show_error", arguments).map(drop)
}
