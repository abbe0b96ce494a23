//! Handlers and filters that psp.toml names, and that cannot be found.

use pyo3::prelude::*;

use crate::hooks;
use crate::site::{Site, settings};
use crate::syntax::{Diagnostic, Source, Span, Warning, decode};

/// Warns of handlers that cannot be found. No error: one may be installed just where the site runs.
pub fn warnings(py: Python, site: &Site) -> PyResult<Vec<Diagnostic>> {
    let mut handlers = site.handlers();
    // Any module will do for `globals`, so it asks for no function.
    let globals = site.settings.globals.iter();
    handlers.extend(globals.map(|module| (module.0.as_str(), site.root().into(), "")));
    if handlers.is_empty() {
        return Ok(Vec::new());
    }
    let path = site.root().join(settings::FILE_NAME);
    let source = decode::unicode(&path, &std::fs::read(&path).unwrap_or_default());
    let source = source.unwrap_or_else(|_| Source::new(path, ""));
    let missing = hooks::MISSING_HANDLERS
        .call(py, (site.root().as_os_str(), &site.settings.python_path.0, handlers))?;
    let warnings = missing.try_iter()?.map(|found| {
        let (handler, cause): (String, String) = found?.extract()?;
        let quoted = ['"', '\'']
            .iter()
            .find_map(|quote| source.text.find(&format!("{quote}{handler}{quote}")));
        let span = quoted.map_or(Span::default(), |at| Span::new(at, at + handler.len() + 2));
        Ok(source.warning(
            Warning::MissingHandler,
            span,
            format!("`{handler}` cannot be found: {cause}"),
        ))
    });
    warnings.collect()
}
