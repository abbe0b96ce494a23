//! A response that goes on for as long as its client listens.

use std::sync::atomic::{AtomicUsize, Ordering};

use http::StatusCode;
use pyo3::exceptions::PyRuntimeError;
use pyo3::prelude::*;

use super::request::Request;
use super::session;
use crate::runtime::errors::refused;

/// The most event streams in one process: half of the requests that may wait, so that others can
/// still wait for a session.
const MAX_STREAMS: usize = 512;

static STREAMS: AtomicUsize = AtomicUsize::new(0);

/// Calls `send_all` with no session locked, no place among the threads and no time limit.
pub fn run_detached(request: &Bound<Request>, send_all: &Py<PyAny>) -> PyResult<()> {
    let (py, exchange) = (request.py(), &request.get().exchange);
    if request.get().is_included() {
        return Err(PyRuntimeError::new_err(
            "an event stream cannot be a part of another document",
        ));
    }
    session::save_and_let_go(request)?;
    let Some(client) = &exchange.client else { return send_all.call0(py).map(drop) };
    let mut result =
        Err(refused(StatusCode::SERVICE_UNAVAILABLE, "too many event streams are open"));
    if STREAMS.fetch_add(1, Ordering::Relaxed) < MAX_STREAMS {
        let mut send = || result = Python::attach(|py| send_all.call0(py).map(drop));
        py.detach(|| client.stream_events(&mut send));
    }
    STREAMS.fetch_sub(1, Ordering::Relaxed);
    result
}
