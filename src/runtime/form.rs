//! Query strings and posted forms.

use http::{Method, StatusCode, header};
use percent_encoding::percent_decode;
use pyo3::prelude::*;
use pyo3::types::PyList;

use super::errors::refuse;
use super::exchange::Exchange;
use super::multipart::{self, parse_header};
use super::table::latin1;
use crate::syntax::decode::lenient;

const URLENCODED: &str = "application/x-www-form-urlencoded";

/// Splits at `&` and, as mod_python does, at `;`.
fn pairs(encoded: &[u8]) -> impl Iterator<Item = (&[u8], &[u8])> {
    encoded.split(|byte| matches!(byte, b'&' | b';')).filter(|pair| !pair.is_empty()).map(|pair| {
        match memchr::memchr(b'=', pair) {
            Some(equals) => (&pair[..equals], &pair[equals + 1..]),
            None => (pair, &[][..]),
        }
    })
}

fn decode(encoded: &[u8]) -> String {
    let spaced: Vec<_> =
        encoded.iter().map(|&byte| if byte == b'+' { b' ' } else { byte }).collect();
    lenient(&std::borrow::Cow::from(percent_decode(&spaced))).into_owned()
}

fn fields<'py>(py: Python<'py>, encoded: &[u8], limit: usize) -> PyResult<Bound<'py, PyList>> {
    if pairs(encoded).nth(limit).is_some() {
        return Err(too_large("form_fields"));
    }
    PyList::new(
        py,
        pairs(encoded).map(|(name, value)| (decode(name), decode(value))).collect::<Vec<_>>(),
    )
}

pub fn too_large(limit: &str) -> PyErr {
    refuse(StatusCode::PAYLOAD_TOO_LARGE, format_args!("the form is over `{limit}` in [limits]"))
}

/// The names and values in a query string, blank ones included.
#[pyfunction]
pub fn parse_query<'py>(py: Python<'py>, query: &[u8]) -> PyResult<Bound<'py, PyList>> {
    fields(py, query, usize::MAX)
}

/// `(name, value)` for each field of the body, and `(name, value, (filename, file, headers))` for each part
/// of a multipart one. `already` is the number of fields in the query.
pub fn posted_fields<'py>(
    exchange: &Exchange,
    open_part: &Bound<'py, PyAny>,
    already: usize,
) -> PyResult<Bound<'py, PyList>> {
    let py = open_part.py();
    let head = &exchange.incoming.head;
    let mut limits = exchange.app.get().site.settings.limits;
    limits.form_fields =
        limits.form_fields.checked_sub(already as u32).ok_or_else(|| too_large("form_fields"))?;
    let (kind, parameters) = parse_header(
        &head
            .headers
            .get(header::CONTENT_TYPE)
            .map_or(URLENCODED.into(), |kind| latin1(kind.as_bytes())),
    );
    match kind.as_str() {
        _ if head.method != Method::POST => Ok(PyList::empty(py)),
        URLENCODED => {
            let declared = head
                .headers
                .get(header::CONTENT_LENGTH)
                .and_then(|length| length.to_str().ok()?.parse().ok());
            if declared > Some(limits.form_data.0) || exchange.body(py)?.len() > limits.form_data.0
            {
                return Err(too_large("form_data"));
            }
            fields(py, &exchange.body(py)?.read(0, usize::MAX)?, limits.form_fields as usize)
        }
        "multipart/form-data" => {
            let boundary = parameters.get("boundary").filter(|boundary| !boundary.is_empty());
            let boundary = boundary.ok_or_else(|| multipart::malformed("it has no boundary"))?;
            multipart::parts(&*exchange.body(py)?, boundary, &limits, open_part)
        }
        _ => Ok(PyList::empty(py)),
    }
}
