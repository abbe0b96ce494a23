//! Names with brackets, which under `clean_urls` are meant as parameters.

use std::path::Path;

use crate::site::Site;
use crate::site::routing::parameters::{self, Name};
use crate::syntax::{Diagnostic, Warning};

const FORMS: &str =
    "a parameter is written [id].psp, [id].json.psp or [...rest].psp, and a folder [id]";

/// An error if the page, or a folder above it, answers the same URLs as another.
pub fn clash(site: &Site, page: &Path) -> Option<Diagnostic> {
    let is_parameter =
        |path: &&Path| path.file_name().and_then(|it| Name::parse(it.to_str()?)).is_some();
    let mut named = page.ancestors().filter(|_| site.settings.clean_urls).filter(is_parameter);
    named.find_map(|path| {
        let clash = parameters::in_folder(site, path.parent()?).err()?;
        Some(Diagnostic::about(path, clash.to_string()))
    })
}

/// A warning for a page or a folder whose name looks as if it had a parameter, and has none.
pub fn lookalike(site: &Site, path: &Path) -> Option<Diagnostic> {
    let written = path.file_name()?.to_str().filter(|name| name.contains(['[', ']']))?;
    let name = Name::parse(written);
    let is_stray = match path.is_dir() {
        true => !name.is_some_and(Name::routes_as_folder),
        false => site.is_page(path) && !name.is_some_and(Name::routes_as_page),
    };
    (site.settings.clean_urls && is_stray).then(|| {
        let message = format!("the brackets in `{written}` make no parameter");
        Diagnostic::warning_about(Warning::BracketName, path, message).with_note(FORMS)
    })
}
