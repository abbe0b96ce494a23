//! Everything that there is to say of one page, for `psp check` and for editors.

use std::collections::{BTreeSet, HashMap, HashSet};
use std::io;
use std::path::{Path, PathBuf};

use pyo3::prelude::*;

use super::extra::ExtraTemplates;
use super::rules::all::Circumstances;
use super::rules::site_names::SiteNames;
use super::rules::undefined::{self, Names};
use super::rules::uses::{Owner, Uses};
use super::rules::{self, brackets, raw_imports};
use crate::compile::{self, Compiled, Files, Input, Options, Program};
use crate::site::Site;
use crate::site::settings::Isolation;
use crate::syntax::{Diagnostic, Warning};

#[derive(Clone, Copy, PartialEq, Eq, serde::Serialize, serde::Deserialize)]
pub enum Purpose {
    Check,
    /// Each file's code is wanted as well as its diagnostics.
    Build,
}

/// Checks the pages of one site. It loads each file once, so it is for one moment's files.
pub struct Checker<'a> {
    site: &'a Site,
    site_names: &'a SiteNames,
    read: &'a dyn Fn(&Path) -> io::Result<Vec<u8>>,
    memory: &'a mut Memory,
    pub(super) purpose: Purpose,
    pub(super) extra: ExtraTemplates,
}

/// What a [`Checker`] has learnt of a site's files.
#[derive(Default)]
pub struct Memory {
    summaries: HashMap<PathBuf, Summary>,
    /// Files that were loaded for the sake of an importer, before their own turn.
    waiting: HashMap<PathBuf, Loaded>,
    modules: undefined::Modules,
}

/// What the pages that import a file need to know of it.
#[derive(Default)]
struct Summary {
    names: Option<Names>,
    echoes_raw: bool,
}

/// A page, with all that can be said of it without a look at the files that it imports.
struct Loaded {
    result: Result<(Files, Compiled, Uses), Diagnostic>,
    sources: Sources,
}

/// The other files that a page needs.
#[derive(Default, serde::Serialize, serde::Deserialize)]
pub struct Sources {
    /// The page's included files, layouts and imports.
    pub all: Vec<PathBuf>,
    pub imports: BTreeSet<PathBuf>,
    /// A file that the page includes by an absolute path of the file system.
    pub absolute: Option<PathBuf>,
}

pub struct Checked {
    /// The page, with its warnings.
    pub result: Result<Compiled, Diagnostic>,
    pub sources: Sources,
}

pub(super) fn circumstances(site: &Site, purpose: Purpose) -> Circumstances<'_> {
    Circumstances {
        has_threads: site.settings.server.isolation == Isolation::Thread,
        bundled_root: (purpose == Purpose::Build).then(|| site.root()),
    }
}

impl<'a> Checker<'a> {
    pub fn new(
        site: &'a Site,
        site_names: &'a SiteNames,
        read: &'a dyn Fn(&Path) -> io::Result<Vec<u8>>,
        memory: &'a mut Memory,
    ) -> Self {
        let (purpose, extra) = (Purpose::Check, ExtraTemplates::default());
        Self { site, site_names, read, memory, purpose, extra }
    }

    /// The errors and warnings of a page, and of every file that it imports however indirectly.
    pub fn page_and_imports(&mut self, py: Python, path: &Path) -> Vec<Diagnostic> {
        let (mut waiting, mut seen) = (BTreeSet::from([path.to_owned()]), HashSet::new());
        let mut found = Vec::new();
        while let Some(path) = waiting.pop_first() {
            if seen.insert(path.clone()) {
                let Checked { result, sources } = self.page(py, &path);
                found.extend(result.map_or_else(|error| vec![error], |page| page.warnings));
                waiting.extend(sources.imports);
            }
        }
        found
    }

    /// Compiles a page. The files that it imports are judged in their own turn.
    pub fn page(&mut self, py: Python, path: &Path) -> Checked {
        let early = self.memory.waiting.remove(path);
        let Loaded { result, sources } = early.unwrap_or_else(|| self.load(py, path));
        for imported in &sources.imports {
            if !self.memory.summaries.contains_key(imported) {
                let loaded = self.load(py, imported);
                self.memory.waiting.insert(imported.clone(), loaded);
            }
        }
        let result = result.map(|(files, mut compiled, uses)| {
            compiled.warnings.extend(self.across_files(py, &files, &uses));
            compiled.warnings.extend(brackets::clash(self.site, path));
            compiled
        });
        Checked { result, sources }
    }

    fn load(&mut self, py: Python, path: &Path) -> Loaded {
        let options = Options { gives_hints: true, ..self.extra.options_for(self.site, path) };
        let (files, sources) = self.read_files(path, &options);
        let result = files.and_then(|files| {
            let program = Program::new(&files, &options)?;
            let (mut warnings, uses) =
                rules::all::run(&program, circumstances(self.site, self.purpose));
            let (mut compiled, _) = compile::compile_program(py, program, &options)?;
            // In another program's template, `form` is no request data.
            let is_extra = self.extra.has(self.site, path);
            warnings.retain(|warning| !(is_extra && warning.code == Some(Warning::Unescaped)));
            warnings.retain(|warning| !files.silences(warning, &options));
            compiled.warnings.extend(warnings);
            Ok((files, compiled, uses))
        });
        let summary = result.as_ref().map(|(files, _, uses)| Summary {
            names: uses.defined.clone(),
            echoes_raw: raw_imports::echoes_raw(&files[0], &options),
        });
        self.memory.summaries.insert(path.to_owned(), summary.unwrap_or_default());
        Loaded { result, sources }
    }

    fn read_files(&self, path: &Path, options: &Options) -> (Result<Files, Diagnostic>, Sources) {
        let (mut sources, mut previous) = (Sources::default(), PathBuf::new());
        let mut loader = |file: &Path| {
            // A name with a leading slash is tried below the root, and then as it stands.
            if file.strip_prefix("/").is_ok_and(|relative| previous == options.root.join(relative))
            {
                sources.absolute = Some(file.to_owned());
            }
            previous = file.to_owned();
            let bytes = (self.read)(file);
            sources.all.extend((bytes.is_ok() && file != path).then(|| file.to_owned()));
            bytes
        };
        let files = Files::load(Input::File(path), options, &mut loader);
        let each = files.iter().flat_map(|files| files.iter());
        sources.imports = each.flat_map(|file| file.imported.values().cloned()).collect();
        (files, sources)
    }

    fn across_files(&mut self, py: Python, files: &Files, uses: &Uses) -> Vec<Diagnostic> {
        let (site, page, options) = (self.site, &files[0].source.path, self.site.options());
        let Memory { summaries, modules, .. } = self.memory;
        let shared = modules.shared_names(py, site);
        let has_no_caller =
            || undefined::is_requested(site, page) && !self.site_names.runs_computed_pages(site);
        let names_of = |owner: &Owner| match owner {
            // The program that renders it adds names, and has a path of its own for modules.
            _ if self.extra.has(site, page) => None,
            Owner::Page => {
                let own = uses.defined.as_ref().filter(|_| uses.declares || has_no_caller())?;
                Some(own | shared.as_ref()?)
            }
            Owner::Caller => shared.clone().filter(|_| uses.defined.is_some() && has_no_caller()),
            Owner::Module(name) => modules.names(py, site, page, name),
            Owner::Imported(path) => summaries.get(path)?.names.clone(),
        };
        let is_assigned = |name: &str| self.site_names.may_be_assigned(site, name);
        let mut found = undefined::warnings(py, files, uses, names_of, is_assigned);
        let echoes_raw = |path: &Path| summaries.get(path).is_some_and(|it| it.echoes_raw);
        found.extend(raw_imports::warnings(files, &options, echoes_raw));
        found.retain(|warning| !files.silences(warning, &options));
        found
    }
}
