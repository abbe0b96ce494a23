//! Slips, and habits from other template languages, each with what to write instead.

use super::statement::{Action, Fragment, Statement};
use crate::syntax::Span;
use crate::syntax::tree::{Code, Kind};

const ENDINGS: [&str; 7] =
    ["endfor", "endif", "endwhile", "enddef", "endtry", "endwith", "endblock"];

pub const DASH: &str = "`<%-` is no tag here, so this is Python that negates a value and shows nothing; write \
                        `<%=` to show it, or `<%` for code";

/// The end of a line that starts a block and has no colon.
pub fn missing_colon(line: Fragment) -> Option<(Span, String)> {
    let end = line.span().filter(|_| line.is_compound() && !line.ends_with(Kind::Colon))?.end;
    Some((Span::new(end, end), format!("expected ':' at the end of this `{}`", line.keyword())))
}

pub fn statement_in_echo(value: Fragment) -> Option<(Span, String)> {
    let span = value.tokens.first().filter(|_| value.is_compound())?.span;
    Some((span, format!("`<%=` shows a value; for `{}`, write `<%` with no `=`", value.keyword())))
}

/// Such as `<% endfor %>`. It is a name to Python, and so wrong only where a block stays open.
pub fn foreign_ending<'a>(statements: &'a [Statement]) -> Option<(&'a Statement<'a>, String)> {
    statements.iter().rev().find_map(|statement| match statement.action {
        Action::Code(line) if ENDINGS.contains(&line.source()) => {
            let right = if line.source() == "endblock" { "<%@ endblock %>" } else { "<% end %>" };
            Some((statement, format!("`{}` closes nothing here; write `{right}`", line.source())))
        }
        _ => None,
    })
}

pub fn starts_with_dash(code: &Code, text: &str) -> bool {
    text[code.open.end..].starts_with('-') && !code.lines[0].tokens.is_empty()
}
