//! A page as Python statements, before Python itself has looked at them.

use super::analysis::{Analysis, Needs};
use super::blocks::structure::Structure;
use super::blocks::{endings, futures, layout};
use super::codegen::emit;
use super::coverage;
use super::load::files::Files;
use super::options::Options;
use super::plan::Outline;
use super::printer::Generated;
use super::statement::Statement;
use crate::syntax::Diagnostic;

pub struct Program<'a> {
    pub files: &'a Files,
    pub statements: Vec<Statement<'a>>,
    analysis: Analysis,
    pub warnings: Vec<Diagnostic>,
}

/// A page's statements in the order in which they run, before any is rewritten; and its warnings.
pub(super) fn as_written<'a>(
    files: &'a Files,
    options: &Options,
) -> Result<(Vec<Statement<'a>>, Vec<Diagnostic>), Diagnostic> {
    let mut structure = Structure::new(files, options);
    layout::expand(files, options, &mut structure)?;
    let (mut statements, warnings) = structure.finish();
    futures::hoist(&mut statements);
    Ok((statements, warnings))
}

impl<'a> Program<'a> {
    pub fn new(files: &'a Files, options: &Options) -> Result<Self, Diagnostic> {
        let (statements, mut warnings) = as_written(files, options)?;
        let statements = endings::leave_blocks(files, coverage::add_marks(files, statements));
        let analysis = Analysis::of(&statements, options);
        warnings.extend(files.iter().flat_map(|file| file.directives.warnings.iter().cloned()));
        warnings.retain(|warning| !files.silences(warning, options));
        Ok(Self { files, statements, analysis, warnings })
    }

    pub fn needs(&self) -> Needs {
        self.analysis.needs
    }

    /// The Python source: optimised if that is wanted and the page could not tell.
    pub fn generate(&self, optimize: bool) -> Generated {
        self.generate_with_outline(optimize).0
    }

    pub(super) fn generate_with_outline(&self, optimize: bool) -> (Generated, Option<Outline>) {
        emit::emit(self.files, &self.statements, &self.analysis, optimize)
    }
}
