//! The `headers` of a request's locations, added to its response.

use http::header::CACHE_CONTROL;
use http::{HeaderMap, HeaderValue, Response};

/// What goes with every cookie. It is no choice of the page's, so it does not win.
const FOR_COOKIES: &str = r#"no-cache="set-cookie""#;

/// Adds each header that the response lacks. An error must not be cached as its page would be.
pub fn add<T>(response: &mut Response<T>, added: &HeaderMap) {
    let is_error = response.status().as_u16() >= 400;
    let headers = response.headers_mut();
    for (name, value) in added {
        let is_caching = name == CACHE_CONTROL;
        let is_own = |known: &HeaderValue| !(is_caching && known == FOR_COOKIES);
        let is_wanted = !(is_caching && is_error);
        if is_wanted && !headers.get_all(name).iter().any(is_own) {
            let _ = headers.try_append(name, value.clone());
        }
    }
}
