//! Internal redirects: another URL, served with the same exchange.

use std::sync::Arc;

use pyo3::exceptions::{PyRecursionError, PyValueError};
use pyo3::prelude::*;

use super::dispatch::dispatch;
use super::ending::outcome_of;
use crate::runtime::exchange::{InternalRedirect, Member, Outcome, Reason, Request, current};
use crate::site::routing::router;
use crate::site::{Requester, Route};

const MAX_INTERNAL_REDIRECTS: usize = 10;

pub fn internal_redirect(request: &Bound<Request>, to: &str) -> PyResult<()> {
    let (py, exchange) = (request.py(), &request.get().exchange);
    exchange.check_open(py)?;
    exchange.retain_headers(py, |name| name == "set-cookie");
    exchange.set_verdict(py, Some(redirect(request, to, Reason::Redirect)?));
    exchange.output.get(py).settle();
    Ok(())
}

/// Starts the response over, and serves another URL with the same exchange.
pub(super) fn redirect(request: &Bound<Request>, to: &str, reason: Reason) -> PyResult<Outcome> {
    let (py, exchange) = (request.py(), &request.get().exchange);
    let link = link_to(request, to, reason)?;
    let path = link.to.split('?').next().unwrap_or_default();
    let route = router::route(exchange.site(), path, Requester::Internal);
    exchange.start_over(py);
    let next = next_request(request, route, link)?;
    request.get().set_member(py, Member::Next, Some(&next))?;
    let _serving = current::serving(&next)?;
    Ok(outcome_of(&next, dispatch(&next)))
}

pub(super) fn link_to(
    request: &Bound<Request>,
    to: &str,
    reason: Reason,
) -> PyResult<InternalRedirect> {
    let exchange = &request.get().exchange;
    let depth = request.get().redirect.as_ref().map_or(1, |redirect| redirect.depth + 1);
    if depth > MAX_INTERNAL_REDIRECTS {
        return Err(PyRecursionError::new_err(format!(
            "more than {MAX_INTERNAL_REDIRECTS} internal redirects or includes; the last was to {to}"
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
    Ok(InternalRedirect { from: request.clone().unbind(), to: to.into(), depth, reason })
}

pub(super) fn next_request<'py>(
    request: &Bound<'py, Request>,
    route: Arc<Route>,
    link: InternalRedirect,
) -> PyResult<Bound<'py, Request>> {
    let (py, exchange) = (request.py(), &request.get().exchange);
    let next = Request::create(py, exchange.clone(), route, Some(link))?;
    exchange.state.get(py).redirects.push(next.clone().into_any().unbind());
    hand_over(request, &next).map(|()| next)
}

/// Passes on what Apache does: the user, and the environment, which a redirect renames.
fn hand_over(from: &Bound<Request>, to: &Bound<Request>) -> PyResult<()> {
    let (py, previous, next) = (from.py(), from.get(), to.get());
    for member in [Member::User, Member::AuthType] {
        next.set_member(py, member, Some(&previous.member(py, member)?))?;
    }
    let environment = next.member(py, Member::SubprocessEnv)?;
    let is_include = next.redirect.as_ref().is_some_and(|link| link.reason == Reason::Include);
    let prefix = if is_include { "" } else { "REDIRECT_" };
    for entry in previous.member(py, Member::SubprocessEnv)?.call_method0("items")?.try_iter()? {
        let (name, value): (Bound<PyAny>, Bound<PyAny>) = entry?.extract()?;
        environment.set_item(format!("{prefix}{name}"), value)?;
    }
    if !is_include {
        let status = next.exchange.state.get(py).status;
        environment.set_item("REDIRECT_STATUS", status.as_str())?;
    }
    // The query is new, so the form is too; the posted fields stay as they were parsed.
    if next.member(py, Member::Args)?.ne(previous.member(py, Member::Args)?)? {
        next.exchange.replace(py, |state| &mut state.form, None)?;
        next.exchange.replace(py, |state| &mut state.assigned_form, None)?;
    }
    Ok(())
}
