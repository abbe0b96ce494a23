//! Runs a page for a caller that wants its output, with no network in between.

use std::cell::Cell;
use std::ops::Range;
use std::sync::{Arc, LazyLock};

use http::{StatusCode, Uri};
use pyo3::intern;
use pyo3::prelude::*;
use pyo3::types::{PyDict, PyString};

use super::ending::outcome_of;
use super::finish::UnderWay;
use super::respond::copy_to_output;
use crate::runtime::errors::ended_with;
use crate::runtime::exchange::{Exchange, Outcome, Request, current, response};
use crate::runtime::page::stretch::{self, Values, entry};
use crate::runtime::{App, page, text};
use crate::site::{Page, Route, Site, Target};
use crate::wire::body::CHUNK;
use crate::wire::form_charset::Charsets;
use crate::wire::output::{self, Output};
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
    run(app, page, route_of(&app.get().site, page), vars, uri, Caller::default(), |exchange| {
        let (head, body) = response::whole(exchange, app.py())?.into_parts();
        Ok(Rendered {
            status: head.status,
            body: if let Payload::Bytes(bytes) = body { bytes } else { Default::default() },
        })
    })
}

/// What a template's caller brings besides its variables.
#[derive(Default)]
pub struct Caller {
    /// Gets the text as it comes, so that only the last of it is returned.
    pub sink: Option<Py<PyAny>>,
    /// Names that the files which the template imports get too.
    pub shared_names: Option<Py<PyDict>>,
}

pub fn render_to_text<'py>(
    app: &Bound<'py, App>,
    page: &Arc<Page>,
    route: Arc<Route>,
    vars: &Bound<'py, PyDict>,
    caller: Caller,
) -> PyResult<Bound<'py, PyString>> {
    let py = app.py();
    run(app, page, route, vars, Uri::default(), caller, |exchange| {
        let (bytes, binary) = exchange.output.get(py).take();
        Ok(into_text(py, bytes, &binary))
    })
}

/// The text of a page that is one stretch of plain values. No Python runs, so it needs no request.
pub fn render_by_plan<'py>(page: &Page, vars: &Bound<'py, PyDict>) -> Option<Bound<'py, PyString>> {
    let py = vars.py();
    let plan = page.compiled.plan.as_ref()?;
    // The output is for a `req` among the variables.
    entry(vars, intern!(py, "req")).is_none().then_some(())?;
    let mut values = Values::new();
    stretch::fetch(py, plan, &[], |name| entry(vars, name), &mut values)?;
    let mut output = Output { buffer: SPARE_BUFFER.take(), limit: usize::MAX, ..Output::default() };
    stretch::write(plan, &values, &mut output).then(|| into_text(py, output.buffer, &[]))
}

fn into_text<'py>(
    py: Python<'py>,
    mut bytes: Vec<u8>,
    binary: &[Range<usize>],
) -> Bound<'py, PyString> {
    let text = text::from_utf8(py, &bytes).unwrap_or_else(|| {
        PyString::new(py, &output::decode(&bytes, binary, &Charsets::default()))
    });
    if bytes.capacity() <= MAX_SPARE {
        bytes.clear();
        SPARE_BUFFER.set(bytes);
    }
    text
}

/// The URL and the file that a rendered page's `req` has.
pub fn route_of(site: &Site, page: &Page) -> Arc<Route> {
    let root = site.root();
    // A relative name, such as that of a template from a string, needs no comparing.
    let below = Some(&page.path)
        .filter(|path| path.is_absolute())
        .and_then(|path| path.strip_prefix(root).ok());
    let path =
        ["/", below.unwrap_or(&page.path).to_string_lossy().trim_start_matches('/')].concat();
    Arc::new(Route::new(&path, root.join(&page.path), Target::Page))
}

fn run<T>(
    app: &Bound<App>,
    page: &Arc<Page>,
    route: Arc<Route>,
    vars: &Bound<PyDict>,
    uri: Uri,
    Caller { sink, shared_names }: Caller,
    collect: impl FnOnce(&Exchange) -> PyResult<T>,
) -> PyResult<T> {
    static NO_CONNECTION: LazyLock<Arc<Connection>> = LazyLock::new(Arc::default);
    let py = app.py();
    let mut head = http::Request::new(()).into_parts().0;
    head.uri = uri;
    let exchange =
        Exchange::new(app.clone().unbind(), Incoming::new(head, NO_CONNECTION.clone()), None);
    exchange.output.get(py).buffer = SPARE_BUFFER.take();
    if sink.is_some() {
        exchange.output.get(py).limit = CHUNK;
        exchange.state.get(py).sink = sink;
    }
    exchange.state.get(py).shared_names = shared_names;
    let request = Request::create(py, exchange.clone(), route, None)?;
    let outer = current::request(py);
    exchange.state.get(py).rendered_by = outer.map(|outer| outer.into_any().unbind());
    let under_way = UnderWay::begin(&request)?;
    // A request among the variables has been lent for the output.
    let lent = vars.get_item(intern!(py, "req"))?.and_then(|req| req.cast_into::<Request>().ok());
    let lending = lent.as_ref().map(current::serving).transpose()?;
    let ending = page::run(page, &request, &request, Some(vars));
    drop(lending);
    let result = match outcome_of(&request, ending) {
        Outcome::Done => collect(&exchange),
        Outcome::File(file) => copy_to_output(&request, &file).and_then(|()| collect(&exchange)),
        Outcome::Status(status) => Err(ended_with(status)),
        Outcome::Failed(_, error) => Err(error),
    };
    under_way.finish();
    result
}
