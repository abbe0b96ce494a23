//! A page as Python for a type checker: its own code, and as little else as will do.

use std::sync::LazyLock;

use regex::Regex;

use super::load::files::Files;
use super::options::Options;
use super::printer::Generated;
use super::program;
use super::statement::{Action, TokenRun};
use crate::syntax::Diagnostic;

/// What an echo calls. `pspages._tools.types` defines it.
const SHOW: &str = "_psp_show";

pub fn generate(files: &Files, options: &Options) -> Result<Generated, Diagnostic> {
    let mut out = Generated::default();
    out.start_line(0, (0, 0));
    for statement in program::as_written(files, options)?.0 {
        let (before, after) = match &statement.action {
            Action::Generated(line) => (line.clone(), ""),
            Action::Text(_) | Action::Pass => ("pass".into(), ""),
            Action::Echo { .. } => (format!("{SHOW}("), ")"),
            Action::Code(_) | Action::Header(_) | Action::Ending { .. } => (String::new(), ""),
        };
        out.start_line(statement.depth, (statement.file, statement.at));
        out.write(&before);
        let code = statement.token_run();
        if let Some((code, span)) = code.zip(code.and_then(TokenRun::span)) {
            out.copy(statement.file, code.text, span);
        }
        out.write(after);
        out.write(code.and_then(ignoring_comment).unwrap_or_default());
    }
    out.write("\n");
    Ok(out)
}

/// The `# type: ignore` after some code.
fn ignoring_comment(code: TokenRun<'_>) -> Option<&str> {
    static COMMENT: LazyLock<Regex> = LazyLock::new(|| {
        Regex::new(r"\A[ \t]*# *type: *ignore(?:\[[a-z, -]*\])?").expect("the pattern is valid")
    });
    Some(COMMENT.find(&code.text[code.span()?.end..])?.as_str())
}
