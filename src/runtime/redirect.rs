//! Internal redirects: another URL, served with the same exchange.

use pyo3::exceptions::{PyRecursionError, PyValueError};
use pyo3::intern;
use pyo3::prelude::*;

use super::current;
use super::exchange::Exchange;
use super::outcome::{Outcome, outcome_of};
use super::pipeline::dispatch;
use super::request::{Redirect, Request};
use crate::site::Visitor;

const MAX_INTERNAL_REDIRECTS: usize = 10;

pub(super) fn internal_redirect(request: &Bound<Request>, to: &str) -> PyResult<()> {
    let (py, exchange) = (request.py(), &request.get().exchange);
    exchange.check_open(py)?;
    exchange.retain_headers(py, |name| name == "set-cookie");
    let outcome = redirect(request, to)?;
    let replaced = exchange.state.get(py).verdict.replace(outcome);
    drop(replaced);
    exchange.output.get(py).sealed = true;
    Ok(())
}

/// Starts the response over, and serves another URL with the same exchange.
pub(super) fn redirect(request: &Bound<Request>, to: &str) -> PyResult<Outcome> {
    let (py, exchange) = (request.py(), &request.get().exchange);
    let depth = request.get().redirect.as_ref().map_or(1, |redirect| redirect.depth + 1);
    if depth > MAX_INTERNAL_REDIRECTS {
        return Err(PyRecursionError::new_err(format!(
            "more than {MAX_INTERNAL_REDIRECTS} internal redirects; the last was to {to}"
        )));
    }
    // Apache takes a whole URL too, and ignores its host.
    let to = ["http://", "https://"]
        .iter()
        .find_map(|scheme| to.strip_prefix(scheme))
        .map_or(to, |rest| rest.find('/').map_or("/", |slash| &rest[slash..]));
    if !to.starts_with('/') {
        return Err(PyValueError::new_err(format!(
            "an internal redirect takes a path that starts with \"/\", not {to:?}"
        )));
    }
    let to = to
        .strip_prefix(&exchange.incoming.mount)
        .filter(|rest| rest.starts_with('/'))
        .unwrap_or(to);
    let route = exchange.app.get().site.route(to.split('?').next().unwrap_or(to), Visitor::Site);
    start_over(exchange, py);
    let next = Request::create(
        py,
        exchange.clone(),
        route,
        Some(Redirect { from: request.clone().unbind(), to: to.into(), depth }),
    )?;
    next.call_method0(intern!(py, "_follow_redirect"))?;
    Ok(current::serving(&next, || outcome_of(&next, dispatch(&next))))
}

pub(super) fn start_over(exchange: &Exchange, py: Python) {
    let mut output = exchange.output.get(py);
    output.discard_since(0);
    output.sealed = false;
    let mut state = exchange.state.get(py);
    (state.content_type, state.guessed_type, state.is_html) = (None, None, false);
}
