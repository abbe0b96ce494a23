//! Responses that need no page.

use bytes::Bytes;
use http::{HeaderMap, HeaderValue, Response, StatusCode, header};

use super::{Incoming, Payload};
use crate::site::{Route, Target, url};

pub const HTML: HeaderValue = HeaderValue::from_static("text/html; charset=utf-8");

pub fn status_page(status: StatusCode) -> String {
    let title = format!("{} {}", status.as_u16(), status.canonical_reason().unwrap_or("Error"));
    format!("<!doctype html>\n<title>{title}</title>\n<h1>{title}</h1>\n")
}

/// A short page that names a status.
pub fn plain_response(status: StatusCode) -> Response<Payload> {
    let mut response = with_body(status, HeaderMap::new(), status_page(status).into());
    if has_body(status) {
        response.headers_mut().insert(header::CONTENT_TYPE, HTML);
    }
    if status == StatusCode::SERVICE_UNAVAILABLE {
        response.headers_mut().insert(header::RETRY_AFTER, HeaderValue::from(1));
    }
    response
}

/// The answer to a route that leads to neither a page nor a file.
pub fn unavailable(route: &Route, incoming: &Incoming) -> Response<Payload> {
    let (status, location) = status_and_location(route, incoming.head.uri.query(), &incoming.mount);
    let mut response = plain_response(status);
    response.headers_mut().extend(
        location.and_then(|to| HeaderValue::try_from(to).ok()).map(|to| (header::LOCATION, to)),
    );
    response
}

pub fn status_and_location(
    route: &Route,
    query: Option<&str>,
    mount: &str,
) -> (StatusCode, Option<String>) {
    match &route.target {
        Target::Redirect(status, to) => {
            let mount = if to.starts_with('/') { url::encode_path(mount) } else { String::new() };
            let query = route.query.apply(query).map_or(String::new(), |query| format!("?{query}"));
            let (path, fragment) = to.split_at(to.find('#').unwrap_or(to.len()));
            (*status, Some(format!("{mount}{path}{query}{fragment}")))
        }
        Target::Unavailable(status) | Target::Refused(status) => (*status, None),
        _ => (StatusCode::NOT_FOUND, None),
    }
}

pub fn has_body(status: StatusCode) -> bool {
    !matches!(status, StatusCode::NO_CONTENT | StatusCode::NOT_MODIFIED)
}

pub fn with_body(status: StatusCode, headers: HeaderMap, body: Bytes) -> Response<Payload> {
    let mut response =
        Response::new(Payload::Bytes(if has_body(status) { body } else { Bytes::new() }));
    *response.status_mut() = status;
    *response.headers_mut() = headers;
    response
}
