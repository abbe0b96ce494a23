//! A file's text and places in it.

use std::path::PathBuf;
use std::sync::OnceLock;

use encoding_rs::{Encoding, UTF_8};

use super::Warning;
use super::{Diagnostic, Place, Severity, Span};

#[derive(Debug)]
pub struct Source {
    pub path: PathBuf,
    pub text: String,
    pub encoding: &'static Encoding,
    line_starts: OnceLock<Vec<usize>>,
}

impl Source {
    pub fn new(path: impl Into<PathBuf>, text: impl Into<String>) -> Self {
        Self { path: path.into(), text: text.into(), encoding: UTF_8, line_starts: OnceLock::new() }
    }

    /// Where each line starts. LF, CRLF and CR all end a line, as in Python.
    pub fn line_starts(&self) -> &[usize] {
        self.line_starts.get_or_init(|| {
            let bytes = self.text.as_bytes();
            let ends = memchr::memchr2_iter(b'\n', b'\r', bytes)
                .filter(|&at| !bytes[at..].starts_with(b"\r\n"));
            std::iter::once(0).chain(ends.map(|at| at + 1)).collect()
        })
    }

    /// The line (from 1) of an offset, and its distance in bytes from that line's start.
    pub fn locate(&self, offset: usize) -> (usize, usize) {
        let starts = self.line_starts();
        let line = starts.partition_point(|&start| start <= offset);
        (line, offset - starts[line - 1])
    }

    /// A line (from 1) without its ending; empty past the end of the file.
    pub fn line(&self, number: usize) -> Span {
        let start_of = |index| self.line_starts().get(index).copied().unwrap_or(self.text.len());
        let start = start_of(number.saturating_sub(1));
        let text = self.text[start..start_of(number)].trim_end_matches(['\r', '\n']);
        Span::new(start, start + text.len())
    }

    pub fn error(&self, span: Span, message: impl Into<String>) -> Diagnostic {
        let start = self.text.floor_char_boundary(span.start);
        let (line, _) = self.locate(start);
        let whole = self.line(line);
        let start = start.min(whole.end);
        let end = self.text.floor_char_boundary(span.end).clamp(start, whole.end);
        let text = whole.of(&self.text).to_owned();
        let mark = Span::new(start - whole.start, end - whole.start);
        let mut diagnostic = Diagnostic::about(&self.path, message);
        diagnostic.place = Some(Box::new(Place { line, text, mark }));
        diagnostic
    }

    pub fn warning(&self, code: Warning, span: Span, message: impl Into<String>) -> Diagnostic {
        Diagnostic { severity: Severity::Warning, code: Some(code), ..self.error(span, message) }
    }
}
