//! Everything that there is to say of one page, for `psp check` and for editors.

use std::collections::{BTreeSet, HashSet};
use std::path::{Path, PathBuf};

use pyo3::prelude::*;

use super::rules::undefined;
use crate::compile;
use crate::compile::{Compiled, File, Files, Input, Loader, Options};
use crate::site::Site;
use crate::site::routing::parameters;
use crate::syntax::tree::{Node, all_nodes};
use crate::syntax::{Diagnostic, Warning};

/// Compiles a page. Its `warnings` also have the errors in the files that it imports.
pub fn page(
    py: Python,
    site: &Site,
    path: &Path,
    loader: &mut dyn Loader,
) -> Result<Compiled, Diagnostic> {
    let (mut compiled, mut waiting) = by_itself(py, site, path, loader)?;
    let mut seen = HashSet::from([path.to_owned()]);
    while let Some(imported) = waiting.pop_first() {
        if !seen.insert(imported.clone()) {
            continue;
        }
        match by_itself(py, site, &imported, loader) {
            Ok((other, its_imports)) => {
                compiled.warnings.extend(other.warnings);
                waiting.extend(its_imports);
            }
            Err(error) => compiled.warnings.push(error),
        }
    }
    compiled.warnings.extend(clash_of_parameters(site, path));
    Ok(compiled)
}

/// Also returns the files that the page imports.
fn by_itself(
    py: Python,
    site: &Site,
    path: &Path,
    loader: &mut dyn Loader,
) -> Result<(Compiled, BTreeSet<PathBuf>), Diagnostic> {
    let options = Options { lint: true, ..site.options() };
    let files = Files::load(Input::File(path), &options, loader)?;
    let (mut compiled, _) = compile::compile(py, &files, &options)?;
    let undefined = undefined::warnings(py, site, &files, &compiled.uses, loader);
    let more = undefined.into_iter().chain(raw_imports(&files, &options, loader));
    compiled.warnings.extend(more.filter(|one| !files.silences(one, &options)));
    Ok((compiled, files.iter().flat_map(|file| file.imported.values().cloned()).collect()))
}

/// An imported file has settings of its own, which is easily missed while a site changes syntax.
fn raw_imports(files: &Files, options: &Options, loader: &mut dyn Loader) -> Vec<Diagnostic> {
    let escapes =
        |file: &File| file.directives.autoescape.or(options.autoescape).unwrap_or(file.is_modern);
    let mut echoes_raw = |path: &Path| {
        let imported = Files::load(Input::File(path), options, loader);
        imported.is_ok_and(|files| {
            let has_echo = all_nodes(&files[0].nodes)
                .any(|node| matches!(node, Node::Echo(echo) if !echo.always_escaped));
            has_echo && !escapes(&files[0]) && files[0].directives.autoescape.is_none()
        })
    };
    let message = "`<%= %>` does not escape in this file; give it `<%@ page syntax=\"modern\" %>`";
    let imports = files
        .iter()
        .filter(|file| escapes(file))
        .flat_map(|file| file.directives.imports.iter().map(move |&name| (file, name)));
    let raw = imports.filter(|(file, name)| echoes_raw(&file.imported[&name.start]));
    raw.map(|(file, name)| file.source.warning(Warning::Unescaped, name, message)).collect()
}

fn clash_of_parameters(site: &Site, page: &Path) -> Option<Diagnostic> {
    let is_parameter = |path: &&Path| {
        path.file_name().and_then(|name| parameters::name_in(name.to_str()?)).is_some()
    };
    let mut named = page.ancestors().filter(|_| site.settings.clean_urls).filter(is_parameter);
    named.find_map(|path| {
        Some(Diagnostic::about(
            path,
            parameters::in_folder(site, path.parent()?).err()?.to_string(),
        ))
    })
}
