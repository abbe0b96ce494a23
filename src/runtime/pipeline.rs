//! A request's way: handlers, page, error pages, save the session, last byte, cleanups.

use std::fs::File;
use std::io::Read;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use http::{Response, StatusCode, header};
use pyo3::exceptions::{PyRecursionError, PySystemExit, PyValueError};
use pyo3::intern;
use pyo3::prelude::*;

use super::body::CHUNK;
use super::errors::{
    ClientGone, PageTimeout, Refused, SERVER_RETURN, describe, page_error, value_of,
};
use super::exchange::Exchange;
use super::request::{Redirect, Request};
use super::response::{plain_response, refusal};
use super::{App, Client, Incoming, Payload, page, static_file};
use crate::site::settings::Status;
use crate::site::{PageError, Route, Site, Target, Visitor};

const MAX_INTERNAL_REDIRECTS: usize = 10;

pub enum Outcome {
    /// The output is the response.
    Done,
    File(PathBuf),
    /// The site's code chose a status and left the body to the server.
    Status(StatusCode),
    /// The request went wrong, so its session is not saved.
    Failed(StatusCode, PyErr),
}

/// Whether a route is for the runtime; any other the server can answer without the GIL.
pub fn needs_python(site: &Site, route: &Route) -> bool {
    route.has_handlers
        || match route.target {
            Target::Page | Target::PageSource => true,
            Target::File | Target::Redirect(..) => false,
            Target::Unavailable(status) | Target::Refused(status) => {
                site.settings.error_documents.contains_key(&Status(status.as_u16()))
            }
        }
}

/// Serves one request from start to end.
pub fn serve(app: &Bound<App>, incoming: Incoming, route: Arc<Route>, client: Arc<dyn Client>) {
    let py = app.py();
    let exchange = Exchange::new(app.clone().unbind(), incoming, Some(client.clone()));
    match Request::create(py, exchange.clone(), route, None) {
        Ok(request) => Request::as_current(&request, || {
            let refreshed = if app.get().site.dev {
                call(&request, "pspages._importer", "refresh").map(drop)
            } else {
                Ok(())
            };
            let outcome = conclude(
                &request,
                outcome_of(&request, refreshed.and_then(|()| dispatch(&request))),
            );
            send(&request, outcome, &*client);
            finish(&request);
        }),
        Err(error) => {
            crate::log::error(describe(py, &error));
            client.respond(plain_response(StatusCode::INTERNAL_SERVER_ERROR));
        }
    }
}

fn call<'py>(
    request: &Bound<'py, Request>,
    module: &str,
    function: &str,
) -> PyResult<Bound<'py, PyAny>> {
    request.py().import(module)?.call_method1(function, (request,))
}

fn dispatch(request: &Bound<Request>) -> PyResult<()> {
    let route = &request.get().route;
    if route.has_handlers {
        call(request, "pspages._handlers", "run").map(drop)
    } else {
        respond_with(request, &route.target, &route.file)
    }
}

pub(super) fn respond_by_default(request: &Bound<Request>, file: PathBuf) -> PyResult<()> {
    let Request { exchange, route, .. } = request.get();
    let site = &exchange.app.get().site;
    let target = match &route.target {
        routed if file == route.file => routed,
        _ if site.is_page(&file) => &Target::Page,
        _ if file.is_file()
            && !site.is_source(&file)
            && !site.is_private(file.parent().unwrap_or(&file), &file, Visitor::Site) =>
        {
            &Target::File
        }
        _ => &Target::Unavailable(StatusCode::NOT_FOUND),
    };
    respond_with(request, target, &file)
}

fn respond_with(request: &Bound<Request>, target: &Target, file: &Path) -> PyResult<()> {
    let (py, this) = (request.py(), request.get());
    let exchange = &this.exchange;
    let verdict = match target {
        Target::Page => match exchange.app.get().site.page(py, file) {
            Ok(page) => return page::run(&page, request, request, None),
            Err(PageError::Missing) => Outcome::Status(StatusCode::NOT_FOUND),
            Err(invalid) => return Err(page_error(py, file, invalid)),
        },
        Target::PageSource if exchange.incoming.trusted => {
            return call(request, "pspages._debug", "show_source").map(drop);
        }
        Target::File => Outcome::File(file.to_owned()),
        Target::Unavailable(status) => Outcome::Status(*status),
        _ => {
            let (status, location) =
                refusal(&this.route, this.raw_query(), &exchange.incoming.mount);
            location
                .map_or(Ok(()), |to| request.getattr("headers_out")?.set_item("Location", to))?;
            Outcome::Status(status)
        }
    };
    exchange.state.get(py).verdict.get_or_insert(verdict);
    Ok(())
}

/// What a page's or a handler's ending means.
pub(super) fn outcome_of(request: &Bound<Request>, result: PyResult<()>) -> Outcome {
    let py = request.py();
    let verdict = request.get().exchange.state.get(py).verdict.take();
    let error = match result {
        Err(error) if !error.is_instance_of::<PySystemExit>(py) => error,
        _ => return verdict.unwrap_or(Outcome::Done),
    };
    let status_from = |number: i64| {
        StatusCode::from_u16(number.try_into().ok().filter(|code| (200..600).contains(code))?).ok()
    };
    let argument = |index: usize| {
        error
            .value(py)
            .getattr(intern!(py, "args"))
            .ok()?
            .get_item(index)
            .ok()?
            .extract::<i64>()
            .ok()
    };
    if error.is_instance_of::<Refused>(py) {
        return Outcome::Failed(
            argument(0).and_then(status_from).unwrap_or(StatusCode::INTERNAL_SERVER_ERROR),
            error,
        );
    }
    if error.is_instance_of::<SERVER_RETURN>(py) {
        if let Some(status) = argument(1).and_then(status_from) {
            request.get().exchange.state.get(py).status = status;
        }
        match argument(0) {
            // DONE, DECLINED and OK, and HTTP_OK, which is often written for OK.
            Some(-2..=0 | 200) => return verdict.unwrap_or(Outcome::Done),
            Some(number) if let Some(status) = status_from(number) => {
                return verdict.unwrap_or(Outcome::Status(status));
            }
            _ => {}
        }
    }
    Outcome::Failed(
        if error.is_instance_of::<PageTimeout>(py) {
            StatusCode::GATEWAY_TIMEOUT
        } else {
            StatusCode::INTERNAL_SERVER_ERROR
        },
        error,
    )
}

pub(super) fn internal_redirect(request: &Bound<Request>, to: &str) -> PyResult<()> {
    let (py, exchange) = (request.py(), &request.get().exchange);
    exchange.check_open(py)?;
    exchange.retain_headers(py, |name| name == "set-cookie");
    let outcome = redirect(request, to)?;
    let replaced = exchange.state.get(py).verdict.replace(outcome);
    drop(replaced);
    exchange.output.get(py).sealed = true;
    Ok(())
}

/// Starts the response over, and serves another URL with the same exchange.
fn redirect(request: &Bound<Request>, to: &str) -> PyResult<Outcome> {
    let (py, exchange) = (request.py(), &request.get().exchange);
    let depth = request.get().redirect.as_ref().map_or(1, |redirect| redirect.depth + 1);
    if depth > MAX_INTERNAL_REDIRECTS {
        return Err(PyRecursionError::new_err(format!(
            "more than {MAX_INTERNAL_REDIRECTS} internal redirects; the last was to {to}"
        )));
    }
    if !to.starts_with('/') {
        return Err(PyValueError::new_err(format!(
            "an internal redirect takes a path that starts with \"/\", not {to:?}"
        )));
    }
    let to = to
        .strip_prefix(&exchange.incoming.mount)
        .filter(|rest| rest.starts_with('/'))
        .unwrap_or(to);
    let route = exchange.app.get().site.route(to.split('?').next().unwrap_or(to), Visitor::Site);
    start_over(exchange, py);
    let next = Request::create(
        py,
        exchange.clone(),
        route,
        Some(Redirect { from: request.clone().unbind(), to: to.into(), depth }),
    )?;
    next.call_method0(intern!(py, "_follow_redirect"))?;
    Ok(Request::as_current(&next, || outcome_of(&next, dispatch(&next))))
}

fn start_over(exchange: &Exchange, py: Python) {
    let mut output = exchange.output.get(py);
    output.discard_since(0);
    output.sealed = false;
    let mut state = exchange.state.get(py);
    (state.content_type, state.is_html) = (None, false);
}

/// Gives a bare status its document, then saves the sessions and frees their locks.
fn conclude(request: &Bound<Request>, mut outcome: Outcome) -> Outcome {
    let (py, exchange) = (request.py(), &request.get().exchange);
    report(request, &outcome);
    let has_failed = matches!(outcome, Outcome::Failed(..));
    if !exchange.is_streaming(py) {
        outcome = explain(request, outcome);
    }
    if let Outcome::File(file) = &outcome
        && (exchange.is_streaming(py)
            || exchange.state.get(py).status != StatusCode::OK
            || exchange.state.get(py).output_filter.is_some())
    {
        outcome = outcome_of(request, copy_to_output(request, file));
    }
    if !has_failed
        && !matches!(outcome, Outcome::Failed(..))
        && exchange.state.get(py).shared.is_some()
        && let Err(error) = request.call_method0(intern!(py, "_prepare_response"))
    {
        outcome = outcome_of(request, Err(error));
        report(request, &outcome);
        exchange.retain_headers(py, |_| false);
        outcome = if exchange.is_streaming(py) { outcome } else { explain(request, outcome) };
    }
    exchange.release_locks(py);
    outcome
}

fn report(request: &Bound<Request>, outcome: &Outcome) {
    let py = request.py();
    let Outcome::Failed(status, error) = outcome else { return };
    if error.is_instance_of::<Refused>(py) {
        let reason = error
            .value(py)
            .getattr("args")
            .and_then(|args| args.get_item(1))
            .map_or(String::new(), |reason| reason.to_string());
        request.get().log(
            if status.is_server_error() { "error" } else { "warning" },
            format_args!("{}: {reason}", status.as_u16()),
        );
    } else if !error.is_instance_of::<ClientGone>(py) && !error.is_instance_of::<PageTimeout>(py) {
        request.get().log("error", describe(py, error));
    }
}

/// Swaps the output for the development error page or the site's error document, if there is one.
fn explain(request: &Bound<Request>, outcome: Outcome) -> Outcome {
    let (py, exchange) = (request.py(), &request.get().exchange);
    let (Outcome::Status(status) | Outcome::Failed(status, _)) = outcome else { return outcome };
    let has_failed = matches!(outcome, Outcome::Failed(..));
    exchange.retain_headers(py, |name| match name {
        _ if has_failed => false,
        "set-cookie" | "location" | "www-authenticate" | "allow" | "retry-after" => true,
        _ => status.as_u16() < 400 && !name.starts_with("content-"),
    });
    start_over(exchange, py);
    let filter = exchange.state.get(py).output_filter.take();
    drop(filter);
    exchange.state.get(py).status = status;
    let explained = match (
        &outcome,
        exchange.app.get().site.settings.error_documents.get(&Status(status.as_u16())),
    ) {
        (Outcome::Failed(StatusCode::GATEWAY_TIMEOUT, _), _) => return outcome,
        (Outcome::Failed(_, error), _)
            if exchange.incoming.trusted && !error.is_instance_of::<Refused>(py) =>
        {
            outcome_of(request, show_error(request, error))
        }
        (_, Some(path)) if path.starts_with('/') => {
            redirect(request, path).unwrap_or_else(|error| outcome_of(request, Err(error)))
        }
        (_, Some(text)) => {
            outcome_of(request, request.call_method1("_show_error_text", (text,)).map(drop))
        }
        (_, None) => return outcome,
    };
    if matches!(explained, Outcome::Done | Outcome::File(_)) {
        return explained;
    }
    report(request, &explained);
    request.get().log(
        "warning",
        format_args!("the error document for {} could not be shown", status.as_u16()),
    );
    start_over(exchange, py);
    outcome
}

fn show_error(request: &Bound<Request>, error: &PyErr) -> PyResult<()> {
    let py = request.py();
    let (pages, handled) = {
        let mut state = request.get().exchange.state.get(py);
        (std::mem::take(&mut state.pages), std::mem::take(&mut state.handled))
    };
    let inclusions = pages
        .iter()
        .flat_map(|page| &page.compiled.inclusions)
        .map(|(file, by, line)| (file.as_os_str(), by.as_os_str(), line));
    let handled = handled.iter().map(|(page, exception)| (page.path.as_os_str(), exception));
    let arguments =
        (request, value_of(py, error), inclusions.collect::<Vec<_>>(), handled.collect::<Vec<_>>());
    py.import("pspages._debug")?.call_method1("show_error", arguments).map(drop)
}

/// For a file that cannot go out as it is: it is filtered, or it is an error document.
pub(super) fn copy_to_output(request: &Bound<Request>, path: &Path) -> PyResult<()> {
    let (py, exchange) = (request.py(), &request.get().exchange);
    exchange.output.get(py).sealed = false;
    exchange
        .state
        .get(py)
        .content_type
        .get_or_insert_with(|| mime_guess::from_path(path).first_or_octet_stream().to_string());
    let (mut file, mut chunk) = (File::open(path)?, vec![0; CHUNK]);
    loop {
        match file.read(&mut chunk)? {
            0 => return Ok(()),
            count => request.get().write_with(py, |output| output.push_bytes(&chunk[..count]))?,
        }
    }
}

fn send(request: &Bound<Request>, outcome: Outcome, client: &dyn Client) {
    let (py, exchange) = (request.py(), &request.get().exchange);
    let failed =
        |error| report(request, &Outcome::Failed(StatusCode::INTERNAL_SERVER_ERROR, error));
    if exchange.is_streaming(py) {
        exchange.end_stream(py, !matches!(outcome, Outcome::Failed(..))).unwrap_or_else(failed);
    } else {
        let with_own_headers = |mut response: Response<Payload>| {
            let mut own = exchange.headers(py);
            own.remove(header::CONTENT_LENGTH);
            response.headers_mut().extend(own);
            response
        };
        let response = match outcome {
            Outcome::Done => exchange
                .whole_response(py)
                .map_err(failed)
                .unwrap_or_else(|()| plain_response(StatusCode::INTERNAL_SERVER_ERROR)),
            Outcome::File(file) => {
                with_own_headers(static_file::respond(&file, &exchange.incoming.head))
            }
            Outcome::Status(status) | Outcome::Failed(status, _) => {
                with_own_headers(plain_response(status))
            }
        };
        let mut state = exchange.state.get(py);
        (state.status, state.bytes_sent) = (response.status(), response.body().len());
        drop(state);
        client.respond(response);
    }
    exchange.output.get(py).sealed = true;
}

/// Runs the log handlers and the cleanups, and closes the request.
pub(super) fn finish(request: &Bound<Request>) {
    let (py, exchange) = (request.py(), &request.get().exchange);
    let has_work = exchange.state.get(py).shared.is_some();
    if has_work && let Err(error) = request.call_method0(intern!(py, "_clean_up")) {
        request.get().log("error", describe(py, &error));
    }
    exchange.close(py);
    Request::forget(request);
}
