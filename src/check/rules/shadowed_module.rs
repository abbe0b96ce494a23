//! A site's module that takes the place of a standard one for the whole process.

use std::collections::BTreeSet;

use pyo3::prelude::*;

use crate::compile::tidy;
use crate::hooks;
use crate::site::Site;
use crate::site::settings::Imports;
use crate::syntax::{Diagnostic, Warning};

pub fn warnings(py: Python, site: &Site) -> PyResult<Vec<Diagnostic>> {
    if site.settings.imports != Imports::Python {
        return Ok(Vec::new());
    }
    let standard: BTreeSet<String> =
        hooks::SYS.get(py)?.getattr("stdlib_module_names")?.extract()?;
    let listed = site.settings.python_path.iter().map(|folder| tidy(&site.root().join(folder)));
    let mut found = Vec::new();
    for folder in listed.chain([site.root().to_owned()]).collect::<BTreeSet<_>>() {
        for name in &standard {
            let files = [format!("{name}/__init__.py"), format!("{name}.py")];
            let file = files.into_iter().map(|it| folder.join(it)).find(|file| file.is_file());
            let message = format!(
                "`{name}` is also a standard module, so `import {name}` may give either, in the \
                 site and in every library; rename this one"
            );
            found.extend(
                file.map(|it| Diagnostic::warning_about(Warning::ShadowedModule, &it, message)),
            );
        }
    }
    Ok(found)
}
