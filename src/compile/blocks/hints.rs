//! Slips, and the ways of other template languages, each with what to write instead.

use super::nesting::Indent;
use crate::compile::statement::{Action, Statement, TokenRun, is_continuation};
use crate::syntax::Span;
use crate::syntax::tree::{Code, Kind};

const ENDINGS: [&str; 7] =
    ["endfor", "endif", "endwhile", "enddef", "endtry", "endwith", "endblock"];

pub const DASH: &str = "`<%-` is no tag here, so this is Python that negates a value and shows nothing; write \
                        `<%=` to show it, or `<%` for code";

/// The end of a line that starts a block and has no colon.
fn missing_colon(line: TokenRun) -> Option<(Span, String)> {
    let end = line.span().filter(|_| line.is_compound() && !line.ends_with(Kind::Colon))?.end;
    Some((Span::new(end, end), format!("expected ':' at the end of this `{}`", line.keyword())))
}

/// A tag's second line, if it seems to be in a one-line block on the line of `<%`.
pub fn under_one_line_block(first: TokenRun, second: TokenRun) -> Option<(Span, String)> {
    first.inline_suite().or(first.inline_case()).filter(|_| !is_continuation(second.keyword()))?;
    let before = |line: TokenRun<'_>| {
        line.text[..line.span()?.start].rsplit(['\r', '\n']).next().map(str::to_owned)
    };
    let (before_header, column) = (before(first)?, Indent::column_after(&before(second)?));
    let margin = Indent::of(&before_header).column;
    let tag = Indent::column_after(before_header.trim_end().trim_end_matches("<%"));
    // After text, the tag stands further right than its author would indent.
    let is_short_of_tag = margin < column && column < tag && column != margin + "<% ".len();
    let is_under = column > Indent::column_after(&before_header) || is_short_of_tag;
    let message = format!(
        "unexpected indent: the `{}` above ends with its line; put all of its block on lines of their own",
        first.keyword()
    );
    is_under.then_some((second.span()?, message))
}

pub fn statement_in_echo(value: TokenRun) -> Option<(Span, String)> {
    let span = value.tokens.first().filter(|_| value.is_compound())?.span;
    Some((span, format!("`<%=` shows a value; for `{}`, write `<%` with no `=`", value.keyword())))
}

/// Finds an ending such as `<% endfor %>`: a name to Python, so wrong only if a block stays open.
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

/// The first slip in a tag's lines.
pub fn slip_in(code: &Code, text: &str) -> Option<(Span, String)> {
    // In a tag that is never closed, such a line is more likely the page's text.
    let lines = code.lines.iter().filter(|_| !code.close.range().is_empty());
    let lines = lines.map(|line| TokenRun { text, tokens: &line.tokens });
    lines.filter(|line| line.inline_suite().is_none()).find_map(missing_colon)
}

/// Whether a line is an `end` that names its block, such as `end for`.
pub fn is_named_end(line: TokenRun) -> bool {
    line.word(0) == "end" && matches!(line.tokens, [_, name] if name.kind == Kind::Name)
}
