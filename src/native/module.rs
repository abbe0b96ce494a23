//! What the module holds.

use pyo3::prelude::*;

use super::page::PageHandle;
use super::template::TemplatePage;
use super::{functions, imports, mapped, wsgi};
use crate::runtime::App;
use crate::runtime::errors::{Refused, SERVER_RETURN};
use crate::runtime::exchange::Request;
use crate::runtime::exchange::session::Session;
use crate::runtime::page::writer;
use crate::runtime::table::Table;
use crate::site::Stamp;

#[pymodule(gil_used = true)]
fn _native(module: &Bound<PyModule>) -> PyResult<()> {
    let py = module.py();
    module.add("__version__", env!("CARGO_PKG_VERSION"))?;
    module.add("SERVER_RETURN", py.get_type::<SERVER_RETURN>())?;
    module.add("Refused", py.get_type::<Refused>())?;
    module.add_class::<App>()?;
    module.add_class::<imports::KnownImports>()?;
    module.add_class::<PageHandle>()?;
    module.add_class::<TemplatePage>()?;
    module.add_class::<Request>()?;
    module.add_class::<Session>()?;
    module.add_class::<Stamp>()?;
    module.add_class::<Table>()?;
    module.add_function(wrap_pyfunction!(imports::hook_imports, module)?)?;
    module.add_function(wrap_pyfunction!(imports::imported_module, module)?)?;
    module.add_function(wrap_pyfunction!(mapped::page_python, module)?)?;
    module.add_function(wrap_pyfunction!(mapped::code_lines, module)?)?;
    module.add_function(wrap_pyfunction!(mapped::measure_coverage, module)?)?;
    module.add_function(wrap_pyfunction!(wsgi::serve_wsgi, module)?)?;
    for (name, function) in writer::NAMES.iter().zip(writer::functions(py)?) {
        module.add(name, function)?;
    }
    super::apache::register(module)?;
    functions::register(module)
}
