//! Writes Python source, and owns the map from it back to the page's files.

use std::fmt::Write;

use rustc_hash::FxHashSet;

use super::load::files::FileId;
use crate::syntax::Span;

/// A stretch of generated source that is a verbatim copy.
#[derive(Debug, Clone, Copy)]
pub struct Piece {
    pub generated: Span,
    pub file: FileId,
    pub start: usize,
}

#[derive(Debug, Clone, Copy)]
struct Line {
    start: usize,
    /// The place in the page that the line is for.
    origin: (FileId, usize),
    /// The index of the line's first piece, if it has one.
    first_piece: usize,
}

#[derive(Debug, Default)]
pub struct Generated {
    pub python: String,
    /// The page is the body of one function, rather than a module.
    pub optimized: bool,
    pub pieces: Vec<Piece>,
    /// The strings that stand for plans.
    pub(super) plans: FxHashSet<String>,
    lines: Vec<Line>,
}

/// A place in one of the page's files.
#[derive(Clone, Copy)]
pub struct Spot {
    pub file: FileId,
    pub offset: usize,
    /// The generated code is a copy here, so columns mean something.
    pub exact: bool,
}

impl Generated {
    pub(super) fn start_line(&mut self, depth: usize, origin: (FileId, usize)) {
        if !self.lines.is_empty() {
            self.python.push('\n');
        }
        self.lines.push(Line { start: self.python.len(), origin, first_piece: self.pieces.len() });
        self.python.extend(std::iter::repeat_n(' ', depth));
    }

    pub(super) fn write(&mut self, code: &str) {
        self.python.push_str(code);
    }

    /// Copies the page's own Python, with every line end as LF.
    pub(super) fn copy(&mut self, file: FileId, text: &str, span: Span) {
        let mut start = span.start;
        loop {
            let rest = &text[start..span.end];
            let line = &rest[..rest.find(['\r', '\n']).unwrap_or(rest.len())];
            let generated = Span::new(self.python.len(), self.python.len() + line.len());
            self.pieces.push(Piece { generated, file, start });
            self.python.push_str(line);
            if line.len() == rest.len() {
                return;
            }
            start += line.len() + if rest[line.len()..].starts_with("\r\n") { 2 } else { 1 };
            self.start_line(0, (file, start));
        }
    }

    pub(super) fn string_literal(&mut self, text: &str) {
        string_literal(&mut self.python, text);
    }

    /// A generated line (from 1), without its end.
    pub fn line(&self, number: usize) -> &str {
        let start = self.line_at(number).start;
        self.python[start..].lines().next().unwrap_or("")
    }

    fn line_at(&self, number: usize) -> Line {
        self.lines[number.clamp(1, self.lines.len()) - 1]
    }

    /// Where a generated line (from 1) and byte column come from.
    pub fn origin(&self, line: usize, column: Option<usize>) -> Spot {
        let Line { start, origin: (file, offset), first_piece } = self.line_at(line);
        let copied = column.and_then(|column| {
            let at = start + column;
            let begun = self.pieces[first_piece..].iter().take_while(|it| it.generated.start <= at);
            let piece = begun.last()?;
            (at <= piece.generated.end).then(|| Spot {
                file: piece.file,
                offset: piece.start + at - piece.generated.start,
                exact: true,
            })
        });
        copied.unwrap_or(Spot { file, offset, exact: false })
    }
}

pub(super) fn string_literal(python: &mut String, text: &str) {
    // Markup is full of double quotes, and a literal with fewer escapes reads better.
    python.push('\'');
    let mut rest = text;
    while let Some(at) = rest.bytes().position(|byte| byte < b' ' || byte == b'\\' || byte == b'\'')
    {
        python.push_str(&rest[..at]);
        match rest.as_bytes()[at] {
            b'\n' => python.push_str("\\n"),
            b'\t' => python.push_str("\\t"),
            b'\\' => python.push_str("\\\\"),
            b'\'' => python.push_str("\\'"),
            control => drop(write!(python, "\\x{control:02x}")),
        }
        rest = &rest[at + 1..];
    }
    python.push_str(rest);
    python.push('\'');
}
