//! Finds filters by name, and puts them to work on a request.

use std::sync::Arc;

use pyo3::exceptions::PyValueError;
use pyo3::prelude::*;
use pyo3::types::PyString;

use super::request::Request;
use crate::hooks;
use crate::runtime::handler::Handler;
use crate::site::Direction;

pub fn register(request: &Bound<Request>, name: &str, direction: Direction, handler: Arc<Handler>) {
    request.get().view.get(request.py()).filters.push((name.into(), direction, handler));
}

/// Applies a filter in those of the directions that it is known for.
pub fn add(request: &Bound<Request>, name: &str, directions: &[Direction]) -> PyResult<()> {
    let (py, exchange) = (request.py(), &request.get().exchange);
    exchange.check_open(py)?;
    // Apache's own filter, whose work is always done.
    let mut is_known = name.eq_ignore_ascii_case("CONTENT_LENGTH");
    for &direction in directions {
        let Some(handler) = find(request, name, direction) else { continue };
        is_known = true;
        if exchange.state.get(py).filters(direction).has(name) {
            continue;
        }
        let function = handler.function(request, direction.function())?;
        let is_input = direction == Direction::Input;
        let filter =
            hooks::START_FILTER.call(py, (request, name, &handler.target, function, is_input))?;
        exchange.state.get(py).filters(direction).push(name, filter.unbind());
    }
    if is_known {
        return Ok(());
    }
    let quoted = PyString::new(py, name).repr()?;
    Err(PyValueError::new_err(format!("no filter named {quoted} is registered")))
}

fn find(request: &Bound<Request>, name: &str, direction: Direction) -> Option<Arc<Handler>> {
    let (py, this) = (request.py(), request.get());
    let is_wanted = |(known, way, _): &&(String, Direction, Arc<Handler>)| {
        *way == direction && known.eq_ignore_ascii_case(name)
    };
    let registered = this.view.get(py).filters.iter().rfind(is_wanted).map(|it| it.2.clone());
    registered.or_else(|| {
        this.with_rules(py, |rules| {
            let (handler, location) = rules.filter(name, direction)?;
            Some(this.configured(py, handler, location))
        })
    })
}
