//! Reads a page's files, and what their directives say.

pub mod directives;
pub mod files;
pub mod tag_lines;
