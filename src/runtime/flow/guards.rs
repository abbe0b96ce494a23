//! The phases that decide who may enter. Whatever nobody has allowed is refused.

use std::sync::Arc;

use http::StatusCode;
use pyo3::prelude::*;

use super::around;
use super::phases::{has_handlers, run_all, run_first};
use crate::runtime::errors::{ended_with, refused};
use crate::runtime::exchange::{Forgery, Member, Request, forgery};
use crate::site::routing::published;
use crate::site::{Phase, Published};
use crate::wire::cross_origin::is_forged;

/// Applies the guards of the requested URL, after those of its file's other URLs.
pub(super) fn admit(request: &Bound<Request>) -> PyResult<()> {
    for others in &request.get().route.other_locations {
        admit_under(request, others.clone())?;
    }
    run_guards(request)
}

/// Refuses a request that another site has made a browser send.
pub(super) fn check_origin(request: &Bound<Request>) -> PyResult<()> {
    let (py, exchange) = (request.py(), &request.get().exchange);
    if exchange.state.get(py).forgery == Forgery::Disarmed
        || !is_forged(&exchange.incoming.head, &exchange.site().settings.trusted_origins)
    {
        return Ok(());
    }
    let is_error_document =
        exchange.state.get(py).status.as_u16() >= 400 && request.get().redirect.is_some();
    if is_error_document {
        return forgery::disarm(exchange, py);
    }
    exchange.state.get(py).forgery = Forgery::Refused;
    let why =
        "`csrf` is on, and this request comes from another site that is not in `trusted_origins`";
    Err(refused(StatusCode::FORBIDDEN, why))
}

/// Finds what the publisher is asked for, and applies the guards of every other URL that leads to it.
pub fn admit_to_published(request: &Bound<Request>) -> PyResult<Arc<Published>> {
    let (py, this) = (request.py(), request.get());
    let (site, route) = (this.site(), &*this.route);
    let found = if this.is_unread(py, Member::Filename) && this.is_unread(py, Member::PathInfo) {
        published::of_route(site, route)
    } else {
        let file = this.filename(py)?;
        let path_info: Option<String> = this.member(py, Member::PathInfo)?.extract()?;
        match path_info.unwrap_or_default() {
            same if same == route.path_info && file.as_os_str() == route.file.as_os_str() => {
                published::of_route(site, route)
            }
            other => published::find(site, route, &file, &other).map(Arc::new),
        }
    };
    let found = found.map_err(ended_with)?;
    for locations in found.other_locations.iter().cloned() {
        if this.site().rules(&locations).setting(|location| location.csrf) == Some(true) {
            check_origin(request)?;
        }
        admit_under(request, locations)?;
    }
    found.other_locations.iter().try_for_each(|locations| around::enter(request, locations))?;
    this.enter_phase(request.py(), Phase::Content);
    Ok(found)
}

fn admit_under(request: &Bound<Request>, locations: Vec<usize>) -> PyResult<()> {
    let view = || request.get().view.get(request.py());
    let own = view().other_locations.replace(locations);
    // If these refuse, their settings stay, so that the challenge is theirs too.
    run_guards(request)?;
    view().other_locations = own;
    Ok(())
}

fn run_guards(request: &Bound<Request>) -> PyResult<()> {
    let (py, this) = (request.py(), request.get());
    let client_address = this.exchange.incoming.client_address;
    if !this.with_rules(py, |rules| rules.admits(client_address)) {
        let address = client_address
            .map_or("unix".into(), |client_address| client_address.ip().to_canonical().to_string());
        this.log("warning", format_args!("403: {address} is not in this location's `allow_from`"));
        return Err(ended_with(StatusCode::FORBIDDEN));
    }
    run_all(request, Phase::HeaderParser)?;
    run_all(request, Phase::Access)?;
    let required = this.with_rules(py, |rules| rules.list(|location| &location.require).to_vec());
    if has_handlers(request, Phase::Authentication) {
        if !run_first(request, Phase::Authentication)? {
            return Err(ended_with(StatusCode::UNAUTHORIZED));
        }
    } else if !required.is_empty() {
        this.log("error", "403: this location has `require` but no `authentication_handler`");
        return Err(ended_with(StatusCode::FORBIDDEN));
    }
    let is_open = required.is_empty() && !has_handlers(request, Phase::Authorization);
    if run_first(request, Phase::Authorization)? || is_open {
        return Ok(());
    }
    let user = this.member(py, Member::User)?.extract::<String>().ok();
    let is_met = required.iter().any(|rule| meets(rule, user.as_deref()));
    if is_met { Ok(()) } else { Err(ended_with(StatusCode::FORBIDDEN)) }
}

/// Whether an authenticated visitor meets one `require`.
fn meets(rule: &str, user: Option<&str>) -> bool {
    let mut words = rule.split_whitespace();
    match words.next().map(str::to_ascii_lowercase).as_deref() {
        Some("valid-user") => true,
        Some("user") => words.any(|name| Some(name) == user),
        _ => false,
    }
}

const CHALLENGE: &str = "WWW-Authenticate";

/// Gives a 401 the location's challenge, unless the site's code has made one.
pub(super) fn ask_for_password(request: &Bound<Request>) -> PyResult<()> {
    let (py, this) = (request.py(), request.get());
    let state = this.exchange.state.get(py);
    let has_asked = state.outgoing_tables().any(|table| table.borrow(py).has(CHALLENGE));
    drop(state);
    let (kind, realm) = this.with_rules(py, |rules| {
        let said = |text: Option<&String>| text.filter(|text| !text.is_empty()).cloned();
        (
            said(rules.setting(|location| location.auth_type.as_ref())),
            said(rules.setting(|location| location.auth_name.as_ref())),
        )
    });
    if has_asked || kind.is_some_and(|kind| !kind.eq_ignore_ascii_case("basic")) {
        return Ok(());
    }
    challenge(request, realm.as_deref().unwrap_or("Restricted"))
}

pub fn challenge(request: &Bound<Request>, realm: &str) -> PyResult<()> {
    let py = request.py();
    let quoted = realm.replace('\\', "\\\\").replace('"', "\\\"");
    let headers = request.get().exchange.err_headers_out(py)?;
    headers.borrow_mut(py).set(CHALLENGE.into(), format!("Basic realm=\"{quoted}\""))
}
