//! What a page sees, and the one way that every request takes.
//!
//! An [`Exchange`](exchange::Exchange) owns the body, the form, the session locks and the output.
//! Handlers, nested pages, error pages and internal redirects borrow it through `req`.

mod app;
mod append;
pub mod body;
mod cell;
mod charset;
mod client;
mod current;
pub mod errors;
mod exchange;
mod explain;
mod form;
mod globals;
mod imports;
mod multipart;
mod outcome;
mod output;
mod page;
mod pipeline;
mod redirect;
mod render;
mod request;
mod response;
mod session_store;
pub mod static_file;
mod table;
mod writer;
mod wsgi;

use pyo3::prelude::*;

pub use app::{App, session_address};
pub use client::{Client, Connection, Incoming, Payload, Tls};
pub use pipeline::{needs_python, serve};
pub use render::{Rendered, render};
pub use response::{plain_response, unavailable};

/// Adds the runtime's classes and functions to the native module.
pub fn register(module: &Bound<PyModule>) -> PyResult<()> {
    module.add_class::<App>()?;
    module.add_class::<page::Page>()?;
    module.add_class::<request::Request>()?;
    module.add_class::<session_store::SessionStore>()?;
    module.add_class::<table::Table>()?;
    module.add_function(wrap_pyfunction!(form::parse_query, module)?)?;
    module.add_function(wrap_pyfunction!(imports::hook_imports, module)?)?;
    module.add_function(wrap_pyfunction!(multipart::parse_header, module)?)?;
    module.add_function(wrap_pyfunction!(current::current_request, module)?)?;
    module.add_function(wrap_pyfunction!(current::log, module)?)?;
    module.add_function(wrap_pyfunction!(wsgi::serve_wsgi, module)?)?;
    module.add_function(wrap_pyfunction!(writer::escape, module)?)?;
    for (name, function) in writer::NAMES.iter().zip(writer::functions(module.py())?) {
        module.add(name, function)?;
    }
    errors::register(module)
}
