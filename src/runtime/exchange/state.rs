//! The one state of a request.

use std::cell::RefMut;
use std::sync::Arc;
use std::thread::ThreadId;

use http::StatusCode;
use pyo3::exceptions::PyRuntimeError;
use pyo3::prelude::*;
use pyo3::types::PyDict;

use super::charset::Encoder;
use super::filter_chain::FilterChain;
use super::outcome::Outcome;
use super::session::Session;
use crate::compile::SessionPolicy;
use crate::fork::ForkCount;
use crate::runtime::App;
use crate::runtime::cell::GilCell;
use crate::runtime::table::Table;
use crate::site::{Direction, Page, Site};
use crate::wire::body::Spool;
use crate::wire::header::{as_apache_gives, joined};
use crate::wire::output::{Output, STREAM_AT};
use crate::wire::{Client, Incoming};

pub struct Exchange {
    pub app: Py<App>,
    pub incoming: Incoming,
    /// `None` when the output is for the caller, not for a network.
    pub client: Option<Arc<dyn Client>>,
    pub output: GilCell<Output>,
    pub state: GilCell<State>,
    born_in: ForkCount,
    thread: ThreadId,
}

/// Dropping an object can run Python, so one that is replaced must outlive the borrow of this.
#[derive(Default)]
pub struct State {
    pub closed: bool,

    // What came in.
    headers_in: Option<Py<Table>>,
    pub body: Option<Result<Arc<Spool>, StatusCode>>,
    pub body_position: u64,
    pub input_filters: FilterChain,
    pub posted: Posted,
    pub forgery: Forgery,
    pub form: Option<Py<PyAny>>,
    /// What the site's code has assigned to `req.form`.
    pub assigned_form: Option<Py<PyAny>>,

    // Sessions.
    pub session_policy: SessionPolicy,
    /// A page that has run names `session`.
    pub may_use_session: bool,
    pub sessions: Vec<Py<Session>>,
    /// What the site's code has assigned to `req.session`.
    pub assigned_session: Option<Py<PyAny>>,

    /// The `around` functions that have started, the outermost first.
    pub arounds: Vec<Around>,
    /// The first exception that an error page has answered for.
    pub answered_error: Option<Py<PyAny>>,
    /// Names for every page that the request runs: an `Environment`'s globals.
    pub shared_names: Option<Py<PyDict>>,

    // What goes out.
    pub status: StatusCode,
    /// The content type that the site's code has chosen.
    pub content_type: Option<String>,
    /// A page has run, which makes the response HTML unless it says otherwise.
    pub is_html: bool,
    /// The type that goes with the requested file's name, for a handler that sets none.
    pub guessed_type: Option<&'static str>,
    pub headers_out: Option<Py<Table>>,
    pub err_headers_out: Option<Py<Table>>,
    /// The `Allow` header for a refused method.
    pub allowed_methods: Option<String>,
    pub output_filters: FilterChain,
    /// How an internal redirect ended, which is how the request ends.
    pub verdict: Option<Outcome>,
    pub streaming: Option<Streaming>,
    pub bytes_sent: u64,
    /// Takes the output as text, for a caller that has no client.
    pub sink: Option<Py<PyAny>>,
    /// The `req` of the page that is rendering this one as a template.
    pub rendered_by: Option<Py<PyAny>>,

    // Left for the end.
    /// Each cleanup function with its argument.
    pub cleanups: Vec<(Py<PyAny>, Py<PyAny>)>,
    pub uploads: Vec<Py<PyAny>>,
    /// `sys.stdout` and `sys.stderr`, where they hold an unfinished line.
    pub unflushed: Vec<Py<PyAny>>,
    /// The `req` of each internal redirect.
    pub redirects: Vec<Py<PyAny>>,
    /// The globals of pages that have ended, where something still refers to them.
    pub namespaces: Vec<Py<PyDict>>,
    /// The globals of imported files, which are in use until the request ends.
    pub imported: Vec<Py<PyDict>>,

    // For the development error page: the pages that ran, and the errors that error pages took.
    pub pages: Vec<Arc<Page>>,
    pub handled: Vec<(Arc<Page>, Py<PyAny>)>,
}

/// An `around` function in one request.
pub struct Around {
    pub function: Py<PyAny>,
    /// The function at its `yield`. `None` before it has got there, and once it has been resumed.
    pub waiting: Option<Py<PyAny>>,
    /// What it has assigned on `req`, for the `req` of each later URL.
    pub attributes: Py<PyDict>,
}

/// The fields of the request's body.
#[derive(Default)]
pub enum Posted {
    #[default]
    Unread,
    Parsed(Vec<Py<PyAny>>),
    /// The body was bad. Kept so that it is refused again, and never taken for an empty form.
    Refused(u16, String),
}

/// What `csrf` has made of the request.
#[derive(Default, Clone, Copy, PartialEq, Eq)]
pub enum Forgery {
    #[default]
    NotFound,
    Refused,
    /// The request has lost its method and its body, so that an error document can be shown.
    Disarmed,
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

impl State {
    pub fn filters(&mut self, direction: Direction) -> &mut FilterChain {
        match direction {
            Direction::Input => &mut self.input_filters,
            Direction::Output => &mut self.output_filters,
        }
    }

    /// `headers_out` and `err_headers_out`, where they have been made.
    pub fn outgoing_tables(&self) -> impl Iterator<Item = &Py<Table>> {
        self.headers_out.iter().chain(&self.err_headers_out)
    }
}

const FINISHED: &str = "this request has finished; a `req` cannot be used after its request";
const FORKED: &str = "a forked child cannot use its parent's connection or session";

pub(super) fn this_thread() -> ThreadId {
    thread_local! {
        static ID: ThreadId = std::thread::current().id();
    }
    ID.with(|id| *id)
}

type Slot<T> = fn(&mut State) -> &mut Option<Py<T>>;

impl Exchange {
    pub fn new(app: Py<App>, incoming: Incoming, client: Option<Arc<dyn Client>>) -> Arc<Self> {
        let limit = if client.is_some() { STREAM_AT } else { usize::MAX };
        let output = GilCell::new(Output { limit, ..Output::default() });
        let state = GilCell::new(State::default());
        let (born_in, thread) = (ForkCount::current(), this_thread());
        Arc::new(Self { app, incoming, client, output, state, born_in, thread })
    }

    pub fn is_on_its_thread(&self) -> bool {
        self.thread == this_thread()
    }

    pub fn site(&self) -> &Site {
        &self.app.get().site
    }

    /// The state, unless the request has finished.
    pub fn open_state<'a>(&'a self, py: Python<'a>) -> PyResult<RefMut<'a, State>> {
        let state = self.state.get(py);
        if state.closed { Err(PyRuntimeError::new_err(FINISHED)) } else { Ok(state) }
    }

    pub fn check_open(&self, py: Python) -> PyResult<()> {
        self.open_state(py).map(drop)
    }

    /// Whether this process is a fork of the one that has the client and the locks.
    pub fn is_parents(&self) -> bool {
        self.client.is_some() && !self.born_in.is_current()
    }

    /// Guards the client and the session store: fails in a forked child, or once the request ends.
    pub fn check_own(&self, py: Python) -> PyResult<()> {
        if self.is_parents() { Err(PyRuntimeError::new_err(FORKED)) } else { self.check_open(py) }
    }

    pub fn is_streaming(&self, py: Python) -> bool {
        self.state.get(py).streaming.is_some()
    }

    pub fn check_headers_unsent(&self, py: Python) -> PyResult<()> {
        match &self.open_state(py)?.streaming {
            Some(streaming) => Err(PyRuntimeError::new_err(streaming.too_late.clone())),
            None => Ok(()),
        }
    }

    /// An object that is made on first use and then shared by every view of the request.
    pub fn lazy<T>(
        &self,
        py: Python,
        slot: Slot<T>,
        make: impl FnOnce() -> PyResult<Py<T>>,
    ) -> PyResult<Py<T>> {
        if let Some(made) = slot(&mut *self.open_state(py)?) {
            return Ok(made.clone_ref(py));
        }
        let made = make()?;
        Ok(slot(&mut *self.open_state(py)?).get_or_insert_with(|| made.clone_ref(py)).clone_ref(py))
    }

    pub fn replace<T>(&self, py: Python, slot: Slot<T>, value: Option<Py<T>>) -> PyResult<()> {
        let _replaced = std::mem::replace(slot(&mut *self.open_state(py)?), value);
        Ok(())
    }

    pub fn set_verdict(&self, py: Python, verdict: Option<Outcome>) {
        let _replaced = std::mem::replace(&mut self.state.get(py).verdict, verdict);
    }

    pub fn headers_in(&self, py: Python) -> PyResult<Py<Table>> {
        let make = || Py::new(py, Table::with_entries(as_apache_gives(&self.incoming.head)));
        self.lazy(py, |state| &mut state.headers_in, make)
    }

    /// One of `headers_in`, without making the table.
    pub fn header_in(&self, py: Python, name: &http::HeaderName) -> Option<String> {
        match &self.state.get(py).headers_in {
            Some(table) => table.borrow(py).all(name.as_str()).next().map(str::to_owned),
            None => joined(&self.incoming.head.headers, name),
        }
    }

    pub fn headers_out(&self, py: Python) -> PyResult<Py<Table>> {
        self.outgoing(py, |state| &mut state.headers_out)
    }

    pub fn err_headers_out(&self, py: Python) -> PyResult<Py<Table>> {
        self.outgoing(py, |state| &mut state.err_headers_out)
    }

    fn outgoing(&self, py: Python, slot: Slot<Table>) -> PyResult<Py<Table>> {
        let too_late = || self.state.get(py).streaming.as_ref().map(|it| it.too_late.clone());
        self.lazy(py, slot, || Py::new(py, Table::outgoing(too_late())))
    }

    /// Drops the entries of `headers_out` whose lower-case names are not to be kept.
    pub fn retain_headers(&self, py: Python, keep: impl Fn(&str) -> bool) {
        if let Some(table) = &self.state.get(py).headers_out {
            table.borrow_mut(py).entries.retain(|(name, _)| keep(&name.to_ascii_lowercase()));
        }
    }

    /// Forgets the output so far, and what was said about its type.
    pub fn start_over(&self, py: Python) {
        let mut output = self.output.get(py);
        output.discard_own();
        output.sealed = false;
        let mut state = self.state.get(py);
        (state.content_type, state.guessed_type, state.is_html) = (None, None, false);
    }

    pub fn release_locks(&self, py: Python) {
        for session in &self.state.get(py).sessions {
            session.get().state(py).interrupt(None);
        }
        let locks = &self.incoming.locks;
        if self.app.get().local_sessions().is_some() {
            locks.release_all();
        } else if let Some(client) = self.client.as_ref().filter(|_| !locks.is_empty()) {
            py.detach(|| client.wait_regardless(&mut || locks.release_all()));
        }
    }

    /// Ends the request and frees its locks. Returns all that it held.
    pub fn close(&self, py: Python) -> State {
        self.release_locks(py);
        *self.output.get(py) = Output { sealed: true, ..Output::default() };
        let closed = State { closed: true, ..State::default() };
        let state = std::mem::replace(&mut *self.state.get(py), closed);
        for table in state.outgoing_tables() {
            table.borrow_mut(py).locked = Some(FINISHED.into());
        }
        state
    }
}
