//! The request's body, fetched and filtered on first use.

use std::sync::Arc;

use http::StatusCode;
use pyo3::prelude::*;

use super::state::Exchange;
use crate::runtime::errors::refused;
use crate::wire::body::Spool;

pub fn whole_body(exchange: &Exchange, py: Python) -> PyResult<Arc<Spool>> {
    exchange.check_open(py)?;
    let known = exchange.state.get(py).body.clone();
    let body = match known {
        Some(body) => body,
        None => {
            exchange.check_own(py)?;
            let client = exchange.client.as_ref();
            let mut body = client.map_or(Ok(Spool::default()), |one| py.detach(|| one.body()));
            let filters = std::mem::take(&mut exchange.state.get(py).input_filters);
            if let (Ok(raw), false) = (&body, filters.is_empty()) {
                // Should a filter fail, nobody gets the body unfiltered.
                exchange.state.get(py).body = Some(Err(StatusCode::INTERNAL_SERVER_ERROR));
                let mut filtered = Spool::default();
                for chunk in raw.chunks() {
                    filtered.push(&filters.apply(py, chunk?, false)?)?;
                }
                filtered.push(&filters.apply(py, Vec::new(), true)?)?;
                body = Ok(filtered);
            }
            exchange.state.get(py).body.insert(body.map(Arc::new)).clone()
        }
    };
    body.map_err(|status| refused(status, "the request body could not be read"))
}

/// The next part of the body, which `read` takes from the spool at the given position.
pub fn read_body(
    exchange: &Exchange,
    py: Python,
    read: impl FnOnce(&Spool, u64) -> std::io::Result<Vec<u8>>,
) -> PyResult<Vec<u8>> {
    let body = whole_body(exchange, py)?;
    let mut state = exchange.state.get(py);
    let bytes = read(&body, state.body_position)?;
    state.body_position += bytes.len() as u64;
    Ok(bytes)
}
