//! A request's way: handlers, page, error pages, save the session, last byte, cleanups.

use std::sync::Arc;

use http::{Response, StatusCode, header};
use pyo3::prelude::*;

use super::around;
use super::dispatch::dispatch;
use super::ending::{outcome_of, report};
use super::explain::explain;
use super::finish::UnderWay;
use super::respond::copy_to_output;
use crate::hooks;
use crate::runtime::App;
use crate::runtime::errors::describe;
use crate::runtime::exchange::{Exchange, FileToSend, Outcome, Request, response, session, stream};
use crate::runtime::page::release;
use crate::site::settings::Status;
use crate::site::{Route, Site, Target};
use crate::wire::{Client, Incoming, Payload, plain_response, static_file};

/// Whether a route is for the runtime; any other the server can answer without the GIL.
pub fn needs_python(site: &Site, route: &Route) -> bool {
    route.has_handlers
        || match route.target {
            Target::Page | Target::PageSource | Target::Ssi => true,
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
    let served = Request::create(py, exchange, route, None).and_then(|request| {
        let under_way = UnderWay::begin(&request)?;
        let outcome = outcome_of(&request, refresh_modules(app).and_then(|()| dispatch(&request)));
        send(&request, conclude(&request, outcome), &*client);
        under_way.finish();
        Ok(())
    });
    if let Err(error) = served {
        crate::log::error(describe(py, &error));
        client.respond(plain_response(StatusCode::INTERNAL_SERVER_ERROR));
    }
}

fn refresh_modules(app: &Bound<App>) -> PyResult<()> {
    if app.get().site.dev {
        hooks::REFRESH_MODULES.call(app.py(), (app,))?;
    }
    Ok(())
}

/// Does all that can still change the response, and then frees the sessions' locks.
fn conclude(request: &Bound<Request>, outcome: Outcome) -> Outcome {
    let (py, exchange) = (request.py(), &request.get().exchange);
    let outcome = pass_through_filters(request, around::leave(request, outcome, 0));
    report(request, &outcome);
    // An error document that is shown does not make the request a success.
    let has_failed = outcome.has_failed();
    let outcome = buffer_file_if_needed(request, explain(request, outcome));
    // Its traceback holds the failed page's names.
    let answered_error = exchange.state.get(py).answered_error.take();
    drop(answered_error);
    release::before_response(exchange, py);
    let outcome =
        if has_failed || outcome.has_failed() { outcome } else { commit(request, outcome) };
    exchange.release_locks(py);
    outcome
}

/// Gives the output filters the whole output now, while their errors still count.
fn pass_through_filters(request: &Bound<Request>, outcome: Outcome) -> Outcome {
    let (py, exchange) = (request.py(), &request.get().exchange);
    if exchange.state.get(py).output_filters.is_empty() {
        return outcome;
    }
    let written = match &outcome {
        Outcome::Done => Ok(()),
        Outcome::File(file) => copy_to_output(request, file),
        Outcome::Status(_) | Outcome::Failed(..) => return outcome,
    };
    outcome_of(request, written.and_then(|()| response::finish_filters(exchange, py)))
}

/// A file goes out by itself only as a whole response with status 200.
fn buffer_file_if_needed(request: &Bound<Request>, outcome: Outcome) -> Outcome {
    let (py, exchange) = (request.py(), &request.get().exchange);
    let is_by_itself =
        !exchange.is_streaming(py) && exchange.state.get(py).status == StatusCode::OK;
    match outcome {
        Outcome::File(file) if !is_by_itself => outcome_of(request, copy_to_output(request, &file)),
        other => other,
    }
}

/// Saves the sessions. If that fails, its error takes the response's place.
fn commit(request: &Bound<Request>, outcome: Outcome) -> Outcome {
    let Err(error) = name_allowed_methods(request).and_then(|()| session::finish_all(request))
    else {
        return outcome;
    };
    let failure = outcome_of(request, Err(error));
    report(request, &failure);
    request.get().exchange.retain_headers(request.py(), |_| false);
    buffer_file_if_needed(request, explain(request, failure))
}

fn name_allowed_methods(request: &Bound<Request>) -> PyResult<()> {
    let (py, exchange) = (request.py(), &request.get().exchange);
    let mut state = exchange.state.get(py);
    let is_wanted = matches!(state.status.as_u16(), 405 | 501) && state.streaming.is_none();
    let Some(methods) = state.allowed_methods.take_if(|_| is_wanted) else { return Ok(()) };
    drop(state);
    exchange.headers_out(py)?.borrow_mut(py).set("Allow".into(), methods)
}

fn send(request: &Bound<Request>, outcome: Outcome, client: &dyn Client) {
    let (py, exchange) = (request.py(), &request.get().exchange);
    let failed =
        |error| report(request, &Outcome::Failed(StatusCode::INTERNAL_SERVER_ERROR, error));
    if exchange.is_streaming(py) {
        stream::end(exchange, py, !outcome.has_failed()).unwrap_or_else(failed);
    } else {
        let with_own_headers = |mut stock: Response<Payload>| {
            let mut own = response::headers(exchange, py);
            own.remove(header::CONTENT_LENGTH);
            stock.headers_mut().extend(own);
            stock
        };
        let whole = match outcome {
            Outcome::Done => response::whole(exchange, py)
                .map_err(failed)
                .unwrap_or_else(|()| plain_response(StatusCode::INTERNAL_SERVER_ERROR)),
            Outcome::File(FileToSend::Static(path)) => {
                with_own_headers(static_file::respond(&path, &exchange.incoming.head))
            }
            Outcome::File(FileToSend::Download(file)) => {
                with_own_headers(static_file::respond_with_download(file, &exchange.incoming.head))
            }
            Outcome::Status(status) | Outcome::Failed(status, _) => {
                with_own_headers(plain_response(status))
            }
        };
        let mut state = exchange.state.get(py);
        (state.status, state.bytes_sent) = (whole.status(), whole.body().len());
        drop(state);
        client.respond(whole);
    }
    exchange.output.get(py).sealed = true;
}
