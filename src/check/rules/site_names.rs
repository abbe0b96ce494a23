//! What a site's code does to names from outside the file that uses them.

use std::collections::HashSet;
use std::sync::LazyLock;
use std::time::Duration;

use regex::Regex;

use crate::site::expiring::Expiring;
use crate::site::files::{has_extension, walk};
use crate::site::{Site, Stamp};
use crate::syntax::decode::lenient;

const INSTALLED_BY_GETTEXT: [&str; 5] = ["_", "gettext", "ngettext", "pgettext", "npgettext"];

/// Finding these reads the whole site, so they are kept for a while.
#[derive(Default)]
pub struct SiteNames(Expiring<Survey>);

#[derive(Default)]
struct Survey {
    assigned_attributes: HashSet<String>,
    runs_computed_pages: bool,
}

impl SiteNames {
    /// Whether the site's code may put the name in the built-ins or in a module.
    pub fn may_be_assigned(&self, site: &Site, name: &str) -> bool {
        self.ask(site, |survey| survey.assigned_attributes.contains(name))
    }

    /// Whether the site's code runs pages by a computed name, and so may give any page variables.
    pub fn runs_computed_pages(&self, site: &Site) -> bool {
        self.ask(site, |survey| survey.runs_computed_pages)
    }

    fn ask(&self, site: &Site, question: impl FnOnce(&Survey) -> bool) -> bool {
        self.0.read(Duration::from_secs(5), || Ok(Survey::of(site)), question).unwrap_or(true)
    }
}

impl Survey {
    fn of(site: &Site) -> Self {
        let files = walk(site.root()).flatten().map(walkdir::DirEntry::into_path);
        let code = files.filter(|file| site.is_page(file) || has_extension(file, &["py", "inc"]));
        let mut survey = Self::default();
        for bytes in code.filter_map(|file| Stamp::bytes_of(&file).ok()) {
            let text = lenient(&bytes);
            let assigned = text.split('=').filter_map(|before| before.trim_end().rsplit_once('.'));
            let attributes = assigned.map(|(_, attribute)| attribute);
            let attributes = attributes.filter(|name| !name.contains(char::is_whitespace));
            let installed = text.contains("install(").then_some(INSTALLED_BY_GETTEXT);
            let names = attributes.chain(installed.into_iter().flatten());
            survey.assigned_attributes.extend(names.map(str::to_owned));
            survey.runs_computed_pages |= runs_computed_page(&text);
        }
        survey
    }
}

fn runs_computed_page(code: &str) -> bool {
    static PATTERNS: LazyLock<[Regex; 4]> = LazyLock::new(|| {
        let patterns = [
            r"\bPSP\s*\(\s*[\w.=]+\s*[,)]|\bget_template\(",
            r#"\A\s*(?:(?:filename\s*=\s*)?(?:"[^"]*"|'[^']*')\s*[,)]|string\s*=)"#,
            r"\b(?:exec|eval)\s*\(",
            r"(?:\bpsp\.|[^\w.])parse\s*\(",
        ];
        patterns.map(|pattern| Regex::new(pattern).expect("the pattern is valid"))
    });
    let [call, plain_name, exec, parse] = &*PATTERNS;
    call.find_iter(code).any(|found| !plain_name.is_match(&code[found.end()..]))
        || (exec.is_match(code) && parse.is_match(code))
}
