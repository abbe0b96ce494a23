//! Turns a request's state into a response, whole or in pieces.

use std::sync::Arc;

use bytes::Bytes;
use http::header::{self, HeaderName, HeaderValue};
use http::{HeaderMap, Method, Response, StatusCode};
use pyo3::prelude::*;

use super::charset::{Encoder, charset_of};
use super::current::current_request;
use super::errors::ClientGone;
use super::exchange::{Exchange, Streaming};
use super::table::header_bytes;
use super::{Incoming, Payload};
use crate::compile::relocate::real_place;
use crate::site::{Route, Target, url};

const HTML: HeaderValue = HeaderValue::from_static("text/html; charset=utf-8");

/// A short page that names a status.
pub fn plain_response(status: StatusCode) -> Response<Payload> {
    let title = format!("{} {}", status.as_u16(), status.canonical_reason().unwrap_or("Error"));
    let mut response = with_body(
        status,
        HeaderMap::new(),
        format!("<!doctype html>\n<title>{title}</title>\n<h1>{title}</h1>\n").into(),
    );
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
    let (status, location) = refusal(route, incoming.head.uri.query(), &incoming.mount);
    let mut response = plain_response(status);
    response.headers_mut().extend(
        location.and_then(|to| HeaderValue::try_from(to).ok()).map(|to| (header::LOCATION, to)),
    );
    response
}

pub(super) fn refusal(
    route: &Route,
    query: Option<&str>,
    mount: &str,
) -> (StatusCode, Option<String>) {
    match &route.target {
        Target::Redirect(status, to) => {
            let mount = if to.starts_with('/') { url::encode_path(mount) } else { String::new() };
            let query = route.query.apply(query).map_or(String::new(), |query| format!("?{query}"));
            (*status, Some(format!("{mount}{to}{query}")))
        }
        Target::Unavailable(status) | Target::Refused(status) => (*status, None),
        _ => (StatusCode::NOT_FOUND, None),
    }
}

fn has_body(status: StatusCode) -> bool {
    !matches!(status, StatusCode::NO_CONTENT | StatusCode::NOT_MODIFIED)
}

pub(super) fn with_body(status: StatusCode, headers: HeaderMap, body: Bytes) -> Response<Payload> {
    let mut response =
        Response::new(Payload::Bytes(if has_body(status) { body } else { Bytes::new() }));
    *response.status_mut() = status;
    *response.headers_mut() = headers;
    response
}

impl Exchange {
    /// The headers that the site's code has set.
    pub(super) fn headers(&self, py: Python) -> HeaderMap {
        let state = self.state.get(py);
        let mut headers = HeaderMap::new();
        for table in [&state.headers_out, &state.err_headers_out].into_iter().flatten() {
            for (name, value) in &table.borrow(py).entries {
                let (Ok(name), Ok(value)) =
                    (HeaderName::try_from(name), HeaderValue::try_from(header_bytes(value)))
                else {
                    continue;
                };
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
        if let Some(value) = state
            .content_type
            .as_ref()
            .and_then(|kind| HeaderValue::try_from(header_bytes(kind)).ok())
        {
            headers.insert(header::CONTENT_TYPE, value);
        }
        headers
    }

    /// The headers for the output, and the encoder that they call for.
    fn describe_output(&self, py: Python, more_follows: bool) -> (HeaderMap, Option<Encoder>) {
        let mut headers = self.headers(py);
        let Some(kind) = headers.get(header::CONTENT_TYPE).and_then(|kind| kind.to_str().ok())
        else {
            let state = self.state.get(py);
            let default = if state.is_html {
                Some(HTML)
            } else {
                state.guessed_type.map(HeaderValue::from_static)
            };
            headers.extend(default.map(|kind| (header::CONTENT_TYPE, kind)));
            return (headers, None);
        };
        if let Some(charset) = charset_of(kind) {
            return (headers, Encoder::named(py, &charset));
        }
        // Without a charset a browser would guess, and a converted page's <meta> would mislead it.
        let output = self.output.get(py);
        if kind.starts_with("text/")
            && output.binary.is_empty()
            && (more_follows || !output.buffer.is_ascii())
            && let Ok(labelled) = HeaderValue::try_from(format!("{kind}; charset=utf-8"))
        {
            headers.insert(header::CONTENT_TYPE, labelled);
        }
        (headers, None)
    }

    /// Empties the buffer, through the charset and the output filters.
    fn drain(&self, py: Python, encoder: Option<&Encoder>, last: bool) -> PyResult<Vec<u8>> {
        let (mut bytes, binary) = self.output.get(py).take();
        if let Some(encoder) = encoder {
            bytes = encoder.encode(py, &bytes, &binary, last)?;
        }
        let filter = self.state.get(py).output_filter.as_ref().map(|filter| filter.clone_ref(py));
        match filter {
            Some(filter) => filter.call1(py, (bytes, last))?.extract(py),
            None => Ok(bytes),
        }
    }

    /// Gives the output filters the end of the output now, while their errors still count.
    pub(super) fn finish_filters(&self, py: Python) -> PyResult<()> {
        if self.state.get(py).output_filter.is_none() {
            return Ok(());
        }
        let started =
            self.state.get(py).streaming.as_ref().map(|streaming| streaming.encoder.clone());
        let encoder = started.unwrap_or_else(|| self.describe_output(py, false).1.map(Arc::new));
        let filtered = self.drain(py, encoder.as_deref(), true)?;
        self.output.get(py).push_bytes(&filtered);
        let filter = self.state.get(py).output_filter.take();
        drop(filter);
        Ok(())
    }

    /// The response, for output that has not started to stream.
    pub(super) fn whole_response(&self, py: Python) -> PyResult<Response<Payload>> {
        let (mut headers, encoder) = self.describe_output(py, false);
        let body = self.drain(py, encoder.as_ref(), true)?;
        // The length is counted, unless a HEAD request's handler has written nothing to count.
        if self.incoming.head.method != Method::HEAD || !body.is_empty() {
            headers.remove(header::CONTENT_LENGTH);
        }
        let mut state = self.state.get(py);
        state.bytes_sent = body.len() as u64;
        Ok(with_body(state.status, headers, body.into()))
    }

    /// Sends what is buffered, and the headers first if they have not gone.
    pub(super) fn flush(&self, py: Python) -> PyResult<()> {
        self.check_open(py)?;
        let Some(client) = self.client.as_ref().filter(|_| !self.output.get(py).sealed) else {
            return Ok(());
        };
        if self.is_streaming(py) {
            return self.send_piece(py, false);
        }
        let may_use_session = self.state.get(py).may_use_session;
        if let Some(request) = current_request(py)
            .filter(|request| may_use_session && std::ptr::eq(&*request.get().exchange, self))
        {
            request.call_method0(py, "_before_streaming")?;
        }
        let (mut headers, encoder) = self.describe_output(py, true);
        if encoder.is_some() || self.state.get(py).output_filter.is_some() {
            headers.remove(header::CONTENT_LENGTH);
        }
        let remaining = headers
            .get(header::CONTENT_LENGTH)
            .and_then(|length| length.to_str().ok()?.parse().ok());
        if remaining.is_none() {
            headers.remove(header::CONTENT_LENGTH);
        }
        let too_late = format!(
            "the headers have been sent: output began at {}",
            caller(py).unwrap_or_else(|_| "the end of the request".into())
        );
        let status = self.state.get(py).status;
        let mut head = Some(with_body(status, headers, Bytes::new()).map(drop));
        // Headers that are the whole response must wait for the session, like any last byte.
        let withheld = head.take_if(|_| {
            self.incoming.head.method == Method::HEAD || !has_body(status) || remaining == Some(0)
        });
        {
            let mut state = self.state.get(py);
            for table in [&state.headers_out, &state.err_headers_out].into_iter().flatten() {
                table.borrow_mut(py).locked = Some(too_late.clone());
            }
            state.streaming = Some(Streaming {
                too_late,
                encoder: encoder.map(Arc::new),
                remaining,
                held_back: Vec::new(),
                withheld,
            });
        }
        head.map_or(Ok(()), |head| client.start(head)).map_err(gone)?;
        self.send_piece(py, false)
    }

    fn send_piece(&self, py: Python, last: bool) -> PyResult<()> {
        let encoder =
            self.state.get(py).streaming.as_ref().and_then(|streaming| streaming.encoder.clone());
        let mut piece = self.drain(py, encoder.as_deref(), last)?;
        {
            let mut state = self.state.get(py);
            state.bytes_sent += piece.len() as u64;
            let Some(streaming) =
                state.streaming.as_mut().filter(|streaming| streaming.withheld.is_none())
            else {
                return Ok(());
            };
            if let Some(remaining) = &mut streaming.remaining {
                piece.truncate(usize::try_from(*remaining).unwrap_or(usize::MAX));
                *remaining -= piece.len() as u64;
                // With a promised length the client is done at the last byte, so that one waits.
                if *remaining == 0 {
                    streaming.held_back.extend(piece.pop());
                }
            }
            if last {
                piece.append(&mut streaming.held_back);
            }
        }
        match &self.client {
            Some(client) if !piece.is_empty() => {
                py.detach(|| client.send(piece.into())).map_err(gone)
            }
            _ => Ok(()),
        }
    }

    /// Ends a response that has started to stream.
    pub(super) fn end_stream(&self, py: Python, complete: bool) -> PyResult<()> {
        let Some(client) = &self.client else { return Ok(()) };
        let sent = if complete { self.send_piece(py, true) } else { Ok(()) };
        let complete = complete && sent.is_ok();
        let withheld =
            self.state.get(py).streaming.as_mut().and_then(|streaming| streaming.withheld.take());
        match withheld {
            Some(head) if complete => client.respond(head.map(|()| Payload::Bytes(Bytes::new()))),
            Some(_) => client.respond(plain_response(StatusCode::INTERNAL_SERVER_ERROR)),
            None => client.end(complete),
        }
        sent
    }
}

fn gone(error: std::io::Error) -> PyErr {
    ClientGone::new_err(format!("the client has stopped reading: {error}"))
}

/// The file and line of the site's code that is running.
fn caller(py: Python) -> PyResult<String> {
    let mut frame = py.import("sys")?.call_method0("_getframe")?;
    while frame
        .getattr("f_globals")?
        .call_method1("get", ("__name__", ""))?
        .str()?
        .to_str()?
        .starts_with("pspages.")
    {
        frame = frame.getattr("f_back")?;
    }
    let (file, line) =
        real_place(&frame.getattr("f_code")?, frame.getattr("f_lineno")?.extract()?)?;
    Ok(format!("{file}:{line}"))
}
