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

/// The length of the literal, quotes included, or else how far the search went.
fn string_length(literal: &[u8], with_fields: bool) -> Result<usize, usize> {
    let triple = literal.starts_with(&[literal[0]; 3]);
    let quotes = &literal[..if triple { 3 } else { 1 }];
    let (mut at, mut open_fields, mut in_nested_string) = (quotes.len(), 0usize, false);
    while let Some(rest @ [byte, ..]) = literal.get(at..) {
        match byte {
            b'\\' if rest[1..].starts_with(b"\r\n") => at += 2,
            b'\\' if !rest[1..].starts_with(b"{") => at += 1,
            b'\r' | b'\n' if !triple => return Err(at),
            _ if open_fields == 0 && rest.starts_with(quotes) => return Ok(at + quotes.len()),
            _ if !with_fields => {}
            _ if open_fields > 0 && *byte == quotes[0] => in_nested_string ^= true,
            _ if in_nested_string => {}
            b'{' if open_fields == 0 && rest.starts_with(b"{{") => at += 1,
            b'{' => open_fields += 1,
            b'}' => open_fields = open_fields.saturating_sub(1),
            _ => {}
        }
        at += 1;
    }
    Err(literal.len())
}
