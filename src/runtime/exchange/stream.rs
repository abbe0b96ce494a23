//! Output on its way out before the request has ended.

use std::sync::Arc;

use bytes::Bytes;
use http::{Method, StatusCode, header};
use pyo3::prelude::*;

use super::request::Request;
use super::response::{describe_output, drain};
use super::state::{Exchange, Streaming};
use super::{current, session};
use crate::compile::codegen::relocate::real_place;
use crate::hooks;
use crate::runtime::errors::ClientGone;
use crate::wire::form_charset::Charsets;
use crate::wire::output::Output;
use crate::wire::response::{has_body, plain_response, with_body};
use crate::wire::{Payload, output};

/// Adds to the output, and sends it once it is full.
pub fn write(request: &Bound<Request>, add: impl FnOnce(&mut Output)) -> PyResult<()> {
    let (py, exchange) = (request.py(), &request.get().exchange);
    let mut output = exchange.output.get(py);
    if output.sealed {
        return exchange.check_open(py);
    }
    add(&mut output);
    let is_full = output.is_full();
    drop(output);
    if is_full { flush(request) } else { Ok(()) }
}

/// Sends what is buffered, and the headers first if they have not gone.
pub fn flush(request: &Bound<Request>) -> PyResult<()> {
    let (py, exchange) = (request.py(), &*request.get().exchange);
    exchange.check_own(py)?;
    let output = exchange.output.get(py);
    if output.sealed || output.is_captured || output.is_held {
        return Ok(());
    }
    drop(output);
    let Some(client) = &exchange.client else { return empty_into_sink(request) };
    if exchange.is_streaming(py) {
        return send_piece(exchange, py, false);
    }
    session::before_streaming(request)?;
    let (mut headers, encoder) = describe_output(exchange, py, true);
    if encoder.is_some() || !exchange.state.get(py).output_filters.is_empty() {
        headers.remove(header::CONTENT_LENGTH);
    }
    let remaining =
        headers.get(header::CONTENT_LENGTH).and_then(|length| length.to_str().ok()?.parse().ok());
    if remaining.is_none() {
        headers.remove(header::CONTENT_LENGTH);
    }
    let too_late = format!(
        "the headers have been sent: output began at {}",
        caller(py).unwrap_or_else(|_| "the end of the request".into())
    );
    let status = exchange.state.get(py).status;
    let mut head = Some(with_body(status, headers, Bytes::new()).map(drop));
    // Headers that are the whole response must wait for the session, like any last byte.
    let withheld = head.take_if(|_| {
        exchange.incoming.head.method == Method::HEAD || !has_body(status) || remaining == Some(0)
    });
    {
        let mut state = exchange.state.get(py);
        for table in state.outgoing_tables() {
            table.borrow_mut(py).locked = Some(too_late.clone());
        }
        state.streaming = Some(Streaming {
            too_late,
            encoder: encoder.map(Arc::new),
            remaining,
            held_back: Vec::new(),
            withheld,
        });
    }
    head.map_or(Ok(()), |head| client.start(head)).map_err(gone)?;
    send_piece(exchange, py, false)
}

fn empty_into_sink(request: &Bound<Request>) -> PyResult<()> {
    let (py, exchange) = (request.py(), &request.get().exchange);
    let sink = exchange.state.get(py).sink.as_ref().map(|sink| sink.clone_ref(py));
    let Some(sink) = sink else { return Ok(()) };
    let (bytes, binary) = exchange.output.get(py).take();
    // The sink is its giver's code, which may write to the giver's page.
    let giver = current::outer_of(py, request.get());
    let _serving = giver.map(|giver| current::serving(giver.bind(py))).transpose()?;
    sink.call1(py, (output::decode(&bytes, &binary, &Charsets::default()),)).map(drop)
}

fn send_piece(exchange: &Exchange, py: Python, last: bool) -> PyResult<()> {
    let encoder =
        exchange.state.get(py).streaming.as_ref().and_then(|streaming| streaming.encoder.clone());
    let mut piece = drain(exchange, py, encoder.as_deref(), last)?;
    {
        let mut state = exchange.state.get(py);
        state.bytes_sent += piece.len() as u64;
        let Some(streaming) =
            state.streaming.as_mut().filter(|streaming| streaming.withheld.is_none())
        else {
            return Ok(());
        };
        if let Some(remaining) = &mut streaming.remaining {
            piece.truncate(usize::try_from(*remaining).unwrap_or(usize::MAX));
            *remaining -= piece.len() as u64;
            // With a promised length the client is done at the last byte, so that one waits.
            if *remaining == 0 {
                streaming.held_back.extend(piece.pop());
            }
        }
        if last {
            piece.append(&mut streaming.held_back);
        }
    }
    match &exchange.client {
        Some(client) if !piece.is_empty() => py.detach(|| client.send(piece.into())).map_err(gone),
        _ => Ok(()),
    }
}

/// Ends a response that has started to stream.
pub fn end(exchange: &Exchange, py: Python, complete: bool) -> PyResult<()> {
    let Some(client) = &exchange.client else { return Ok(()) };
    let sent = if complete { send_piece(exchange, py, true) } else { Ok(()) };
    let complete = complete && sent.is_ok();
    let withheld =
        exchange.state.get(py).streaming.as_mut().and_then(|streaming| streaming.withheld.take());
    match withheld {
        Some(mut head) if complete => {
            let length = exchange.state.get(py).bytes_sent;
            if length > 0 && has_body(head.status()) {
                head.headers_mut().entry(header::CONTENT_LENGTH).or_insert(length.into());
            }
            client.respond(head.map(|()| Payload::Bytes(Bytes::new())))
        }
        Some(_) => client.respond(plain_response(StatusCode::INTERNAL_SERVER_ERROR)),
        None => client.end(complete),
    }
    sent
}

fn gone(error: std::io::Error) -> PyErr {
    ClientGone::new_err(format!("the client has stopped reading: {error}"))
}

/// The file and line of the site's code that is running.
fn caller(py: Python) -> PyResult<String> {
    let mut frame = hooks::SYS.get(py)?.call_method0("_getframe")?;
    while frame
        .getattr("f_globals")?
        .call_method1("get", ("__name__", ""))?
        .str()?
        .to_str()?
        .starts_with("pspages.")
    {
        frame = frame.getattr("f_back")?;
    }
    let (file, line) =
        real_place(&frame.getattr("f_code")?, frame.getattr("f_lineno")?.extract()?)?;
    Ok(format!("{file}:{line}"))
}
