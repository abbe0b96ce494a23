//! Compiles everything in a site without running any of it, for `psp check` and `psp build`.

use std::collections::{BTreeSet, HashSet};
use std::path::{Path, PathBuf};

use parking_lot::Mutex;
use pyo3::prelude::*;
use pyo3::types::PyBytes;
use serde::{Deserialize, Serialize};

use super::extra::ExtraTemplates;
use super::page::{Checked, Checker, Memory, Purpose, Sources, circumstances};
use super::rules::site_names::SiteNames;
use super::rules::{all, brackets, handlers, public_data, shadowed_module};
use crate::site::bundle::{self, PageFacts};
use crate::site::files::{has_extension, walk};
use crate::site::{Origin, Settings, Site, Stamp, private};
use crate::syntax::decode::lenient;
use crate::syntax::tags::has_only_formats;
use crate::syntax::{Diagnostic, Severity, Source, Warning};
use crate::{compile, hooks};

/// Enough files to be worth a trip to another process.
const BATCH: usize = 64;

/// What was found in one file.
#[derive(Default, Serialize, Deserialize)]
pub struct Finding {
    pub path: PathBuf,
    /// It was read as Python, and not as a page.
    pub is_module: bool,
    pub diagnostics: Vec<Diagnostic>,
    pub sources: Sources,
    pub page: Option<PageFacts>,
    #[serde(skip)]
    pub code: Option<Vec<u8>>,
}

/// What another process needs to take part in one check.
#[derive(Serialize, Deserialize)]
struct Job {
    /// Tells this job from an earlier check of the same site.
    id: u64,
    root: PathBuf,
    settings: Settings,
    purpose: Purpose,
    extra: ExtraTemplates,
}

/// The pages, templates and modules at or below `path`.
pub fn sources(
    site: &Site,
    path: &Path,
    extra: &ExtraTemplates,
) -> Result<Vec<PathBuf>, Diagnostic> {
    if !path.is_dir() {
        return Ok(vec![path.to_owned()]);
    }
    let unreadable = |error: std::io::Error| Diagnostic::about(path, error.to_string());
    let templates = private::template_names(site).map_err(unreadable)?;
    let mut found = Vec::new();
    for entry in walk(path) {
        let entry = entry
            .map_err(|error| Diagnostic::about(error.path().unwrap_or(path), error.to_string()))?;
        let is_named = templates.contains(&*entry.file_name().to_string_lossy())
            && private::has_tags(entry.path()).map_err(unreadable)?;
        let is_template = (is_named || has_extension(entry.path(), &["tmpl"]))
            && !Stamp::bytes_of(entry.path()).is_ok_and(|text| has_only_formats(&text));
        let is_template = is_template || extra.has(site, entry.path());
        if entry.path().is_file()
            && (site.is_page(entry.path()) || has_extension(entry.path(), &["py"]) || is_template)
        {
            if entry.path().to_str().is_none() {
                return Err(Diagnostic::about(entry.path(), "its name is not UTF-8; rename it"));
            }
            found.push(entry.into_path());
        }
    }
    Ok(found)
}

/// Compiles files, and those that they import, on every core. `progress` gets the number done.
pub fn examine_all(
    py: Python,
    site: &Site,
    files: &[PathBuf],
    purpose: Purpose,
    extra: &ExtraTemplates,
    progress: impl Fn(usize),
) -> PyResult<Vec<Finding>> {
    let (id, root) = (getrandom::u64().map_err(std::io::Error::other)?, site.root().to_owned());
    let job = Job { id, root, settings: site.settings.clone(), purpose, extra: extra.clone() };
    let job = serde_json::to_string(&job).map_err(std::io::Error::from)?;
    let mut findings: Vec<Finding> = Vec::with_capacity(files.len());
    let mut seen: HashSet<_> =
        files.iter().filter(|file| !is_module(site, file)).cloned().collect();
    let mut waiting = files.to_vec();
    while !waiting.is_empty() {
        let done = findings.len();
        let batches: Vec<_> = waiting.chunks(BATCH).map(|batch| (&job, batch, done > 0)).collect();
        for batch in hooks::EXAMINE_BATCHES.call(py, (batches,))?.try_iter()? {
            for (finding, code) in batch?.extract::<Vec<(String, Option<Bound<PyBytes>>)>>()? {
                let finding = serde_json::from_str(&finding).map_err(std::io::Error::from)?;
                let code = code.filter(|_| done == 0).map(|code| code.as_bytes().to_vec());
                findings.push(Finding { code, ..finding });
            }
            progress(findings.len().min(files.len()));
        }
        let imports: BTreeSet<_> =
            findings[done..].iter().flat_map(|it| &it.sources.imports).collect();
        waiting = imports.into_iter().filter(|&path| seen.insert(path.clone())).cloned().collect();
    }
    Ok(findings)
}

/// What there is to report, once each.
pub fn diagnostics(findings: &[Finding]) -> Vec<Diagnostic> {
    let mut seen = HashSet::new();
    let all = judged_alone(findings).flat_map(|finding| &finding.diagnostics);
    all.filter(|one| seen.insert(one.one_line())).cloned().collect()
}

/// All but the included files and layouts, which are judged as part of their pages.
pub(super) fn judged_alone(findings: &[Finding]) -> impl Iterator<Item = &Finding> {
    let needed: HashSet<_> = findings.iter().flat_map(|finding| &finding.sources.all).collect();
    let imported: HashSet<_> = findings.iter().flat_map(|it| &it.sources.imports).collect();
    // Pages that only include each other have nobody else to judge them.
    let parts: HashSet<_> = findings
        .iter()
        .filter(|finding| !needed.contains(&finding.path) || imported.contains(&finding.path))
        .flat_map(|finding| &finding.sources.all)
        .filter(|path| !imported.contains(path))
        .collect();
    findings
        .iter()
        .filter(move |finding| !parts.contains(&finding.path))
        .filter(move |finding| !(finding.is_module && imported.contains(&finding.path)))
}

/// The warnings about a site as a whole: its settings, and the names of its files.
pub fn site_warnings(py: Python, site: &Site) -> PyResult<Vec<Diagnostic>> {
    let mut found = handlers::warnings(py, site)?;
    found.extend(shadowed_module::warnings(py, site)?);
    for entry in walk(site.root()).flatten() {
        found.extend(brackets::lookalike(site, entry.path()));
        found.extend(public_data::warning(site, entry.path()));
    }
    let aliased = site.settings.aliases.values().map(|target| site.root().join(target));
    let aliased = aliased.filter_map(|folder| folder.canonicalize().ok());
    for folder in aliased.filter(|folder| !folder.starts_with(site.root())) {
        found
            .extend(walk(&folder).flatten().filter_map(|it| public_data::warning(site, it.path())));
    }
    found.retain(|warning| !is_ignored(site, warning));
    Ok(found)
}

/// The warning for a folder that has no file to check.
pub fn nothing_checked(site: &Site, folder: &Path) -> Option<Diagnostic> {
    let message = "this folder has no page, template or module, so nothing was checked";
    let warning = Diagnostic::warning_about(Warning::NothingChecked, folder, message)
        .with_note("name other kinds of template with `--extension .html`");
    Some(warning).filter(|warning| !is_ignored(site, warning))
}

pub(super) fn is_ignored(site: &Site, warning: &Diagnostic) -> bool {
    warning.code.is_some_and(|code| site.settings.check.ignore.contains(&code))
}

pub(super) fn is_module(site: &Site, file: &Path) -> bool {
    has_extension(file, &["py"]) && !site.is_page(file)
}

pub fn has_errors(diagnostics: &[Diagnostic]) -> bool {
    diagnostics.iter().any(|one| one.severity == Severity::Error)
}

/// What a process keeps from one batch of a job to the next.
struct JobState {
    job: u64,
    site: Site,
    site_names: SiteNames,
    memory: Memory,
}

/// One batch of [`examine_all`], with arguments and results that can cross between processes.
pub fn examine_batch<'py>(
    py: Python<'py>,
    job: &str,
    files: Vec<PathBuf>,
    are_imported: bool,
) -> PyResult<Vec<(String, Option<Bound<'py, PyBytes>>)>> {
    static LATEST: Mutex<Option<JobState>> = Mutex::new(None);
    let Job { id, root, settings, purpose, extra } =
        serde_json::from_str(job).map_err(std::io::Error::from)?;
    let known = LATEST.lock().take().filter(|progress| progress.job == id);
    let mut progress = match known {
        Some(progress) => progress,
        None => {
            let site = Origin::folder(&root).and_then(|origin| Site::new(origin, settings, false));
            let site = site.map_err(std::io::Error::other)?;
            JobState { job: id, site, site_names: SiteNames::default(), memory: Memory::default() }
        }
    };
    let JobState { site, site_names, memory, .. } = &mut progress;
    let mut checker = Checker::new(site, site_names, &Stamp::bytes_of, memory);
    (checker.purpose, checker.extra) = (purpose, extra);
    let examined = files.into_iter().map(|path| {
        let is_module = !are_imported && is_module(site, &path);
        let mut finding = Finding { is_module, path, ..Finding::default() };
        let code = compile_one(py, site, &mut checker, &mut finding);
        let code = code.map_err(|error| finding.diagnostics.push(error)).ok();
        let code = code.filter(|_| purpose == Purpose::Build);
        let code = code.map(|code| bundle::freeze(&code, site.root())).transpose()?;
        Ok((serde_json::to_string(&finding).map_err(std::io::Error::from)?, code))
    });
    let examined = examined.collect();
    *LATEST.lock() = Some(progress);
    examined
}

fn compile_one<'py>(
    py: Python<'py>,
    site: &Site,
    checker: &mut Checker,
    finding: &mut Finding,
) -> Result<Bound<'py, PyAny>, Diagnostic> {
    let path = &finding.path;
    if finding.is_module {
        let bytes =
            std::fs::read(path).map_err(|error| Diagnostic::about(path, error.to_string()))?;
        let code = compile::compile_module(py, path, &bytes)?;
        let source = Source::new(path, lenient(&bytes));
        finding.diagnostics = all::run_on_module(&source, circumstances(site, checker.purpose));
        finding.diagnostics.retain(|warning| !is_ignored(site, warning));
        return Ok(code);
    }
    let Checked { result, sources } = checker.page(py, path);
    finding.sources = sources;
    let mut compiled = result?;
    finding.diagnostics.append(&mut compiled.warnings);
    finding.page = Some(PageFacts::of(&compiled));
    Ok(compiled.code.into_bound(py))
}
