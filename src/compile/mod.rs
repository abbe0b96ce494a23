//! A page with its includes and layouts, to Python source, to a code object.

mod code;
mod directives;
mod emit;
mod files;
mod layout;
mod line_table;
mod lint;
mod mirror;
mod nesting;
mod printer;
pub mod python2;
pub mod relocate;
mod scope;
mod statement;
mod structure;
mod taint;

use std::path::Path;

use encoding_rs::Encoding;
use serde::{Deserialize, Serialize};

pub use code::{Compiled, compile, compile_module};
pub use emit::{EACH, ESCAPE, RELOCATE, WRITE};
pub use files::{Files, Input, Loader, is_absent, tidy};
pub use printer::Generated;
pub use scope::Needs;

use crate::syntax::Diagnostic;
use statement::Statement;

/// Each warning copies its line, so a file of nothing but mistakes must not have them all.
const MAX_WARNINGS: usize = 100;

/// How a page may use the session.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Default, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum SessionPolicy {
    #[default]
    Write,
    Read,
    None,
}

impl SessionPolicy {
    pub fn name(self) -> &'static str {
        match self {
            Self::Write => "write",
            Self::Read => "read",
            Self::None => "none",
        }
    }
}

#[derive(Debug, Clone, Copy)]
pub struct Options<'a> {
    /// What a path with a leading slash is relative to.
    pub root: &'a Path,
    pub autoescape: bool,
    pub literal_backslashes: bool,
    pub encoding: Option<&'static Encoding>,
    pub optimize: bool,
    /// Also look for the likely mistakes that `psp check` reports.
    pub lint: bool,
}

impl<'a> Options<'a> {
    pub fn new(root: &'a Path) -> Self {
        Self {
            root,
            autoescape: false,
            literal_backslashes: false,
            encoding: None,
            optimize: true,
            lint: false,
        }
    }
}

/// A page as Python statements, before any Python has looked at them.
pub struct Program<'a> {
    files: &'a Files,
    statements: Vec<Statement<'a>>,
    scope: scope::Scope<'a>,
    warnings: Vec<Diagnostic>,
}

impl<'a> Program<'a> {
    pub fn new(files: &'a Files, options: &Options) -> Result<Self, Diagnostic> {
        let mut structure = structure::Structure::new(files, options);
        layout::expand(files, options, &mut structure)?;
        let (statements, mut warnings) = structure.finish();
        warnings.extend(files.iter().flat_map(|file| file.directives.warnings.iter().cloned()));
        if options.lint {
            warnings.extend(lint::warnings(files, &statements));
        }
        let scope = scope::Scope::analyse(&statements);
        Ok(Self { files, statements, scope, warnings })
    }

    /// The Python source: optimised if that is wanted and the page could not tell.
    pub fn generate(&self, optimize: bool) -> Generated {
        emit::emit(self, optimize && self.scope.can_optimize())
    }
}
