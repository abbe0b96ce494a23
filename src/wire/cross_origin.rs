//! Tells a request that another site has made a browser send.

use http::Method;
use http::header::{HOST, ORIGIN};
use http::request::Parts;

use crate::site::settings::WebOrigin;

/// Whether another site has made a browser send a request. One with neither `Sec-Fetch-Site` nor
/// `Origin` is not from a browser, and so is not forged.
pub fn is_forged(head: &Parts, trusted: &[WebOrigin]) -> bool {
    if matches!(head.method, Method::GET | Method::HEAD | Method::OPTIONS) {
        return false;
    }
    let value = |name: &str| {
        let found = head.headers.get(name).filter(|it| !it.is_empty());
        found.map(|it| String::from_utf8_lossy(it.as_bytes()))
    };
    let origin = value(ORIGIN.as_str()).map(|origin| WebOrigin::normal(&origin));
    let is_foreign = match (value("sec-fetch-site"), &origin) {
        (Some(site), _) => site != "same-origin" && site != "none",
        (None, Some(origin)) => {
            let host = value(HOST.as_str()).or(head.uri.authority().map(|it| it.as_str().into()));
            // Behind a proxy the scheme is unknown, so the origin's own stands in for it.
            let scheme = ["https://", "http://"].into_iter().find(|it| origin.0.starts_with(it));
            let own = scheme.zip(host).map(|(scheme, host)| format!("{scheme}{host}"));
            own.is_none_or(|own| WebOrigin::normal(&own) != *origin)
        }
        (None, None) => false,
    };
    is_foreign && !origin.is_some_and(|origin| trusted.contains(&origin))
}
