//! Runs a page for a caller that wants its output, with no network in between.

use std::cell::Cell;
use std::sync::{Arc, LazyLock};

use http::{StatusCode, Uri};
use pyo3::prelude::*;
use pyo3::types::{PyDict, PyString};

use super::ending::outcome_of;
use super::finish::UnderWay;
use super::respond::copy_to_output;
use crate::runtime::errors::ended_with;
use crate::runtime::exchange::{Exchange, Outcome, Request, response};
use crate::runtime::{App, page};
use crate::site::{Page, Route, Target};
use crate::syntax::decode::lenient;
use crate::wire::body::CHUNK;
use crate::wire::{Connection, Incoming, Payload};

const MAX_SPARE: usize = 2 << 20;

thread_local! {
    /// Fresh memory for each large page would cost a page fault for every 4 KiB.
    static SPARE_BUFFER: Cell<Vec<u8>> = const { Cell::new(Vec::new()) };
}

pub struct Rendered {
    pub status: StatusCode,
    pub body: bytes::Bytes,
}

/// Renders to the bytes that a client would get.
pub fn render(
    app: &Bound<App>,
    page: &Arc<Page>,
    vars: &Bound<PyDict>,
    uri: Uri,
) -> PyResult<Rendered> {
    run(app, page, vars, uri, None, |exchange| {
        let (head, body) = response::whole(exchange, app.py())?.into_parts();
        Ok(Rendered {
            status: head.status,
            body: if let Payload::Bytes(bytes) = body { bytes } else { Default::default() },
        })
    })
}

/// With a `sink`, that gets the text as it comes, and only the last of it is returned.
pub fn render_to_text<'py>(
    app: &Bound<'py, App>,
    page: &Arc<Page>,
    vars: &Bound<'py, PyDict>,
    sink: Option<Py<PyAny>>,
) -> PyResult<Bound<'py, PyString>> {
    let py = app.py();
    run(app, page, vars, Uri::default(), sink, |exchange| {
        let (mut bytes, _) = exchange.output.get(py).take();
        let text = PyString::from_bytes(py, &bytes)
            .unwrap_or_else(|_| PyString::new(py, &lenient(&bytes)));
        if bytes.capacity() <= MAX_SPARE {
            bytes.clear();
            SPARE_BUFFER.set(bytes);
        }
        Ok(text)
    })
}

fn run<T>(
    app: &Bound<App>,
    page: &Arc<Page>,
    vars: &Bound<PyDict>,
    uri: Uri,
    sink: Option<Py<PyAny>>,
    collect: impl FnOnce(&Exchange) -> PyResult<T>,
) -> PyResult<T> {
    static NO_CONNECTION: LazyLock<Arc<Connection>> = LazyLock::new(Arc::default);
    let py = app.py();
    let root = app.get().site.root();
    let file = root.join(&page.path);
    // A relative name, such as that of a template from a string, needs no comparing.
    let below = Some(&page.path)
        .filter(|path| path.is_absolute())
        .and_then(|path| path.strip_prefix(root).ok());
    let path =
        ["/", below.unwrap_or(&page.path).to_string_lossy().trim_start_matches('/')].concat();
    let mut head = http::Request::new(()).into_parts().0;
    head.uri = uri;
    let exchange =
        Exchange::new(app.clone().unbind(), Incoming::new(head, NO_CONNECTION.clone()), None);
    exchange.output.get(py).buffer = SPARE_BUFFER.take();
    if sink.is_some() {
        exchange.output.get(py).limit = CHUNK;
        exchange.state.get(py).sink = sink;
    }
    let request = Request::create(
        py,
        exchange.clone(),
        Arc::new(Route::new(&path, file, Target::Page)),
        None,
    )?;
    let under_way = UnderWay::begin(&request);
    let result = match outcome_of(&request, page::run(page, &request, &request, Some(vars))) {
        Outcome::Done => collect(&exchange),
        Outcome::File(file) => copy_to_output(&request, &file).and_then(|()| collect(&exchange)),
        Outcome::Status(status) => Err(ended_with(status)),
        Outcome::Failed(_, error) => Err(error),
    };
    under_way.finish();
    result
}
