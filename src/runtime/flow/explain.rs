//! The body that goes with an error status.

use http::StatusCode;
use pyo3::prelude::*;

use super::around;
use super::ending::{outcome_of, report};
use super::redirect::redirect;
use crate::hooks;
use crate::runtime::errors::{Refused, fault_of_client, value_of};
use crate::runtime::exchange::{Forgery, Outcome, Reason, Request, forgery, stream};
use crate::site::settings::Status;
use crate::wire::response::status_page;

/// Swaps the output for the development error page or the site's error document, if there is one.
pub(super) fn explain(request: &Bound<Request>, outcome: Outcome) -> Outcome {
    let (py, exchange) = (request.py(), &request.get().exchange);
    let (Outcome::Status(status) | Outcome::Failed(status, _)) = outcome else { return outcome };
    if exchange.is_streaming(py) {
        return outcome;
    }
    let has_failed = outcome.has_failed();
    exchange.retain_headers(py, |name| match name {
        _ if has_failed => false,
        "set-cookie" | "location" | "www-authenticate" | "allow" | "retry-after" => true,
        _ => status.as_u16() < 400 && !name.starts_with("content-"),
    });
    exchange.start_over(py);
    let filters = std::mem::take(&mut exchange.state.get(py).output_filters);
    drop(filters);
    exchange.state.get(py).status = status;
    let explained =
        match (&outcome, exchange.site().settings.error_documents.get(&Status(status.as_u16()))) {
            (Outcome::Failed(StatusCode::GATEWAY_TIMEOUT, _), _) => return outcome,
            (Outcome::Failed(_, error), _)
                if exchange.incoming.shows_errors && !error.is_instance_of::<Refused>(py) =>
            {
                outcome_of(request, show_error(request, error))
            }
            (_, Some(path)) if path.starts_with('/') => {
                show_document(request, path).unwrap_or_else(|error| outcome_of(request, Err(error)))
            }
            (_, Some(text)) => outcome_of(request, show_text(request, text)),
            (Outcome::Failed(_, error), None)
                if let Some((_, why)) = fault_of_client(py, error) =>
            {
                let page = format!(
                    "{}<p>{}</p>\n",
                    status_page(status),
                    html_escape::encode_quoted_attribute(&why)
                );
                outcome_of(request, show_text(request, &page))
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
    exchange.start_over(py);
    outcome
}

fn show_document(request: &Bound<Request>, path: &str) -> PyResult<Outcome> {
    let (py, exchange) = (request.py(), &request.get().exchange);
    if exchange.state.get(py).forgery == Forgery::Refused {
        forgery::disarm(exchange, py)?;
    }
    // A document that leads on to another URL comes under that one's `around` functions.
    redirect(request, path, Reason::ErrorDocument).map(|outcome| around::leave(request, outcome, 0))
}

/// An error document that is no path is a URL to go to, or else the page's text.
fn show_text(request: &Bound<Request>, text: &str) -> PyResult<()> {
    let (py, exchange) = (request.py(), &request.get().exchange);
    if text.starts_with("http://") || text.starts_with("https://") {
        exchange.state.get(py).status = StatusCode::FOUND;
        return exchange.headers_out(py)?.borrow_mut(py).set("Location".into(), text.into());
    }
    exchange.state.get(py).content_type = Some("text/html".into());
    stream::write(request, |output| output.push_text(text))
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
    let (inclusions, handled): (Vec<_>, Vec<_>) = (inclusions.collect(), handled.collect());
    let session = request.get().exchange.state.get(py).sessions.first().map(|it| it.clone_ref(py));
    let arguments = (request, value_of(py, error), inclusions, handled, session);
    hooks::SHOW_ERROR.call(py, arguments).map(drop)
}
