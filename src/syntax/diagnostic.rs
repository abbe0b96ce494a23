//! Errors and warnings as people read them.

use std::fmt;
use std::path::{Path, PathBuf};

use annotate_snippets::{AnnotationKind, Level, Renderer, Snippet};
use serde::{Deserialize, Serialize};

use super::{Span, Warning};

#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Severity {
    Error,
    Warning,
}

#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
pub struct Place {
    pub line: usize,
    pub text: String,
    /// The part of `text` to underline.
    pub mark: Span,
}

impl Place {
    /// The column, in characters from 1.
    pub fn column(&self) -> usize {
        self.text[..self.mark.start].chars().count() + 1
    }
}

#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
pub struct Diagnostic {
    pub severity: Severity,
    /// The kind of warning. Every warning has one.
    pub code: Option<Warning>,
    pub path: PathBuf,
    pub message: String,
    pub place: Option<Box<Place>>,
    pub notes: Vec<String>,
    /// The error is in how blocks open and close, which an including page may put right.
    pub is_about_blocks: bool,
}

impl Diagnostic {
    /// An error about a file as a whole.
    pub fn about(path: &Path, message: impl Into<String>) -> Self {
        Self {
            severity: Severity::Error,
            code: None,
            path: path.to_owned(),
            message: message.into(),
            place: None,
            notes: Vec::new(),
            is_about_blocks: false,
        }
    }

    /// A warning about a file as a whole.
    pub fn warning_about(code: Warning, path: &Path, message: impl Into<String>) -> Self {
        Self { severity: Severity::Warning, code: Some(code), ..Self::about(path, message) }
    }

    #[must_use]
    pub fn with_note(mut self, note: impl Into<String>) -> Self {
        self.notes.push(note.into());
        self
    }

    /// `file:line:column`, or the file alone.
    pub fn location(&self) -> String {
        match &self.place {
            Some(place) => format!("{}:{}:{}", self.path.display(), place.line, place.column()),
            None => self.path.display().to_string(),
        }
    }

    pub fn one_line(&self) -> String {
        format!("{}: {}", self.location(), self.message)
    }
}

impl fmt::Display for Diagnostic {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let (level, label) = match self.severity {
            Severity::Error => (Level::ERROR, "error"),
            Severity::Warning => (Level::WARNING, "warning"),
        };
        let code = self.code.map_or(String::new(), |code| format!(" [{}]", code.name()));
        let title = format!("{}: {label}: {}{code}", self.location(), self.message);
        let snippet = self.place.iter().map(|place| {
            Snippet::source(&place.text)
                .line_start(place.line)
                .annotation(AnnotationKind::Primary.span(place.mark.range()))
        });
        let notes = self.notes.iter().map(|note| Level::NOTE.message(note));
        let report = level.no_name().primary_title(title).elements(snippet).elements(notes);
        f.write_str(&Renderer::plain().render(&[report]))
    }
}

impl std::error::Error for Diagnostic {}
