//! Between offsets in bytes and the protocol's lines and UTF-16 columns.

use lsp_types::{Position, Range};

use crate::syntax::{Source, Span};

pub fn width(text: &str) -> u32 {
    text.encode_utf16().count() as u32
}

pub fn position_of(source: &Source, offset: usize) -> Position {
    let (line, column) = source.locate(offset);
    Position::new(line as u32 - 1, width(&source.text[offset - column..offset]))
}

pub fn range_of(source: &Source, span: Span) -> Range {
    Range::new(position_of(source, span.start), position_of(source, span.end))
}

/// The byte offset of a position. A position past the end of its line means that end.
pub fn offset_of(source: &Source, position: Position) -> usize {
    if position.line as usize >= source.line_starts().len() {
        return source.text.len();
    }
    let (line, mut column) = (source.line(position.line as usize + 1), 0);
    let at_cursor = line.of(&source.text).char_indices().find(|(_, letter)| {
        column += letter.len_utf16();
        column > position.character as usize
    });
    at_cursor.map_or(line.end, |(at, _)| line.start + at)
}
