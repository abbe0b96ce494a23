use std::collections::BTreeMap;
use std::path::PathBuf;

use pyo3::prelude::*;

use super::shared::{Exit, print, shown, site_around};
use crate::check;
use crate::hooks;
use crate::runtime::App;
use crate::site::{Site, settings};
use crate::syntax::{Diagnostic, Severity, Source, Span, Warning, decode};

#[derive(clap::Args)]
pub struct Arguments {
    /// Files and folders
    #[arg(default_value = ".")]
    paths: Vec<PathBuf>,
    #[arg(long, value_enum, default_value = "text")]
    format: Format,
    /// Exit with 1 on warnings too
    #[arg(long)]
    deny_warnings: bool,
}

#[derive(Clone, Copy, clap::ValueEnum)]
enum Format {
    Text,
    Json,
}

pub fn run(py: Python, arguments: &Arguments) -> Exit {
    let mut diagnostics = Vec::new();
    let mut sites: BTreeMap<PathBuf, (Site, Vec<PathBuf>)> = BTreeMap::new();
    for path in &arguments.paths {
        match site_around(path).and_then(|(site, path)| Ok((check::sources(&site, &path)?, site))) {
            Ok((files, site)) => {
                sites.entry(site.root().to_owned()).or_insert((site, Vec::new())).1.extend(files)
            }
            Err(error) => diagnostics.push(error),
        }
    }
    let mut checked = 0;
    for (site, files) in sites.into_values() {
        diagnostics.extend(check::diagnostics(&check::survey(py, &site, &files, |_| {})?));
        checked += files.len();
        let is_root = |path: &PathBuf| path.canonicalize().is_ok_and(|path| path == site.root());
        let is_ignored = site.settings.check.ignore.contains(&Warning::MissingHandler);
        if !is_ignored && !site.settings.location.is_empty() && arguments.paths.iter().any(is_root)
        {
            diagnostics.extend(missing_handlers(py, site)?);
        }
    }
    let diagnostics: Vec<_> = diagnostics.into_iter().map(shown).collect();
    let errors = diagnostics.iter().filter(|one| one.severity == Severity::Error).count();
    let warnings = diagnostics.len() - errors;
    let report = match arguments.format {
        Format::Json => {
            serde_json::to_string_pretty(&diagnostics.iter().map(to_json).collect::<Vec<_>>())?
                + "\n"
        }
        Format::Text => {
            let all: String = diagnostics.iter().map(|one| format!("{one}\n\n")).collect();
            format!(
                "{all}checked {}: {}, {}\n",
                counted(checked, "file"),
                counted(errors, "error"),
                counted(warnings, "warning")
            )
        }
    };
    print(report.as_bytes())?;
    Ok(i32::from(errors > 0 || (arguments.deny_warnings && warnings > 0)))
}

/// Warnings, since a handler may be installed only where the site runs.
fn missing_handlers(py: Python, site: Site) -> PyResult<Vec<Diagnostic>> {
    let path = site.root().join(settings::FILE_NAME);
    let source = decode::unicode(&path, &std::fs::read(&path).unwrap_or_default());
    let source = source.unwrap_or_else(|_| Source::new(path, ""));
    let missing = hooks::MISSING_HANDLERS.call(py, (App::new(site),))?;
    let warnings = missing.try_iter()?.map(|found| {
        let (handler, cause): (String, String) = found?.extract()?;
        let quoted = ['"', '\'']
            .iter()
            .find_map(|quote| source.text.find(&format!("{quote}{handler}{quote}")));
        let span = quoted.map_or(Span::default(), |at| Span::new(at, at + handler.len() + 2));
        Ok(source.warning(
            Warning::MissingHandler,
            span,
            format!("`{handler}` cannot be found: {cause}"),
        ))
    });
    warnings.collect()
}

pub fn counted(count: usize, noun: &str) -> String {
    format!("{count} {noun}{}", if count == 1 { "" } else { "s" })
}

fn to_json(diagnostic: &Diagnostic) -> serde_json::Value {
    let place = diagnostic.place.as_ref();
    serde_json::json!({
        "file": diagnostic.path.to_string_lossy(),
        "line": place.map(|place| place.line),
        "column": place.map(|place| place.column()),
        "severity": diagnostic.severity,
        "code": diagnostic.code,
        "message": diagnostic.message,
        "notes": diagnostic.notes,
    })
}
