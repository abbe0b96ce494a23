//! Drives the runtime for a WSGI container. `pspages._wsgi` speaks the protocol.

use std::io;
use std::net::{IpAddr, SocketAddr};
use std::os::fd::IntoRawFd;
use std::path::PathBuf;
use std::sync::Arc;

use bytes::Bytes;
use http::{HeaderMap, Response, StatusCode};
use pyo3::prelude::*;
use pyo3::types::PyBytes;

use crate::runtime::{App, needs_python, serve};
use crate::site::routing::{locations, router};
use crate::site::{Requester, Route, Target};
use crate::wire::body::Spool;
use crate::wire::header::{header_bytes, latin1};
use crate::wire::{
    Client, Connection, Incoming, Payload, added_headers, plain_response, static_file, unavailable,
};

/// A `pspages._http.wsgi_call.WsgiCall`.
struct WsgiClient {
    call: Py<PyAny>,
    body_limit: u64,
    /// What the request's locations add to the response.
    headers: HeaderMap,
}

#[pyfunction]
pub fn serve_wsgi(app: &Bound<App>, call: &Bound<PyAny>) -> PyResult<()> {
    let site = &app.get().site;
    let mut client = WsgiClient {
        call: call.clone().unbind(),
        body_limit: site.settings.limits.body.0,
        headers: HeaderMap::new(),
    };
    let mut request = http::Request::builder()
        .method(call.getattr("method")?.extract::<&str>()?)
        .uri(call.getattr("target")?.extract::<&str>()?);
    for (name, value) in call.getattr("headers")?.extract::<Vec<(String, String)>>()? {
        request = request.header(name, header_bytes(&value));
    }
    let Ok(request) = request.body(()) else {
        client.respond(plain_response(StatusCode::BAD_REQUEST));
        return Ok(());
    };
    if call
        .getattr("length")?
        .extract::<Option<u64>>()
        .map_or(true, |length| length > Some(client.body_limit))
    {
        client.headers = locations::headers_by_path(site, request.uri().path());
        client.respond(plain_response(StatusCode::PAYLOAD_TOO_LARGE));
        return Ok(());
    }
    let address = |name| {
        let (host, port): (String, String) = call.getattr(name).ok()?.extract().ok()?;
        Some(SocketAddr::new(host.parse::<IpAddr>().ok()?, port.parse().unwrap_or(0)))
    };
    let connection =
        Connection { peer: address("peer"), local: address("local"), ..Connection::default() };
    let mut incoming = Incoming::new(request.into_parts().0, Arc::new(connection));
    incoming.https = call.getattr("https")?.extract()?;
    incoming.mount = call.getattr("mount")?.extract()?;
    if call.getattr("lacks_slash")?.is_truthy()? {
        // Relative links would lead out of the mount. 308 keeps a body.
        let is_read = incoming.head.method.is_safe();
        let status =
            if is_read { StatusCode::MOVED_PERMANENTLY } else { StatusCode::PERMANENT_REDIRECT };
        let to_slash = Route::new("/", PathBuf::new(), Target::Redirect(status, "/".into()));
        client.respond(unavailable(&to_slash, &incoming));
        return Ok(());
    }
    let route = router::route(site, incoming.head.uri.path(), Requester::Client);
    client.headers = route.headers.clone();
    match route.target {
        _ if site.origin.is_gone() => {
            crate::log::error(format_args!("503: {} is gone", site.root().display()));
            client.respond(plain_response(StatusCode::SERVICE_UNAVAILABLE))
        }
        _ if needs_python(site, &route) => serve(app, incoming, route, Arc::new(client)),
        Target::File => client.respond(static_file::respond(&route.file, &incoming.head)),
        _ => client.respond(unavailable(&route, &incoming)),
    }
    Ok(())
}

impl WsgiClient {
    fn with<T>(&self, action: impl FnOnce(&Bound<PyAny>) -> PyResult<T>) -> io::Result<T> {
        Python::attach(|py| action(self.call.bind(py))).map_err(io::Error::from)
    }
}

fn head_of<T>(response: &Response<T>) -> (String, Vec<(String, String)>) {
    let status = response.status();
    let headers =
        response.headers().iter().map(|(name, value)| (name.to_string(), latin1(value.as_bytes())));
    (
        format!("{} {}", status.as_u16(), status.canonical_reason().unwrap_or("Unknown")),
        headers.collect(),
    )
}

impl Client for WsgiClient {
    fn body(&self) -> Result<Spool, StatusCode> {
        let mut body = Spool::default();
        loop {
            let chunk: Vec<u8> = self
                .with(|call| call.call_method0("read")?.extract())
                .map_err(|_| StatusCode::BAD_REQUEST)?;
            if chunk.is_empty() {
                return Ok(body);
            }
            if body.len() + chunk.len() as u64 > self.body_limit {
                return Err(StatusCode::PAYLOAD_TOO_LARGE);
            }
            body.push(&chunk).map_err(|_| StatusCode::INSUFFICIENT_STORAGE)?;
        }
    }

    fn respond(&self, mut response: Response<Payload>) {
        added_headers::add(&mut response, &self.headers);
        let head = head_of(&response);
        let sent = self.with(|call| match response.into_body() {
            Payload::Bytes(bytes) => {
                call.call_method1("respond", (head, PyBytes::new(call.py(), &bytes))).map(drop)
            }
            Payload::File(file, range) => call
                .call_method1(
                    "respond_with_file",
                    (head, file.into_raw_fd(), range.start, range.end),
                )
                .map(drop),
        });
        sent.unwrap_or_else(crate::log::error);
    }

    fn start(&self, mut head: Response<()>) -> io::Result<()> {
        added_headers::add(&mut head, &self.headers);
        self.with(|call| call.call_method1("start", (head_of(&head),)).map(drop))
    }

    fn send(&self, piece: Bytes) -> io::Result<()> {
        self.with(|call| call.call_method1("send", (PyBytes::new(call.py(), &piece),)).map(drop))
    }

    fn end(&self, complete: bool) {
        self.with(|call| call.setattr("complete", complete)).unwrap_or_else(crate::log::error);
    }
}
