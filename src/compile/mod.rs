//! A page with its includes and layouts, to Python source, to a code object.

pub mod analysis;
mod blocks;
mod code;
pub mod codegen;
pub mod coverage;
mod generated;
pub mod load;
mod options;
pub mod plan;
mod printer;
mod program;
pub mod python2;
pub mod statement;
pub mod typed;

pub use analysis::Needs;
pub use blocks::extents::{Extent, extents};
pub use code::{Compiled, compile, compile_module, compile_program};
pub use codegen::emit::{EACH, ESCAPE, ESCAPE_SOME, RELOCATE, STRETCH, WRITE, WRITE_SOME};
pub use load::directives::{block_name, import_name};
pub use load::files::{File, Files, Input, Loader, is_absent, tidy};
pub use options::{MAX_WARNINGS, Options, SearchPath, SessionPolicy, Syntax};
pub use printer::Generated;
pub use program::Program;
