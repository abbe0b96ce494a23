//! Runs a page, and the chain of error pages after it.

use std::path::PathBuf;
use std::sync::Arc;
use std::sync::atomic::Ordering;

use http::StatusCode;
use pyo3::prelude::*;
use pyo3::types::{IntoPyDict, PyDict};
use pyo3::{ffi, intern};

use super::{globals, release, writer};
use crate::runtime::errors::{describe, ends_page, handled_exception, page_error, value_of};
use crate::runtime::exchange::Request;
use crate::site::Page;
use crate::wire::output::STREAM_AT;

const MAX_ERROR_PAGES: usize = 16;

pub fn run(
    page: &Arc<Page>,
    req: &Bound<PyAny>,
    request: &Bound<Request>,
    vars: Option<&Bound<PyDict>>,
) -> PyResult<()> {
    let py = req.py();
    let exchange = &request.get().exchange;
    let start = exchange.output.get(py).position();
    let Err((mut error, mut psp)) = run_once(page, req, request, vars) else { return Ok(()) };
    let mut chain = vec![page.clone()];
    loop {
        let exception = value_of(py, &error);
        error = PyErr::from_value(exception.clone());
        let next = psp
            .as_ref()
            .filter(|_| !ends_page(py, &error) && !exchange.is_parents())
            .and_then(|psp| psp.getattr(intern!(py, "error_page")).ok()?.extract::<PathBuf>().ok());
        let Some(next) = next.map(|path| crate::compile::tidy(&path)) else { return Err(error) };
        if chain.len() > MAX_ERROR_PAGES || chain[1..].iter().any(|earlier| earlier.path == next) {
            request
                .get()
                .log("error", format_args!("the error pages form a loop at {}", next.display()));
            return Err(error);
        }
        request
            .get()
            .log("error", format_args!("handled by {}:\n{}", next.display(), describe(py, &error)));
        if exchange.incoming.shows_errors {
            exchange
                .state
                .get(py)
                .handled
                .extend(chain.last().map(|failed| (failed.clone(), exception.clone().unbind())));
        }
        let error_page = exchange
            .app
            .get()
            .site
            .page(py, &next)
            .map_err(|cause| page_error(py, &next, cause))?;
        exchange.state.get(py).answered_error.get_or_insert_with(|| exception.clone().unbind());
        make_way_for_error_page(request, req, start);
        let vars = [(
            "exception",
            (exception.get_type(), &exception, exception.getattr("__traceback__")?),
        )]
        .into_py_dict(py)?;
        match while_handling(&exception, || run_once(&error_page, req, request, Some(&vars))) {
            Ok(()) => return Ok(()),
            Err(failure) => (error, psp) = failure,
        }
        chain.push(error_page);
    }
}

/// An error page replaces the failed page's unsent output, and the headers that described it.
fn make_way_for_error_page(request: &Bound<Request>, req: &Bound<PyAny>, start: u64) {
    let (py, exchange) = (request.py(), &request.get().exchange);
    if req.is(request) {
        let mut output = exchange.output.get(py);
        output.discard_since(start);
        output.sealed = false;
    }
    if !exchange.is_streaming(py) {
        exchange.retain_headers(py, |name| {
            name == "content-security-policy"
                || !(name.starts_with("content-")
                    || matches!(
                        name,
                        "etag" | "last-modified" | "expires" | "cache-control" | "location"
                    ))
        });
        exchange.set_verdict(py, None);
        let mut state = exchange.state.get(py);
        (state.status, state.content_type) = (StatusCode::INTERNAL_SERVER_ERROR, None);
    }
}

/// Runs as if inside `except`, so that `traceback.format_exc()` works in an error page.
fn while_handling<T>(exception: &Bound<PyAny>, run: impl FnOnce() -> T) -> T {
    let set = |handled: Option<&Bound<PyAny>>| {
        // SAFETY: the GIL is held. The call takes its own reference to an exception, or null.
        unsafe {
            ffi::PyErr_SetHandledException(handled.map_or(std::ptr::null_mut(), Bound::as_ptr))
        }
    };
    let outer = handled_exception(exception.py());
    set(Some(exception));
    let result = run();
    set(outer.as_ref());
    result
}

/// Runs one page. A failure comes with the page's `psp`, which knows the error page.
fn run_once<'py>(
    page: &Arc<Page>,
    req: &Bound<'py, PyAny>,
    request: &Bound<'py, Request>,
    vars: Option<&Bound<'py, PyDict>>,
) -> Result<(), (PyErr, Option<Bound<'py, PyAny>>)> {
    let (py, exchange) = (req.py(), &request.get().exchange);
    if let (Some(limit), Some(client)) = (page.compiled.timeout, &exchange.client) {
        client.set_time_limit(limit);
    }
    let outer_policy = {
        let mut state = exchange.state.get(py);
        state.is_html = true;
        state.may_use_session |= page.compiled.needs.names_session;
        if exchange.incoming.shows_errors {
            state.pages.push(page.clone());
        }
        let policy = page.compiled.session.unwrap_or(state.session_policy);
        std::mem::replace(&mut state.session_policy, policy)
    };
    let start = {
        let mut output = exchange.output.get(py);
        output.buffer.reserve(page.output_size.load(Ordering::Relaxed));
        output.position()
    };
    let result = globals::new(page, req, request).map_err(|error| (error, None)).and_then(
        |(globals, psp)| {
            let result = vars
                .map_or(Ok(()), |vars| globals.update(vars.as_mapping()))
                .and_then(|()| evaluate(page, &globals, request));
            release::end_page(exchange, globals, page.compiled.needs);
            result.map_err(|error| (error, psp))
        },
    );
    let size = exchange.output.get(py).position().saturating_sub(start) as usize;
    page.output_size.store((size + size / 8).min(STREAM_AT), Ordering::Relaxed);
    exchange.state.get(py).session_policy = outer_policy;
    result
}

/// Runs a page's code. Afterwards `only_block` again means the blocks of the page around it.
pub(super) fn evaluate(
    page: &Page,
    globals: &Bound<PyDict>,
    request: &Bound<Request>,
) -> PyResult<()> {
    let (py, view) = (globals.py(), &request.get().view);
    let outer = view.get(py).blocks.as_ref().map(|blocks| blocks.clone_ref(py));
    let result = execute(page, globals);
    let _own = std::mem::replace(&mut view.get(py).blocks, outer);
    result
}

fn execute(page: &Page, globals: &Bound<PyDict>) -> PyResult<()> {
    let py = globals.py();
    let [write, escape, write_some, escape_some, relocate, each, stretch] = writer::functions(py)?;
    let req = globals.as_any().get_item(intern!(py, "req"))?;
    let args = [
        write.as_ptr(),
        escape.as_ptr(),
        write_some.as_ptr(),
        escape_some.as_ptr(),
        relocate.as_ptr(),
        each.as_ptr(),
        stretch.as_ptr(),
        req.as_ptr(),
        globals.as_ptr(),
    ];
    let count = if page.compiled.optimized { args.len() as i32 } else { 0 };
    let (code, namespace) = (page.compiled.code.as_ptr(), globals.as_ptr());
    let (none, null) = (std::ptr::null(), std::ptr::null_mut());
    // SAFETY: the GIL is held, `code` is a code object with no free variables, the namespace is a
    // dict, and `args` holds at least `count` live objects. The result is a new reference or null.
    unsafe {
        let result = ffi::PyEval_EvalCodeEx(
            code,
            namespace,
            namespace,
            args.as_ptr(),
            count,
            none,
            0,
            none,
            0,
            null,
            null,
        );
        Bound::from_owned_ptr_or_err(py, result).map(drop)
    }
}
