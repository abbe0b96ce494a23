//! Names that nothing defines. Where that cannot be known, it says nothing.

use std::collections::{BTreeSet, HashMap, HashSet};
use std::convert::Infallible;
use std::path::Path;
use std::time::Duration;

use pyo3::prelude::*;

use crate::compile::{Files, Input, Loader, MAX_WARNINGS, Options, Owner, Program, Uses};
use crate::site::files::{has_extension, walk};
use crate::site::private;
use crate::site::routing::router;
use crate::site::{Phase, Site, Stamp, Target, Visitor, url};
use crate::syntax::decode::lenient;
use crate::syntax::{Diagnostic, Warning};
use crate::{compile, hooks};

type Known = BTreeSet<String>;

pub fn warnings(
    py: Python,
    site: &Site,
    files: &Files,
    uses: &Uses,
    loader: &mut dyn Loader,
) -> Vec<Diagnostic> {
    let page = &files[0].source.path;
    let given: Known =
        hooks::GIVEN_NAMES.get(py).and_then(|names| names.extract()).unwrap_or_default();
    let mut known = HashMap::new();
    let suspects =
        uses.unresolved.iter().filter(|one| one.owner != Owner::Page || !given.contains(&one.name));
    let warnings = suspects.filter_map(|one| {
        let names = known.entry(&one.owner).or_insert_with(|| match &one.owner {
            Owner::Page => {
                Some(uses.defined.as_ref().filter(|_| is_requested(site, page))? | &given)
            }
            Owner::Module(name) => of_module(py, &site.module_file(page, name)?),
            Owner::Imported(path) => Some(&of_imported(site, path, loader)? | &given),
        });
        let names = names
            .as_ref()
            .filter(|names| !names.contains(&one.name) && !may_be_planted(site, &one.name))?;
        let problem = match &one.owner {
            Owner::Page => format!("nothing defines `{}`", one.name),
            Owner::Module(module) => format!("{module}.py has no `{}`", one.name),
            Owner::Imported(path) => {
                format!("{} has no `{}`", path.file_name()?.display(), one.name)
            }
        };
        let advice = nearest(&one.name, names, &given)
            .map_or(String::new(), |name| format!("; did you mean `{name}`?"));
        Some(files[one.file].source.warning(Warning::UndefinedName, one.span, problem + &advice))
    });
    warnings.take(MAX_WARNINGS).collect()
}

/// Of two that are as near, the site's own.
fn nearest<'a>(name: &str, names: &'a Known, given: &Known) -> Option<&'a String> {
    // The distance is dear, and at least the number of one name's characters that the other lacks.
    let lacking = |one: &str, other: &str| one.chars().filter(|&it| !other.contains(it)).count();
    let ranked = names
        .iter()
        .filter(|other| lacking(name, other).max(lacking(other, name)) <= name.len() / 3)
        .map(|other| (strsim::damerau_levenshtein(name, other), given.contains(other), other));
    ranked.min().filter(|(distance, ..)| *distance <= name.len() / 3).map(|(.., other)| other)
}

/// Whether only visitors run the page, so that nobody gives it variables.
fn is_requested(site: &Site, page: &Path) -> bool {
    let Ok(Some(path)) = site.direct_url(page) else { return false };
    let route = router::route(site, &url::encode_path(&path), Visitor::Client);
    let handlers = site.rules(&route.locations).handlers(Phase::Content);
    route.target == Target::Page
        && handlers.is_none_or(|(names, _)| names == ["mod_python.psp"])
        && private::is_used_as_page(site, &page.file_name().unwrap_or_default().to_string_lossy())
            .is_ok_and(|is_used| !is_used)
}

fn of_module(py: Python, file: &Path) -> Option<Known> {
    let bytes = Stamp::bytes_of(file).ok()?;
    compile::compile_module(py, file, &bytes).ok()?;
    compile::module_names(&lenient(&bytes))
}

fn of_imported(site: &Site, file: &Path, loader: &mut dyn Loader) -> Option<Known> {
    let options = Options { lint: true, ..site.options() };
    let files = Files::load(Input::File(file), &options, loader).ok()?;
    Program::new(&files, &options).ok()?.uses.defined
}

/// Whether the site's code may put the name in the built-ins or in a module, from outside.
fn may_be_planted(site: &Site, name: &str) -> bool {
    const INSTALLED_BY_GETTEXT: [&str; 5] = ["_", "gettext", "ngettext", "pgettext", "npgettext"];
    let search = || {
        let files = walk(site.root()).flatten().map(walkdir::DirEntry::into_path);
        let code = files.filter(|file| site.is_page(file) || has_extension(file, &["py", "inc"]));
        let mut names = HashSet::new();
        for bytes in code.filter_map(|file| Stamp::bytes_of(&file).ok()) {
            let text = lenient(&bytes);
            let assigned = text.split('=').filter_map(|before| before.trim_end().rsplit_once('.'));
            let attributes = assigned.map(|(_, attribute)| attribute);
            names.extend(
                attributes.filter(|name| !name.contains(char::is_whitespace)).map(str::to_owned),
            );
            if text.contains("install(") {
                names.extend(INSTALLED_BY_GETTEXT.map(str::to_owned));
            }
        }
        Ok::<_, Infallible>((names, Duration::from_secs(5)))
    };
    let Ok(is_planted) = site.planted.read(search, |names| names.contains(name));
    is_planted
}
