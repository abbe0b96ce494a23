//! What an error document may see of a request that `csrf` refuses.

use std::sync::Arc;

use pyo3::prelude::*;

use super::state::{Exchange, Forgery, Posted};

/// Makes the request a GET without a body, for every URL that it is redirected to from now on.
pub fn disarm(exchange: &Exchange, py: Python) -> PyResult<()> {
    exchange.replace(py, |state| &mut state.form, None)?;
    exchange.replace(py, |state| &mut state.assigned_form, None)?;
    let is_about_body = |name: &str| {
        let name = name.to_ascii_lowercase();
        name.starts_with("content-") || name == "transfer-encoding"
    };
    exchange.headers_in(py)?.borrow_mut(py).entries.retain(|(name, _)| !is_about_body(name));
    let mut state = exchange.state.get(py);
    state.forgery = Forgery::Disarmed;
    (state.body, state.body_position) = (Some(Ok(Arc::default())), 0);
    let posted = std::mem::replace(&mut state.posted, Posted::Parsed(Vec::new()));
    drop((state, posted));
    Ok(())
}
