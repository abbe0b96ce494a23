//! `psp check --types`: has mypy read a site, and puts its findings in the site's own files.

use std::collections::{BTreeMap, BTreeSet, HashSet};
use std::path::{Path, PathBuf};

use pyo3::exceptions::PyChildProcessError;
use pyo3::prelude::*;

use super::extra::ExtraTemplates;
use super::site::{Finding, is_ignored, is_module, judged_alone, sources};
use crate::compile::{Files, Generated, Input, typed};
use crate::hooks;
use crate::site::settings::Imports;
use crate::site::{Site, Stamp};
use crate::syntax::decode::lenient;
use crate::syntax::{Diagnostic, Severity, Source, Span, Warning};

/// A line from 1, and a column in characters from 0.
type Position = (usize, usize);

/// `pspages._tools.types.findings.Finding`. In a page, positions are in its generated Python.
#[derive(FromPyObject)]
struct Reported {
    path: PathBuf,
    start: Position,
    end: Position,
    message: String,
    notes: Vec<String>,
}

struct Page {
    files: Files,
    generated: Generated,
}

/// The type errors in the files that `findings` are about, each once.
pub fn errors(
    py: Python,
    site: &Site,
    findings: &[Finding],
    extra: &ExtraTemplates,
) -> Result<Vec<Diagnostic>, Box<dyn std::error::Error + Send + Sync>> {
    let is_sound = |finding: &&Finding| finding.page.is_some() || finding.is_module;
    let wanted: Vec<_> = judged_alone(findings).filter(is_sound).map(|it| &it.path).collect();
    // Any of the site's code may put an attribute on `req`.
    let in_site = sources(site, site.root(), extra)?;
    let all: BTreeSet<_> = in_site.iter().chain(wanted.iter().copied()).collect();
    let (modules, pages): (Vec<_>, Vec<_>) =
        all.into_iter().partition(|path| is_module(site, path));
    let pages: BTreeMap<_, _> =
        pages.into_iter().filter_map(|path| Some((&**path, page(site, path, extra)?))).collect();
    let texts: Vec<_> = pages
        .iter()
        .map(|(path, page)| (path.as_os_str(), &page.generated.python, !extra.has(site, path)))
        .collect();
    let names = |paths: &[&PathBuf]| paths.iter().map(|it| it.as_os_str().to_owned()).collect();
    let (modules, wanted): (Vec<_>, Vec<_>) = (names(&modules), names(&wanted));
    let settings = (
        site.root().as_os_str(),
        &site.settings.python_path.0,
        site.settings.imports == Imports::Folders,
        site.settings.globals.as_ref().map(|module| &module.0),
    );
    let reported: Vec<Reported> =
        match hooks::CHECK_TYPES.call(py, (settings, texts, modules, wanted)) {
            Err(error) if error.is_instance_of::<PyChildProcessError>(py) => {
                return Err(error.value(py).to_string().into());
            }
            other => other?.extract()?,
        };
    let mut errors: Vec<_> = reported
        .into_iter()
        .filter_map(|one| match pages.get(&*one.path) {
            Some(page) => in_page(site, page, one),
            None => Some(in_module(one)),
        })
        .filter(|error| !is_ignored(site, error))
        .collect();
    let mut seen = HashSet::new();
    errors.retain(|error| seen.insert(error.one_line()));
    errors.sort_by_key(|it| (it.path.clone(), it.place.as_ref().map(|at| (at.line, at.column()))));
    Ok(errors)
}

/// Whether a warning only says what one of these errors says.
pub fn is_repeated_by(warning: &Diagnostic, errors: &[Diagnostic]) -> bool {
    let Some(place) = warning.place.as_ref() else { return false };
    let quoted = format!("\"{}\"", place.mark.of(&place.text));
    warning.code == Some(Warning::UndefinedName)
        && errors.iter().any(|error| {
            error.path == warning.path
                && error.place.as_ref().is_some_and(|other| other.line == place.line)
                && error.message.contains(&quoted)
        })
}

fn page(site: &Site, path: &Path, extra: &ExtraTemplates) -> Option<Page> {
    let options = extra.options_for(site, path);
    let files = Files::load(Input::File(path), &options, &mut Stamp::bytes_of).ok()?;
    let generated = typed::generate(&files, &options).ok()?;
    Some(Page { files, generated })
}

/// `None` for a finding about generated code, and for one that its file silences.
fn in_page(site: &Site, Page { files, generated }: &Page, one: Reported) -> Option<Diagnostic> {
    let spot = |(line, column)| generated.origin(line, Some(offset(generated.line(line), column)));
    let (start, end) = (Some(spot(one.start)).filter(|start| start.exact)?, spot(one.end));
    let end = if end.exact && end.file == start.file { end.offset } else { start.offset };
    let mut error = error(&files[start.file].source, Span::new(start.offset, end), one);
    if start.file != 0 {
        error = error.with_note(format!("as part of {}", files[0].source.path.display()));
    }
    Some(error).filter(|error| !files.silences(error, &site.options()))
}

fn in_module(one: Reported) -> Diagnostic {
    let source = Source::new(&one.path, lenient(&Stamp::bytes_of(&one.path).unwrap_or_default()));
    let at = |(line, column)| {
        let line = source.line(line);
        line.start + offset(line.of(&source.text), column)
    };
    error(&source, Span::new(at(one.start), at(one.end)), one)
}

fn error(source: &Source, span: Span, Reported { message, notes, .. }: Reported) -> Diagnostic {
    Diagnostic { severity: Severity::Error, notes, ..source.warning(Warning::Type, span, message) }
}

fn offset(line: &str, column: usize) -> usize {
    line.char_indices().nth(column).map_or(line.len(), |(at, _)| at)
}
