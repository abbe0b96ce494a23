//! Lets `from __future__ import …` start any file's code, whatever text or files come before it.

use std::collections::HashSet;

use crate::compile::statement::{Action, Statement, TokenRun};
use crate::syntax::tree::Kind;

/// Moves `from __future__` imports to the top, where Python wants them.
pub fn hoist(statements: &mut Vec<Statement>) {
    let mut files_with_code = HashSet::new();
    let mut hoisted = Vec::new();
    for statement in statements.iter_mut() {
        match statement.action {
            Action::Text(_) | Action::Generated(_) | Action::Pass => {}
            Action::Code(line) if is_docstring(line) => {}
            Action::Code(line) if is_future(line) && !files_with_code.contains(&statement.file) => {
                let action = std::mem::replace(&mut statement.action, Action::Pass);
                hoisted.push(Statement { depth: 0, action, ..*statement });
            }
            _ => _ = files_with_code.insert(statement.file),
        }
    }
    let first = statements.first().map(|statement| &statement.action);
    let top = usize::from(matches!(first, Some(Action::Code(line)) if is_docstring(*line)));
    statements.splice(top..top, hoisted);
}

pub fn is_docstring(line: TokenRun) -> bool {
    line.tokens.iter().all(|token| token.kind == Kind::String)
}

pub fn is_future(line: TokenRun) -> bool {
    (line.word(0), line.word(1)) == ("from", "__future__") && !line.has_semicolon()
}
