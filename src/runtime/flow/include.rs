//! `<!--#include -->`: another URL's output inside this one's, through that URL's guards.

use std::sync::Arc;

use http::StatusCode;
use pyo3::exceptions::PyRuntimeError;
use pyo3::prelude::*;

use super::around;
use super::dispatch::dispatch;
use super::ending::outcome_of;
use super::redirect::{link_to, next_request};
use super::respond::copy_to_output;
use crate::runtime::exchange::{Member, Outcome, Reason, Request, current};
use crate::site::private;
use crate::site::routing::router;
use crate::site::{Requester, Route, Target};

pub fn include(request: &Bound<Request>, url: &str) -> PyResult<()> {
    let (py, exchange) = (request.py(), &request.get().exchange);
    let link = link_to(request, url, Reason::Include)?;
    let path = link.to.split('?').next().unwrap_or_default();
    let mut route = router::route(exchange.site(), path, Requester::Internal);
    if route.target == Target::Unavailable(StatusCode::NOT_FOUND)
        && private::is_plain_include(exchange.site(), &route.file)?
    {
        route = Arc::new(Route { target: Target::File, ..Route::clone(&route) });
    }
    let (status, content_type, form) = {
        let state = exchange.open_state(py)?;
        let form = state.form.as_ref().map(|form| form.clone_ref(py));
        (state.status, state.content_type.clone(), form)
    };
    let headers = exchange.headers_out(py)?;
    let own_headers = headers.borrow(py).entries.clone();
    let next = next_request(request, route, link)?;
    if next.get().route.target == Target::Ssi {
        let variables = request.get().member(py, Member::SubprocessEnv)?;
        next.get().set_member(py, Member::SubprocessEnv, Some(&variables))?;
    }
    let outcome = below_the_document(&next)?;
    let status_now = exchange.state.get(py).status;
    let refusal = |status| PyRuntimeError::new_err(format!("{url} answers {status}"));
    match outcome {
        Outcome::Failed(_, error) => return Err(error),
        Outcome::Status(status) => return Err(refusal(status)),
        _ if status_now != status && !status_now.is_success() => return Err(refusal(status_now)),
        Outcome::File(_) | Outcome::Done => {}
    }
    exchange.replace(py, |state| &mut state.form, form)?;
    // Its headers were about its own output, except for cookies.
    let is_cookie = |(name, _): &(String, String)| name.eq_ignore_ascii_case("set-cookie");
    exchange.retain_headers(py, |name| name == "set-cookie");
    headers
        .borrow_mut(py)
        .entries
        .extend(own_headers.into_iter().filter(|header| !is_cookie(header)));
    let mut state = exchange.state.get(py);
    (state.status, state.content_type) = (status, content_type);
    Ok(())
}

/// Serves an included URL, which may start over, mute or settle only its own part of the output.
fn below_the_document(included: &Bound<Request>) -> PyResult<Outcome> {
    let (py, exchange) = (included.py(), &included.get().exchange);
    let _serving = current::serving(included)?;
    let mut output = exchange.output.get(py);
    let (start, document) = (output.position(), (output.floor, output.sealed, output.is_muted));
    output.floor = start;
    drop(output);
    let outcome = match around::apart(included, || outcome_of(included, dispatch(included))) {
        Outcome::File(file) => outcome_of(included, copy_to_output(included, &file)),
        other => other,
    };
    let mut output = exchange.output.get(py);
    (output.floor, output.sealed, output.is_muted) = document;
    if output.sealed {
        output.discard_since(start);
    }
    Ok(outcome)
}
