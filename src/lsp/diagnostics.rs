//! What `psp check` would say of a document as it is now.

use std::path::Path;

use lsp_types::{DiagnosticSeverity, NumberOrString, Position, Range, Url};
use pyo3::prelude::*;

use super::positions::width;
use super::workspace::Workspace;
use crate::check::{Checker, Memory};
use crate::syntax::{Diagnostic, Severity};

pub fn of(py: Python, workspace: &mut Workspace, uri: &Url) -> Vec<lsp_types::Diagnostic> {
    let document = match workspace.document(uri) {
        Some(Ok(document)) => document,
        Some(Err(error)) => return vec![translated(&error, false)],
        None => return Vec::new(),
    };
    let (site, path) = (document.site, &document.source.path);
    let (read, mut memory) = (|path: &Path| document.read(path), Memory::default());
    let found =
        Checker::new(site, document.site_names, &read, &mut memory).page_and_imports(py, path);
    let is_wanted = |one: &&Diagnostic| {
        // An included file may open a block that its page closes.
        let may_be_right = one.is_about_blocks && !site.is_page(path);
        (one.path == *path || one.severity == Severity::Error) && !may_be_right
    };
    found.iter().filter(is_wanted).map(|one| translated(one, one.path == *path)).collect()
}

/// A diagnostic for the editor. One about another file goes at the top, with its place in its text.
fn translated(found: &Diagnostic, is_here: bool) -> lsp_types::Diagnostic {
    let range = found.place.as_ref().filter(|_| is_here).map(|place| {
        let at = |offset| Position::new(place.line as u32 - 1, width(&place.text[..offset]));
        Range::new(at(place.mark.start), at(place.mark.end))
    });
    let first = if is_here { found.message.clone() } else { found.one_line() };
    lsp_types::Diagnostic {
        range: range.unwrap_or_default(),
        severity: Some(match found.severity {
            Severity::Error => DiagnosticSeverity::ERROR,
            Severity::Warning => DiagnosticSeverity::WARNING,
        }),
        code: found.code.map(|code| NumberOrString::String(code.name())),
        source: Some("psp".into()),
        message: found.notes.iter().fold(first, |all, note| format!("{all}\n{note}")),
        ..Default::default()
    }
}
