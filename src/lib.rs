//! Python Server Pages: a template engine and page server, as the native module of `pspages`.
//!
//! The supported interface is the Python package and the `psp` command. This crate's items are
//! public for its tests and benchmarks only. Each module uses only those declared before it.

pub mod log;

pub mod syntax;

pub mod compile;

pub mod site;

pub mod session;

pub mod runtime;

pub mod server;

pub mod cli;

use pyo3::prelude::*;

#[pymodule(gil_used = true)]
fn _native(module: &Bound<PyModule>) -> PyResult<()> {
    module.add("__version__", env!("CARGO_PKG_VERSION"))?;
    module.add_class::<site::Stamp>()?;
    module.add_function(wrap_pyfunction!(cli::main, module)?)?;
    module.add_function(wrap_pyfunction!(compile::python2::python2_hint, module)?)?;
    module.add_function(wrap_pyfunction!(compile::relocate::real_place, module)?)?;
    module.add_function(wrap_pyfunction!(site::page_python, module)?)?;
    module.add_function(wrap_pyfunction!(site::survey::examine, module)?)?;
    runtime::register(module)
}
