//! Bytes to text to tokens to a tree. No Python, no files and no shared state.

pub mod backslashes;
pub mod decode;
mod diagnostic;
pub mod lexer;
pub mod line_ends;
mod parser;
mod python_tokens;
mod source;
mod span;
pub mod tags;
pub mod tree;
mod warning;

pub use diagnostic::{Diagnostic, Place, Severity};
pub use parser::parse;
pub use source::Source;
pub use span::{Fault, Span};
pub use warning::Warning;

/// The most source that a page may have, with its includes and layouts expanded.
pub const MAX_PAGE_BYTES: usize = 16 << 20;

/// The most tokens that a page may have: words and signs of Python, tags' ends, and runs of text.
/// Each takes some hundred bytes while the page is being compiled.
pub const MAX_TOKENS: usize = 1_000_000;

/// How deeply includes, layouts and named blocks may nest.
pub const MAX_NESTING: usize = 64;
