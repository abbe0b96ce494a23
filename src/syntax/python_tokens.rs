//! Just enough of Python's lexical grammar to find a tag's end, its lines and its names.

use logos::{Lexer, Logos};

/// Remembers failed searches for a closing quote, so that lexing stays linear.
#[derive(Default)]
pub struct Unclosed {
    string_until: usize,
    field_until: usize,
}

#[derive(Logos, Debug, Clone, Copy, PartialEq, Eq)]
#[logos(extras = Unclosed)]
#[logos(skip r"[ \t\f]+|\\(\r\n|\r|\n)")]
pub enum Kind {
    #[regex(r"[A-Za-z_\u{80}-\u{10FFFF}][A-Za-z0-9_\u{80}-\u{10FFFF}]*")]
    Name,
    #[regex(r"[0-9][0-9_]*(\.[0-9_]*)?")]
    Number,
    #[regex(r#"[rRbBuUfFtT]{0,2}['"]"#, string)]
    String,
    #[token("#", comment)]
    Comment,
    #[regex(r"[(\[{]")]
    OpenBracket,
    #[regex(r"[)\]}]")]
    CloseBracket,
    #[token(":")]
    Colon,
    #[token(",")]
    Comma,
    #[token(";")]
    Semicolon,
    #[token(".")]
    Dot,
    #[token("=")]
    Assign,
    #[regex(r"[-+*/%&|^@<>!~]|[-+*/%&|^@<>!=:]=|\.\.\.")]
    Operator,
    #[regex(r"\r\n|\r|\n")]
    Newline,
    #[token("<%")]
    TagOpen,
    #[regex("-?%>")]
    TagClose,
}

/// A comment ends with its line or with its tag.
fn comment(lexer: &mut Lexer<Kind>) {
    let rest = lexer.remainder().as_bytes();
    let end = memchr::memchr3_iter(b'\r', b'\n', b'%', rest)
        .find(|&at| rest[at] != b'%' || rest[at..].starts_with(b"%>"));
    lexer.bump(end.unwrap_or(rest.len()));
}

/// Takes in a string's body. An unclosed quote stays a token by itself, for Python to report.
fn string(lexer: &mut Lexer<Kind>) {
    let formatted = lexer.slice().contains(['f', 'F', 't', 'T']);
    let opening = lexer.span().end - 1;
    let literal = &lexer.source().as_bytes()[opening..];
    // Since Python 3.12 a replacement field may hold its own string's quotes.
    for fields in [true, false] {
        let unclosed = &mut lexer.extras;
        let until = if fields { &mut unclosed.field_until } else { &mut unclosed.string_until };
        if opening < *until || (fields && !formatted) {
            continue;
        }
        match string_length(literal, fields) {
            Ok(length) => return lexer.bump(length - 1),
            Err(searched) => *until = opening + searched,
        }
    }
}

/// What is open at a place in a string.
#[derive(Clone, Copy)]
enum Inside<'a> {
    Text {
        quotes: &'a [u8],
        has_fields: bool,
    },
    /// A replacement field's expression.
    Field {
        brackets: usize,
    },
    /// What follows a field's colon, where a quote is only a character to fill with.
    FormatSpec,
}

fn opening_quotes(literal: &[u8]) -> &[u8] {
    &literal[..if literal.starts_with(&[literal[0]; 3]) { 3 } else { 1 }]
}

/// Whether the text before a quote ends with a prefix such as `f` or `rt`, and not with a keyword.
fn is_formatting_prefix(before: &[u8]) -> bool {
    let length = before.iter().rev().take_while(|byte| byte.is_ascii_alphabetic()).take(3).count();
    let prefix = before[before.len() - length..].to_ascii_lowercase();
    matches!(&prefix[..], [b'f' | b't'] | [b'r', b'f' | b't'] | [b'f' | b't', b'r'])
}

/// The length of the literal, quotes included, or else how far the search went.
fn string_length(literal: &[u8], with_fields: bool) -> Result<usize, usize> {
    let quotes = opening_quotes(literal);
    let mut at = quotes.len();
    let (mut inside, mut around) = (Inside::Text { quotes, has_fields: with_fields }, Vec::new());
    while let Some(rest @ [byte, ..]) = literal.get(at..) {
        let mut step = 1;
        match (&mut inside, byte) {
            (_, b'\\') if rest[1..].starts_with(b"\r\n") => step = 3,
            (_, b'\\') if !rest[1..].starts_with(b"{") => step = 2,
            (Inside::Text { quotes: [_], .. }, b'\r' | b'\n') => return Err(at),
            (Inside::Field { .. }, b'#') => {
                step = memchr::memchr2(b'\r', b'\n', rest).unwrap_or(rest.len());
            }
            (Inside::Text { quotes, .. }, _) if rest.starts_with(quotes) => {
                step = quotes.len();
                let Some(outer) = around.pop() else { return Ok(at + step) };
                inside = outer;
            }
            (Inside::Text { has_fields: true, .. }, b'{') if rest.starts_with(b"{{") => step = 2,
            (Inside::Text { has_fields: true, .. } | Inside::FormatSpec, b'{') => {
                around.push(std::mem::replace(&mut inside, Inside::Field { brackets: 0 }));
            }
            (Inside::Field { brackets: 0 } | Inside::FormatSpec, b'}') => {
                inside = around.pop().ok_or(at)?;
            }
            (Inside::Field { brackets: 0 }, b':') => inside = Inside::FormatSpec,
            (Inside::Field { brackets }, b'(' | b'[' | b'{') => *brackets += 1,
            (Inside::Field { brackets }, b')' | b']' | b'}') => {
                *brackets = brackets.saturating_sub(1);
            }
            (Inside::Field { .. }, b'"' | b'\'') => {
                let (quotes, has_fields) =
                    (opening_quotes(rest), is_formatting_prefix(&literal[..at]));
                step = quotes.len();
                around.push(std::mem::replace(&mut inside, Inside::Text { quotes, has_fields }));
            }
            _ => {}
        }
        at += step;
    }
    Err(literal.len())
}
