//! The one state of a request.

use std::sync::Arc;

use http::StatusCode;
use pyo3::exceptions::PyRuntimeError;
use pyo3::prelude::*;
use pyo3::types::PyDict;

use super::body::Spool;
use super::cell::GilCell;
use super::charset::Encoder;
use super::errors::refuse;
use super::outcome::Outcome;
use super::output::{Output, STREAM_AT};
use super::table::Table;
use super::{App, Client, Incoming};
use crate::compile::SessionPolicy;
use crate::site::Page;

pub struct Exchange {
    pub app: Py<App>,
    pub incoming: Incoming,
    /// `None` when the output is for the caller, not for a network.
    pub client: Option<Arc<dyn Client>>,
    pub output: GilCell<Output>,
    pub state: GilCell<State>,
}

#[derive(Default)]
pub struct State {
    pub closed: bool,
    pub status: StatusCode,
    /// What the site's code has chosen.
    pub content_type: Option<String>,
    /// A page has run, which makes the response HTML unless it says otherwise.
    pub is_html: bool,
    pub headers_in: Option<Py<Table>>,
    pub headers_out: Option<Py<Table>>,
    pub err_headers_out: Option<Py<Table>>,
    /// The form, the sessions and the cleanups: what the Python side keeps for the request.
    pub shared: Option<Py<PyDict>>,
    pub session_policy: SessionPolicy,
    /// A page that has run names `session`.
    pub may_use_session: bool,
    /// The type that goes with the requested file's name, for a handler that sets none.
    pub guessed_type: Option<&'static str>,
    /// How an internal redirect ended, which is how the request ends.
    pub verdict: Option<Outcome>,
    pub body: Option<Result<Arc<Spool>, StatusCode>>,
    pub body_position: u64,
    pub input_filter: Option<Py<PyAny>>,
    pub output_filter: Option<Py<PyAny>>,
    pub streaming: Option<Streaming>,
    pub bytes_sent: u64,
    /// For the development error page: the pages that ran, and the errors that error pages took.
    pub pages: Vec<Arc<Page>>,
    pub handled: Vec<(Arc<Page>, Py<PyAny>)>,
}

pub struct Streaming {
    /// The error for whoever changes a header now.
    pub too_late: String,
    pub encoder: Option<Arc<Encoder>>,
    /// The bytes still owed, where a length was promised.
    pub remaining: Option<u64>,
    pub held_back: Vec<u8>,
    /// The head of a response that has no body to stream.
    pub withheld: Option<http::Response<()>>,
}

pub const FINISHED: &str = "this request has finished; a `req` cannot be used after its request";

impl Exchange {
    pub fn new(app: Py<App>, incoming: Incoming, client: Option<Arc<dyn Client>>) -> Arc<Self> {
        let limit = if client.is_some() { STREAM_AT } else { usize::MAX };
        let output = GilCell::new(Output { limit, ..Output::default() });
        Arc::new(Self { app, incoming, client, output, state: GilCell::new(State::default()) })
    }

    pub fn check_open(&self, py: Python) -> PyResult<()> {
        if self.state.get(py).closed { Err(PyRuntimeError::new_err(FINISHED)) } else { Ok(()) }
    }

    pub fn is_streaming(&self, py: Python) -> bool {
        self.state.get(py).streaming.is_some()
    }

    pub fn check_headers_unsent(&self, py: Python) -> PyResult<()> {
        self.check_open(py)?;
        match &self.state.get(py).streaming {
            Some(streaming) => Err(PyRuntimeError::new_err(streaming.too_late.clone())),
            None => Ok(()),
        }
    }

    /// An object that is made on first use and then shared by every view of the request.
    pub fn lazy<T>(
        &self,
        py: Python,
        slot: fn(&mut State) -> &mut Option<Py<T>>,
        make: impl FnOnce() -> PyResult<Py<T>>,
    ) -> PyResult<Py<T>> {
        self.check_open(py)?;
        if let Some(made) = slot(&mut self.state.get(py)) {
            return Ok(made.clone_ref(py));
        }
        let made = make()?;
        Ok(slot(&mut self.state.get(py)).get_or_insert(made).clone_ref(py))
    }

    pub fn outgoing(
        &self,
        py: Python,
        slot: fn(&mut State) -> &mut Option<Py<Table>>,
    ) -> PyResult<Py<Table>> {
        let too_late =
            self.state.get(py).streaming.as_ref().map(|streaming| streaming.too_late.clone());
        self.lazy(py, slot, || Py::new(py, Table::outgoing(too_late)))
    }

    /// Drops the entries of `headers_out` whose lower-case names are not to be kept.
    pub fn retain_headers(&self, py: Python, keep: impl Fn(&str) -> bool) {
        if let Some(table) = &self.state.get(py).headers_out {
            table.borrow_mut(py).entries.retain(|(name, _)| keep(&name.to_ascii_lowercase()));
        }
    }

    /// The whole body, fetched and filtered on first use.
    pub fn body(&self, py: Python) -> PyResult<Arc<Spool>> {
        self.check_open(py)?;
        let known = self.state.get(py).body.clone();
        let body = match known {
            Some(body) => body,
            None => {
                let mut body = self
                    .client
                    .as_ref()
                    .map_or(Ok(Spool::default()), |client| py.detach(|| client.body()));
                let filter = self.state.get(py).input_filter.take();
                if let (Ok(raw), Some(filter)) = (&body, filter) {
                    // Should the filter fail, nobody gets the body unfiltered.
                    self.state.get(py).body = Some(Err(StatusCode::INTERNAL_SERVER_ERROR));
                    body = Ok(filtered(raw, filter.bind(py))?);
                }
                self.state.get(py).body.insert(body.map(Arc::new)).clone()
            }
        };
        body.map_err(|status| refuse(status, "the request body could not be read"))
    }

    /// Ends the request: frees its locks and everything that could keep it alive.
    pub fn close(&self, py: Python) {
        self.release_locks(py);
        *self.output.get(py) = Output { sealed: true, ..Output::default() };
        let state =
            std::mem::replace(&mut *self.state.get(py), State { closed: true, ..State::default() });
        for table in [&state.headers_out, &state.err_headers_out].into_iter().flatten() {
            table.borrow_mut(py).locked = Some(FINISHED.into());
        }
    }

    pub fn release_locks(&self, py: Python) {
        let locks = &self.incoming.locks;
        if self.app.get().local_sessions().is_some() {
            locks.release_all();
        } else if !locks.is_empty() {
            py.detach(|| locks.release_all());
        }
    }
}

fn filtered(raw: &Spool, filter: &Bound<PyAny>) -> PyResult<Spool> {
    let mut body = Spool::default();
    let pieces = raw.chunks().map(|chunk| (chunk, false)).chain([(Ok(Vec::new()), true)]);
    for (chunk, last) in pieces {
        body.push(filter.call1((chunk?, last))?.extract()?)?;
    }
    Ok(body)
}
