use std::collections::BTreeMap;
use std::path::PathBuf;

use pyo3::prelude::*;

use super::shared::{Exit, print, shown, site_around};
use crate::check::{self, ExtraTemplates, Purpose, types};
use crate::hooks;
use crate::site::Site;
use crate::site::settings::FILE_NAME;
use crate::syntax::{Diagnostic, Severity, Warning};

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
    /// Also check templates with this extension, such as .html; may be repeated
    #[arg(long, value_name = "EXTENSION")]
    extension: Vec<String>,
    /// Also check types, with mypy
    #[arg(long)]
    types: bool,
}

#[derive(Clone, Copy, clap::ValueEnum)]
enum Format {
    Text,
    Json,
}

const NEEDS_MYPY: &str = "psp: `--types` needs mypy; install it with: pip install 'pspages[types]'";

pub fn run(py: Python, arguments: &Arguments) -> Exit {
    if arguments.types && !hooks::HAS_MYPY.call(py, ())?.is_truthy()? {
        eprintln!("{NEEDS_MYPY}");
        return Ok(2);
    }
    let extra = ExtraTemplates::new(&arguments.extension, &arguments.paths);
    let mut diagnostics = Vec::new();
    let mut sites: BTreeMap<PathBuf, (Site, Vec<PathBuf>)> = BTreeMap::new();
    for path in &arguments.paths {
        let found = site_around(path)
            .and_then(|(site, path)| Ok((check::sources(&site, &path, &extra)?, site, path)));
        match found {
            Ok((files, site, path)) => {
                if files.is_empty() {
                    diagnostics.extend(check::nothing_checked(&site, &path));
                }
                sites.entry(site.root().to_owned()).or_insert((site, Vec::new())).1.extend(files)
            }
            Err(error) => diagnostics.push(error),
        }
    }
    let mut checked = 0;
    for (site, files) in sites.into_values() {
        let findings = check::examine_all(py, &site, &files, Purpose::Check, &extra, |_| {})?;
        let mistyped =
            if arguments.types { types::errors(py, &site, &findings, &extra)? } else { Vec::new() };
        let found = check::diagnostics(&findings).into_iter();
        diagnostics.extend(found.filter(|one| !types::is_repeated_by(one, &mistyped)));
        diagnostics.extend(mistyped);
        checked += files.len();
        let is_root = |path: &PathBuf| path.canonicalize().is_ok_and(|path| path == site.root());
        // Another program's folder is not served.
        let is_site = arguments.extension.is_empty() || site.root().join(FILE_NAME).exists();
        if is_site && arguments.paths.iter().any(is_root) {
            diagnostics.extend(check::site_warnings(py, &site)?);
        }
    }
    let diagnostics: Vec<_> = diagnostics.into_iter().map(shown).collect();
    let errors = diagnostics.iter().filter(|one| one.severity == Severity::Error).count();
    let warnings = diagnostics.len() - errors;
    let report = match arguments.format {
        Format::Json => {
            let all = diagnostics.iter().map(|one| to_json(one, arguments.types));
            serde_json::to_string_pretty(&all.collect::<Vec<_>>())? + "\n"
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

/// Only beside type errors has a syntax error a code: programs that read a plain check expect null.
fn to_json(diagnostic: &Diagnostic, has_types: bool) -> serde_json::Value {
    let place = diagnostic.place.as_ref();
    let syntax = (has_types && place.is_some()).then(|| "syntax".into());
    serde_json::json!({
        "file": diagnostic.path.to_string_lossy(),
        "line": place.map(|place| place.line),
        "column": place.map(|place| place.column()),
        "severity": diagnostic.severity,
        "code": diagnostic.code.map(Warning::name).or(syntax),
        "message": diagnostic.message,
        "notes": diagnostic.notes,
    })
}
