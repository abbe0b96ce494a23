//! A page with its includes and layouts, to Python source, to a code object.

mod analysis;
mod branches;
mod code;
pub mod coverage;
mod directives;
mod emit;
mod files;
mod futures;
mod generated;
mod habits;
mod layout;
mod line_table;
mod nesting;
mod options;
pub mod plan;
mod printer;
mod program;
pub mod python2;
pub mod relocate;
mod statement;
mod stretch;
mod structure;
mod tag_lines;
mod text_run;

pub use analysis::{Needs, Owner, Uses, module_names, module_warnings};
pub use code::{Compiled, compile, compile_module};
pub use directives::{block_name, import_name};
pub use emit::{EACH, ESCAPE, ESCAPE_SOME, RELOCATE, STRETCH, WRITE, WRITE_SOME};
pub use files::{File, Files, Input, Loader, is_absent, tidy};
pub use options::{MAX_WARNINGS, Options, SessionPolicy, Shelf, Syntax};
pub use printer::Generated;
pub use program::Program;
