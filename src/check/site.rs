//! Compiles everything in a site without running any of it, for `psp check` and `psp build`.

use std::collections::HashSet;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use parking_lot::Mutex;
use pyo3::prelude::*;
use pyo3::types::PyBytes;
use serde::{Deserialize, Serialize};

use super::page;
use crate::site::bundle::PageFacts;
use crate::site::files::{has_extension, walk};
use crate::site::private;
use crate::site::{Origin, Site, Stamp, bundle};
use crate::syntax::decode::lenient;
use crate::syntax::tags::has_only_formats;
use crate::syntax::{Diagnostic, Severity, Source, Warning};
use crate::{compile, hooks};

/// Enough files to be worth a trip to another process.
const BATCH: usize = 64;

#[derive(Default, Serialize, Deserialize)]
pub struct Finding {
    pub path: PathBuf,
    pub diagnostics: Vec<Diagnostic>,
    /// The other files that it is made from.
    pub includes: Vec<PathBuf>,
    pub absolute_include: Option<PathBuf>,
    pub page: Option<PageFacts>,
    #[serde(skip)]
    pub code: Option<Vec<u8>>,
}

/// The pages, templates and modules at or below `path`.
pub fn sources(site: &Site, path: &Path) -> Result<Vec<PathBuf>, Diagnostic> {
    if !path.is_dir() {
        return Ok(vec![path.to_owned()]);
    }
    let unreadable = |error: std::io::Error| Diagnostic::about(path, error.to_string());
    let templates = private::fragment_names(site).map_err(unreadable)?;
    let mut found = Vec::new();
    for entry in walk(path) {
        let entry = entry
            .map_err(|error| Diagnostic::about(error.path().unwrap_or(path), error.to_string()))?;
        let is_named = templates.contains(&*entry.file_name().to_string_lossy())
            && private::has_tags(entry.path()).map_err(unreadable)?;
        let is_template = (is_named || has_extension(entry.path(), &["tmpl"]))
            && !Stamp::bytes_of(entry.path()).is_ok_and(|text| has_only_formats(&text));
        if entry.path().is_file()
            && (site.is_page(entry.path()) || has_extension(entry.path(), &["py"]) || is_template)
        {
            found.push(entry.into_path());
        }
    }
    Ok(found)
}

/// Compiles files on every core, and calls `progress` with the number done.
pub fn survey(
    py: Python,
    site: &Site,
    files: &[PathBuf],
    progress: impl Fn(usize),
) -> PyResult<Vec<Finding>> {
    let settings = serde_json::to_string(&site.settings).map_err(std::io::Error::from)?;
    let survey = getrandom::u64().map_err(std::io::Error::other)?;
    let batches: Vec<_> =
        files.chunks(BATCH).map(|batch| (survey, site.root(), &settings, batch)).collect();
    let mut findings = Vec::with_capacity(files.len());
    for batch in hooks::EXAMINE_BATCHES.call(py, (batches,))?.try_iter()? {
        for (finding, code) in batch?.extract::<Vec<(String, Option<Bound<PyBytes>>)>>()? {
            let finding = serde_json::from_str(&finding).map_err(std::io::Error::from)?;
            findings.push(Finding { code: code.map(|code| code.as_bytes().to_vec()), ..finding });
        }
        progress(findings.len());
    }
    Ok(findings)
}

/// What there is to report, once each. A fragment is judged where it is included, not by itself.
pub fn diagnostics(findings: &[Finding]) -> Vec<Diagnostic> {
    let included: HashSet<_> = findings.iter().flat_map(|finding| &finding.includes).collect();
    // Pages that only include each other have nobody else to judge them.
    let judged: HashSet<_> = findings
        .iter()
        .filter(|finding| !included.contains(&finding.path))
        .flat_map(|finding| &finding.includes)
        .collect();
    let mut seen = HashSet::new();
    let reports = findings.iter().filter(|finding| !judged.contains(&finding.path));
    reports
        .flat_map(|finding| &finding.diagnostics)
        .filter(|one| seen.insert(one.one_line()))
        .cloned()
        .collect()
}

pub fn has_errors(diagnostics: &[Diagnostic]) -> bool {
    diagnostics.iter().any(|one| one.severity == Severity::Error)
}

/// One batch of a survey, in a form that can cross between processes.
pub fn examine<'py>(
    py: Python<'py>,
    survey: u64,
    root: PathBuf,
    settings: &str,
    files: Vec<PathBuf>,
) -> PyResult<Vec<(String, Option<Bound<'py, PyBytes>>)>> {
    let site = site_for(survey, &root, settings)?;
    let examined = files.into_iter().map(|path| {
        let mut finding = Finding { path, ..Finding::default() };
        let code = match compile_one(py, &site, &mut finding) {
            Ok(code) => Some(bundle::freeze(&code, site.root())?),
            Err(error) => {
                finding.diagnostics.push(error);
                None
            }
        };
        Ok((serde_json::to_string(&finding).map_err(std::io::Error::from)?, code))
    });
    examined.collect()
}

/// A process keeps one site for all its batches, since some checks search the whole of it.
fn site_for(survey: u64, root: &Path, settings: &str) -> std::io::Result<Arc<Site>> {
    static LATEST: Mutex<Option<(u64, Arc<Site>)>> = Mutex::new(None);
    if let Some((_, site)) = LATEST.lock().as_ref().filter(|(known, _)| *known == survey) {
        return Ok(site.clone());
    }
    let settings = serde_json::from_str(settings)?;
    let site = Origin::folder(root).and_then(|origin| Site::new(origin, settings, false));
    let site = Arc::new(site.map_err(std::io::Error::other)?);
    *LATEST.lock() = Some((survey, site.clone()));
    Ok(site)
}

fn compile_one<'py>(
    py: Python<'py>,
    site: &Site,
    finding: &mut Finding,
) -> Result<Bound<'py, PyAny>, Diagnostic> {
    let path = &finding.path;
    if has_extension(path, &["py"]) && !site.is_page(path) {
        let bytes =
            std::fs::read(path).map_err(|error| Diagnostic::about(path, error.to_string()))?;
        let code = compile::compile_module(py, path, &bytes)?;
        if site.options().threads && !site.settings.check.ignore.contains(&Warning::SharedState) {
            finding.diagnostics = compile::module_warnings(&Source::new(path, lenient(&bytes)));
        }
        return Ok(code);
    }
    let mut previous = PathBuf::new();
    let mut loader = |file: &Path| {
        // A name with a leading slash is tried below the root, and then as it stands.
        if file.strip_prefix("/").is_ok_and(|relative| previous == site.root().join(relative)) {
            finding.absolute_include = Some(file.to_owned());
        }
        previous = file.to_owned();
        let (bytes, stamp) = Stamp::read(file);
        finding.includes.extend((stamp.existed() && file != path).then_some(stamp.path));
        bytes
    };
    let mut compiled = page::page(py, site, path, &mut loader)?;
    finding.diagnostics.append(&mut compiled.warnings);
    finding.page = Some(PageFacts::of(&compiled));
    Ok(compiled.code.into_bound(py))
}
