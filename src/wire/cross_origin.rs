//! Tells a request that another site has made a browser send.

use http::Method;
use http::header::{HOST, ORIGIN};
use http::request::Parts;

use crate::site::settings::WebOrigin;

/// One with neither `Sec-Fetch-Site` nor `Origin` is not from a browser, and so is not forged.
pub fn is_forged(head: &Parts, trusted: &[WebOrigin]) -> bool {
    if matches!(head.method, Method::GET | Method::HEAD | Method::OPTIONS) {
        return false;
    }
    let value =
        |name: &str| head.headers.get(name).map(|it| it.as_bytes()).filter(|it| !it.is_empty());
    let origin = value(ORIGIN.as_str());
    let is_foreign = match (value("sec-fetch-site"), origin) {
        (Some(site), _) => site != b"same-origin" && site != b"none",
        (None, Some(origin)) => {
            let own =
                value(HOST.as_str()).or(head.uri.authority().map(|it| it.as_str().as_bytes()));
            let host = origin.strip_prefix(b"https://").or(origin.strip_prefix(b"http://"));
            host.zip(own).is_none_or(|(host, own)| !host.eq_ignore_ascii_case(own))
        }
        (None, None) => false,
    };
    is_foreign && !trusted.iter().any(|known| Some(known.0.as_bytes()) == origin)
}
