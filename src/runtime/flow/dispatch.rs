//! Takes one URL through its handlers to its page or file.

use http::StatusCode;
use pyo3::prelude::*;

use super::phases::{run_all, run_first};
use super::{around, guards, respond};
use crate::runtime::errors::{SERVER_RETURN, integer_argument};
use crate::runtime::exchange::{Request, filters};
use crate::site::private;
use crate::site::{Direction, Phase, Target};

pub(super) fn dispatch(request: &Bound<Request>) -> PyResult<()> {
    let (py, this) = (request.py(), request.get());
    let route = &this.route;
    if route.checks_origin {
        guards::check_origin(request)?;
    }
    if !route.has_handlers {
        return respond::with_target(request, &route.target, &route.file);
    }
    let guessed = *route.memo.guessed_type.get_or_init(|| {
        let is_public = !private::has_source_name(this.site(), &route.file);
        mime_guess::from_path(&route.file).first_raw().filter(|_| is_public)
    });
    this.exchange.state.get(py).guessed_type = guessed;
    let Err(error) = run_phases(request) else { return Ok(()) };
    let is_unauthorized = error.is_instance_of::<SERVER_RETURN>(py)
        && integer_argument(py, &error, 0) == Some(StatusCode::UNAUTHORIZED.as_u16().into());
    if is_unauthorized && !this.exchange.is_streaming(py) {
        guards::ask_for_password(request)?;
    }
    Err(error)
}

fn run_phases(request: &Bound<Request>) -> PyResult<()> {
    let (py, this) = (request.py(), request.get());
    guards::admit(request)?;
    around::enter(request, &this.route.all_locations)?;
    run_first(request, Phase::Type)?;
    run_all(request, Phase::Fixup)?;
    // What is included passes through the filters of the document around it.
    if !this.is_included() {
        for name in this.with_rules(py, |rules| rules.list(|location| &location.filters).to_vec()) {
            filters::add(request, &name, &Direction::BOTH)?;
        }
    }
    let is_settled = matches!(this.route.target, Target::Redirect(..) | Target::PageSource);
    if !is_settled && run_all(request, Phase::Content)? {
        return Ok(());
    }
    this.enter_phase(py, Phase::Content);
    respond::by_default(request)
}
