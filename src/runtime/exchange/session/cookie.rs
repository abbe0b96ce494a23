//! The session ids that a request's cookies carry.

use http::header::COOKIE;
use pyo3::prelude::*;

use crate::hooks;
use crate::runtime::exchange::Request;
use crate::session::Id;
use crate::site::COOKIE_NAME_OPTIONS;
use crate::wire::header::cookie_values;

/// The most session cookies to try. A browser may hold one for each path; each costs a lookup.
const MAX_CANDIDATES: usize = 4;

/// The session cookie's name, which the site's code can choose too, through `req.get_options()`.
pub fn name(request: &Bound<Request>) -> String {
    COOKIE_NAME_OPTIONS
        .iter()
        .find_map(|option| request.get().option(request.py(), option))
        .unwrap_or_else(|| request.get().site().settings.sessions.cookie_name.clone())
}

/// The well-formed ids in the request's cookies; with a `secret`, only those that it has signed.
pub(super) fn ids(request: &Bound<Request>, secret: Option<&Bound<PyAny>>) -> PyResult<Vec<Id>> {
    let py = request.py();
    let Some(header) = request.get().exchange.header_in(py, &COOKIE) else { return Ok(Vec::new()) };
    let name = name(request);
    let mut ids = Vec::new();
    for (pair, value) in cookie_values(&header, &name) {
        let value = match secret {
            Some(secret) => hooks::UNSIGN_COOKIE.call(py, (pair, &name, secret))?.extract()?,
            None => value.to_owned(),
        };
        ids.extend(Id::parse(value.trim()));
    }
    ids.truncate(MAX_CANDIDATES);
    Ok(ids)
}
