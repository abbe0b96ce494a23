//! The namespace that a page runs in, new for each run.

use pyo3::intern;
use pyo3::prelude::*;
use pyo3::types::PyDict;

use super::writer;
use crate::hooks;
use crate::runtime::App;
use crate::runtime::exchange::Request;
use crate::site::Page;

/// Site code has this among its globals, which sends its `import` statements to the site.
pub const IMPORTER: &str = "__psp_importer__";

/// The globals of a page that names `session`: looking the name up is what opens it.
#[pyclass(frozen, extends = PyDict, name = "globals", module = "pspages._native")]
pub struct SessionGlobals {
    pub request: Py<Request>,
    /// The built-ins, where the page cannot tell. Answering for them saves an exception per `len`.
    pub builtins: Option<Py<PyDict>>,
}

/// Makes a page's globals. `req` is what the page writes to, and `request` the real one behind it.
/// Also returns the page's `psp`, if it has one.
pub fn new<'py>(
    page: &Page,
    req: &Bound<'py, PyAny>,
    request: &Bound<'py, Request>,
) -> PyResult<(Bound<'py, PyDict>, Option<Bound<'py, PyAny>>)> {
    let py = req.py();
    let (needs, optimized) = (page.compiled.needs, page.compiled.optimized);
    let usual = usual_names(py, page)?;
    let globals = if needs.session {
        let builtins =
            usual.as_any().get_item(intern!(py, "__builtins__"))?.cast_into::<PyDict>()?;
        let lazy = SessionGlobals {
            request: request.clone().unbind(),
            builtins: optimized.then(|| builtins.unbind()),
        };
        let globals = Bound::new(py, lazy)?.into_super();
        globals.update(usual.as_mapping())?;
        globals
    } else {
        usual.copy()?
    };
    let route = &request.get().route;
    globals.set_item(intern!(py, "req"), req)?;
    let file_name = route.memo.file_name.get_or_init(|| {
        let Ok(name) = route.file.as_os_str().into_pyobject(py);
        name.unbind()
    });
    globals.set_item(intern!(py, "__file__"), file_name)?;
    if needs.imports || needs.mod_python {
        globals.set_item(intern!(py, IMPORTER), importer(page, request)?)?;
    }
    for (is_needed, name) in
        [(needs.form, intern!(py, "form")), (needs.session_at_once, intern!(py, "session"))]
    {
        if is_needed {
            globals.set_item(
                name,
                req.getattr_opt(name)?.map_or_else(|| request.getattr(name), Ok)?,
            )?;
        }
    }
    let psp = needs.psp.then(|| hooks::PSP_INTERFACE.call(py, (req, page.path.as_os_str())));
    let psp = psp.transpose()?;
    psp.iter().try_for_each(|psp| globals.set_item(intern!(py, "psp"), psp))?;
    add_shared_names(&globals, req, request)?;
    Ok((globals, psp))
}

/// The names that each run of a page starts with a copy of.
fn usual_names<'a, 'py: 'a>(py: Python<'py>, page: &'a Page) -> PyResult<&'a Bound<'py, PyDict>> {
    if let Some(known) = page.usual_names.get() {
        return Ok(known.bind(py));
    }
    let (needs, optimized) = (page.compiled.needs, page.compiled.optimized);
    let names = hooks::PAGE_NAMES.get(py)?.cast::<PyDict>()?.copy()?;
    if !optimized {
        let mut functions = writer::NAMES.iter().zip(writer::functions(py)?);
        functions.try_for_each(|(name, function)| names.set_item(name, function))?;
    }
    if needs.mod_python {
        names.update(hooks::MOD_PYTHON_NAMES.get(py)?.cast::<PyDict>()?.as_mapping())?;
    }
    if needs.components {
        names.update(hooks::COMPONENT_NAMES.get(py)?.cast::<PyDict>()?.as_mapping())?;
    }
    Ok(page.usual_names.get_or_init(|| names.unbind()).bind(py))
}

/// Adds the names of the `globals` setting, and then an `Environment`'s.
fn add_shared_names(
    globals: &Bound<PyDict>,
    req: &Bound<PyAny>,
    request: &Bound<Request>,
) -> PyResult<()> {
    let (py, exchange) = (req.py(), &request.get().exchange);
    if let Some(names) = App::globals(exchange.app.bind(py))? {
        globals.update(names.as_mapping())?;
    }
    let shared = exchange.state.get(py).shared_names.as_ref().map(|names| names.bind(py).clone());
    let Some(shared) = shared else { return Ok(()) };
    globals.update(shared.as_mapping())?;
    globals.set_item(intern!(py, "req"), req)
}

/// The importer of the page's folder, or for a page in no file, of the requested file's folder.
fn importer<'py>(page: &Page, request: &Bound<'py, Request>) -> PyResult<Bound<'py, PyAny>> {
    let (py, Request { exchange, route, .. }) = (request.py(), request.get());
    if let Some(known) = page.importer.get() {
        return Ok(known.bind(py).clone());
    }
    let own_folder = page.path.parent().filter(|folder| folder.is_absolute());
    let folder = own_folder.or(route.file.parent()).map(|folder| folder.as_os_str());
    let app = exchange.app.get().has_modules.then_some(&exchange.app);
    let importer = hooks::IMPORT_SCOPE.call(py, (app, folder))?;
    if own_folder.is_some() {
        page.importer.get_or_init(|| importer.clone().unbind());
    }
    Ok(importer)
}
