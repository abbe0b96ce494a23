//! What the cursor is in. The tag around it is usually half typed, so the parser cannot tell.

use crate::syntax::Span;

pub enum Cursor<'a> {
    Elsewhere,
    DirectiveName(&'a str),
    /// Between a directive's attributes.
    InDirective(&'a str),
    Value {
        directive: &'a str,
        attribute: &'a str,
        typed: Span,
    },
    /// On `word` in Python, or in `owner.word`.
    Name {
        owner: Option<&'a str>,
        word: &'a str,
    },
}

fn is_in_word(letter: char) -> bool {
    letter.is_alphanumeric() || letter == '_'
}

fn last_word(text: &str) -> &str {
    &text[text.trim_end_matches(is_in_word).len()..]
}

impl<'a> Cursor<'a> {
    pub fn at(text: &'a str, offset: usize) -> Self {
        let open = text[..offset].rfind("<%").map(|open| &text[open + 2..offset]);
        let Some(tag) = open.filter(|tag| !tag.contains("%>") && !tag.starts_with(['-', '%']))
        else {
            return Self::Elsewhere;
        };
        let start = offset - last_word(tag).len();
        let word = &text[start..text.len() - text[offset..].trim_start_matches(is_in_word).len()];
        let Some(inside) = tag.strip_prefix('@').map(str::trim_start) else {
            return Self::Name { owner: text[..start].strip_suffix('.').map(last_word), word };
        };
        let Some((directive, attributes)) = inside.split_once(char::is_whitespace) else {
            return Self::DirectiveName(word);
        };
        match attributes.rsplit_once('"').filter(|_| attributes.matches('"').count() % 2 == 1) {
            Some((before, typed)) => Self::Value {
                directive,
                attribute: last_word(before.trim_end_matches(['=', ' '])),
                typed: Span::new(offset - typed.len(), offset),
            },
            None => Self::InDirective(directive),
        }
    }
}
