use std::collections::BTreeMap;
use std::path::PathBuf;

use pyo3::prelude::*;

use super::shared::{Exit, print, shown, site_around};
use crate::check::{self, Purpose};
use crate::site::Site;
use crate::syntax::{Diagnostic, Severity};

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
        let findings = check::examine_all(py, &site, &files, Purpose::Check, |_| {})?;
        diagnostics.extend(check::diagnostics(&findings));
        checked += files.len();
        let is_root = |path: &PathBuf| path.canonicalize().is_ok_and(|path| path == site.root());
        if arguments.paths.iter().any(is_root) {
            diagnostics.extend(check::site_warnings(py, &site)?);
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
