//! Names that nothing defines. Where that cannot be known, it says nothing.

use std::collections::{BTreeSet, HashMap};
use std::path::{Path, PathBuf};

use pyo3::prelude::*;

use super::uses::{Owner, Uses, module_names};
use crate::compile::{self, Files, MAX_WARNINGS};
use crate::hooks;
use crate::site::routing::router;
use crate::site::{Phase, Requester, Site, Stamp, Target, private, url};
use crate::syntax::decode::lenient;
use crate::syntax::{Diagnostic, Warning};

/// All the top-level names of a page or a module.
pub type Names = BTreeSet<String>;

/// Warns of undefined names. `names_of` gives `None` where an owner's names cannot be known.
/// `is_assigned` tells a name that other code may put in from outside.
pub fn warnings(
    py: Python,
    files: &Files,
    uses: &Uses,
    mut names_of: impl FnMut(&Owner) -> Option<Names>,
    is_assigned: impl Fn(&str) -> bool,
) -> Vec<Diagnostic> {
    let given: Names =
        hooks::GIVEN_NAMES.get(py).and_then(|names| names.extract()).unwrap_or_default();
    let mut known = HashMap::new();
    let suspects =
        uses.unresolved.iter().filter(|one| one.owner != Owner::Page || !given.contains(&one.name));
    let warnings = suspects.filter_map(|one| {
        let names = known.entry(&one.owner).or_insert_with(|| match &one.owner {
            Owner::Module(_) => names_of(&one.owner),
            Owner::Page | Owner::Caller | Owner::Imported(_) => {
                Some(&names_of(&one.owner)? | &given)
            }
        });
        let names =
            names.as_ref().filter(|names| !names.contains(&one.name) && !is_assigned(&one.name))?;
        let problem = match &one.owner {
            Owner::Page => format!("nothing defines `{}`", one.name),
            Owner::Caller => {
                let page = files[0].source.path.file_name()?.display();
                format!("`{}` is declared, but nothing supplies it to {page}", one.name)
            }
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

/// The name that `name` may be a slip for. Of two that are as near, the site's own wins.
pub fn nearest<'a>(name: &str, names: &'a Names, given: &Names) -> Option<&'a String> {
    // The distance is dear, and at least the number of one name's characters that the other lacks.
    let lacking = |one: &str, other: &str| one.chars().filter(|&it| !other.contains(it)).count();
    let ranked = names
        .iter()
        .filter(|other| lacking(name, other).max(lacking(other, name)) <= name.len() / 3)
        .map(|other| (strsim::damerau_levenshtein(name, other), given.contains(other), other));
    ranked.min().filter(|(distance, ..)| *distance <= name.len() / 3).map(|(.., other)| other)
}

/// Whether only visitors run the page, so that nobody gives it variables.
pub fn is_requested(site: &Site, page: &Path) -> bool {
    let Ok(Some(path)) = site.direct_url(page) else { return false };
    let route = router::route(site, &url::encode_path(&path), Requester::Client);
    let handlers = site.rules(&route.locations).handlers(Phase::Content);
    route.target == Target::Page
        && handlers.is_none_or(|(names, _)| names == ["mod_python.psp"])
        && private::is_used_as_page(site, &page.file_name().unwrap_or_default().to_string_lossy())
            .is_ok_and(|is_used| !is_used)
}

/// The file of the site that `import name` in a page leads to, unless that is a package.
pub fn module_file(py: Python, site: &Site, page: &Path, name: &str) -> Option<PathBuf> {
    let (root, folder) = (site.root().as_os_str(), site.import_folder(page.parent()?).as_os_str());
    let found = hooks::MODULE_FILE.call(py, (root, &site.settings.python_path.0, folder, name));
    let file: Option<PathBuf> = found.and_then(|file| file.extract()).ok()?;
    file.filter(|file| !file.ends_with("__init__.py"))
}

/// The names in each of a site's modules that has been read.
#[derive(Default)]
pub struct Modules {
    by_file: HashMap<PathBuf, Option<Names>>,
    shared: Option<Option<Names>>,
}

impl Modules {
    /// The names in the module that `import name` in a page leads to.
    pub fn names(&mut self, py: Python, site: &Site, page: &Path, name: &str) -> Option<Names> {
        let read = |file: &PathBuf| {
            let bytes = Stamp::bytes_of(file).ok()?;
            compile::compile_module(py, file, &bytes).ok()?;
            module_names(&lenient(&bytes))
        };
        self.by_file.entry(module_file(py, site, page, name)?).or_insert_with_key(read).clone()
    }

    /// The names that the `globals` setting gives to every page. `None` if they cannot be known.
    pub fn shared_names(&mut self, py: Python, site: &Site) -> Option<Names> {
        let Some(module) = &site.settings.globals else { return Some(Names::new()) };
        let read = || {
            let (root, listed) = (site.root().as_os_str(), &site.settings.python_path.0);
            hooks::EXPORTED_NAMES.call(py, (root, listed, &module.0)).ok()?.extract().ok()
        };
        self.shared.get_or_insert_with(read).clone()
    }
}
