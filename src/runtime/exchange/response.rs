//! Turns a request's state into a response's head and body.

use std::sync::Arc;

use http::header::{self, HeaderName, HeaderValue};
use http::{HeaderMap, Method, Response};
use pyo3::prelude::*;

use super::charset::{Encoder, legacy_charset};
use super::state::Exchange;
use crate::wire::Payload;
use crate::wire::header::{charset_of, header_bytes, latin1};
use crate::wire::response::{HTML, with_body};

/// The headers that the site's code has set.
pub fn headers(exchange: &Exchange, py: Python) -> HeaderMap {
    let state = exchange.state.get(py);
    let mut headers = HeaderMap::new();
    for table in state.outgoing_tables() {
        for (name, value) in &table.borrow(py).entries {
            let Ok(name) = HeaderName::try_from(name) else { continue };
            let mut bytes = header_bytes(value);
            // One cookie that is not UTF-8 makes a browser hide them all from scripts.
            if name == header::SET_COOKIE && std::str::from_utf8(&bytes).is_err() {
                bytes = value.clone().into_bytes();
            }
            let Ok(value) = HeaderValue::try_from(bytes) else { continue };
            // Old code copies cookies and locations into both tables.
            if name == header::LOCATION || name == header::CONTENT_LENGTH {
                headers.insert(name, value);
            } else if name != header::TRANSFER_ENCODING
                && !headers.get_all(&name).iter().any(|other| other == value)
            {
                let _ = headers.try_append(name, value);
            }
        }
    }
    if let Some(value) =
        state.content_type.as_ref().and_then(|kind| HeaderValue::try_from(header_bytes(kind)).ok())
    {
        headers.insert(header::CONTENT_TYPE, value);
    }
    headers
}

/// The headers for the output, and the encoder that they call for.
pub(super) fn describe_output(
    exchange: &Exchange,
    py: Python,
    more_follows: bool,
) -> (HeaderMap, Option<Encoder>) {
    let mut headers = headers(exchange, py);
    let label = |headers: &mut HeaderMap, kind: &str, charset: &str| {
        let labelled = header_bytes(&format!("{kind}; charset={charset}"));
        if let Ok(labelled) = HeaderValue::try_from(labelled) {
            headers.insert(header::CONTENT_TYPE, labelled);
        }
    };
    let Some(kind) = headers.get(header::CONTENT_TYPE).map(|kind| latin1(kind.as_bytes())) else {
        let state = exchange.state.get(py);
        if let Some(charset) = legacy_charset(exchange.site(), "").filter(|_| state.is_html) {
            label(&mut headers, "text/html", charset.name());
            return (headers, Some(Encoder::Web(charset)));
        }
        let default = if state.is_html {
            Some(HTML)
        } else {
            state.guessed_type.map(HeaderValue::from_static)
        };
        headers.extend(default.map(|kind| (header::CONTENT_TYPE, kind)));
        return (headers, None);
    };
    if let Some(charset) = charset_of(&kind) {
        return (headers, Encoder::named(py, &charset));
    }
    if let Some(charset) = legacy_charset(exchange.site(), &kind) {
        if kind.starts_with("text/") {
            label(&mut headers, &kind, charset.name());
        }
        return (headers, Some(Encoder::Web(charset)));
    }
    // Without a charset a browser would guess, and a converted page's <meta> would mislead it.
    let output = exchange.output.get(py);
    if kind.starts_with("text/")
        && output.binary.is_empty()
        && (more_follows || !output.buffer.is_ascii())
    {
        label(&mut headers, &kind, "utf-8");
    }
    (headers, None)
}

/// Empties the buffer, through the charset and the output filters.
pub(super) fn drain(
    exchange: &Exchange,
    py: Python,
    encoder: Option<&Encoder>,
    last: bool,
) -> PyResult<Vec<u8>> {
    let (mut bytes, binary) = exchange.output.get(py).take();
    if let Some(encoder) = encoder {
        bytes = encoder.encode(py, &bytes, &binary, last)?;
    }
    let filters = exchange.state.get(py).output_filters.clone_ref(py);
    filters.apply(py, bytes, last)
}

/// Gives the output filters the end of the output, and puts back what they make of it.
pub fn finish_filters(exchange: &Exchange, py: Python) -> PyResult<()> {
    let started =
        exchange.state.get(py).streaming.as_ref().map(|streaming| streaming.encoder.clone());
    let encoder = started.unwrap_or_else(|| describe_output(exchange, py, false).1.map(Arc::new));
    let filtered = drain(exchange, py, encoder.as_deref(), true)?;
    exchange.output.get(py).push_bytes(&filtered);
    let _finished = std::mem::take(&mut exchange.state.get(py).output_filters);
    Ok(())
}

/// The response, for output that has not started to stream.
pub fn whole(exchange: &Exchange, py: Python) -> PyResult<Response<Payload>> {
    let (mut headers, encoder) = describe_output(exchange, py, false);
    let body = drain(exchange, py, encoder.as_ref(), true)?;
    // The length is counted, unless a HEAD request's handler has written nothing to count.
    if exchange.incoming.head.method != Method::HEAD || !body.is_empty() {
        headers.remove(header::CONTENT_LENGTH);
    }
    let mut state = exchange.state.get(py);
    state.bytes_sent = body.len() as u64;
    Ok(with_body(state.status, headers, body.into()))
}
