//! Puts text and code in their Python blocks, and named blocks in their layouts.

pub mod branches;
pub mod endings;
pub mod extents;
pub mod futures;
pub mod hints;
pub mod layout;
pub mod nesting;
pub mod structure;
pub mod text_run;
