//! A request's way: handlers, page, error pages, save the session, last byte, cleanups.

use std::fs::File;
use std::io::Read;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use http::{Response, StatusCode, header};
use pyo3::intern;
use pyo3::prelude::*;

use super::body::CHUNK;
use super::errors::{describe, page_error};
use super::exchange::Exchange;
use super::explain::explain;
use super::outcome::{Outcome, outcome_of, report};
use super::request::Request;
use super::response::{plain_response, refusal};
use super::{App, Client, Incoming, Payload, current, page, static_file};
use crate::site::settings::Status;
use crate::site::{PageError, Route, Site, Target, Visitor};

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
        Ok(request) => current::serving(&request, || {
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

pub(super) fn dispatch(request: &Bound<Request>) -> PyResult<()> {
    let route = &request.get().route;
    if route.has_handlers {
        let is_public = !request.get().exchange.app.get().site.has_source_name(&route.file);
        let guessed = mime_guess::from_path(&route.file).first_raw().filter(|_| is_public);
        request.get().exchange.state.get(request.py()).guessed_type = guessed;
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

/// Gives a bare status its document, then saves the sessions and frees their locks.
fn conclude(request: &Bound<Request>, mut outcome: Outcome) -> Outcome {
    let (py, exchange) = (request.py(), &request.get().exchange);
    let is_filtered = exchange.state.get(py).output_filter.is_some();
    if let (Outcome::File(file), true) = (&outcome, is_filtered) {
        outcome = outcome_of(request, copy_to_output(request, file));
    }
    if matches!(outcome, Outcome::Done)
        && let Err(error) = exchange.finish_filters(py)
    {
        outcome = outcome_of(request, Err(error));
    }
    report(request, &outcome);
    let has_failed = matches!(outcome, Outcome::Failed(..));
    if !exchange.is_streaming(py) {
        outcome = explain(request, outcome);
    }
    if let Outcome::File(file) = &outcome
        && (exchange.is_streaming(py) || exchange.state.get(py).status != StatusCode::OK)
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
