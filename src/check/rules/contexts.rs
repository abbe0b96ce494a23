//! Echoes in those parts of HTML where escaping for HTML is not enough.

use crate::compile::load::files::Files;
use crate::compile::statement::{Action, Statement, TokenRun};
use crate::syntax::tree::Kind;
use crate::syntax::{Diagnostic, Warning};

/// Calls whose results are numbers, or that the author has vouched for.
const HARMLESS_CALLS: [&str; 7] = ["int", "float", "len", "round", "bool", "raw", "capture"];

pub fn warnings(files: &Files, statements: &[Statement]) -> Vec<Diagnostic> {
    let (mut markup, mut found) = (Markup::default(), Vec::new());
    for statement in statements {
        match statement.action {
            Action::Text(ref text) => markup.read(text),
            Action::Echo { value, escaped, .. } => {
                if let Some((advice, span)) = markup.advice(value, escaped).zip(value.span()) {
                    found.push(files[statement.file].source.warning(
                        Warning::UnsafeContext,
                        span,
                        advice,
                    ));
                }
                markup.read("x");
            }
            _ => {}
        }
    }
    found
}

#[derive(Default, Clone, Copy, PartialEq)]
enum State {
    #[default]
    Text,
    Comment,
    Script,
    TagName,
    InTag,
    AttributeName,
    BeforeValue,
    /// In an attribute's value, with its quote if it has one.
    Value(Option<u8>),
}

/// As much of HTML's tokenizer as tells where the next byte lands.
#[derive(Default)]
struct Markup {
    state: State,
    tag: Vec<u8>,
    attribute: Vec<u8>,
    /// The script's `type` says that it holds markup.
    is_template: bool,
}

impl Markup {
    fn read(&mut self, text: &str) {
        let text = text.as_bytes().to_ascii_lowercase();
        for (at, &byte) in text.iter().enumerate() {
            self.state = self.next(byte, &text[at..]);
        }
    }

    fn next(&mut self, byte: u8, rest: &[u8]) -> State {
        use State::*;
        if matches!(self.state, Value(_)) && self.attribute == b"type" {
            self.is_template |= rest.starts_with(b"html") || rest.starts_with(b"template");
        }
        match (self.state, byte) {
            (Text, b'<') if rest.starts_with(b"<!--") => Comment,
            (Text, b'<') if rest.get(1).is_some_and(u8::is_ascii_alphabetic) => {
                self.tag.clear();
                self.is_template = false;
                TagName
            }
            (Comment, _) if rest.starts_with(b"-->") => Text,
            (Script, _) if rest.starts_with(b"</script") => Text,
            (Value(Some(quote)), _) if byte == quote => InTag,
            (Text | Comment | Script | Value(Some(_)), _) => self.state,
            (_, b'>') if self.tag == b"script" && !self.is_template => Script,
            (_, b'>') => Text,
            (BeforeValue, b'"' | b'\'') => Value(Some(byte)),
            (BeforeValue, _) if byte.is_ascii_whitespace() => BeforeValue,
            _ if byte.is_ascii_whitespace() => InTag,
            (BeforeValue | Value(None), _) => Value(None),
            (InTag | AttributeName, b'=') => BeforeValue,
            (TagName, _) => {
                self.tag.push(byte);
                TagName
            }
            (InTag | AttributeName, _) => {
                if self.state == InTag {
                    self.attribute.clear();
                }
                self.attribute.push(byte);
                AttributeName
            }
        }
    }

    fn advice(&self, value: TokenRun, escaped: bool) -> Option<&'static str> {
        let called = value.called();
        if called == Some("tojson") {
            return matches!(self.state, State::BeforeValue | State::Value(None | Some(b'"')))
                .then_some("JSON has double quotes, so `tojson` is safe only in an attribute with single quotes");
        }
        let is_literal = value.source().bytes().all(|byte| byte.is_ascii_digit())
            || value.tokens.iter().all(|token| {
                token.kind == Kind::String && !token.span.of(value.text).contains('{')
            });
        match self.state {
            _ if !escaped
                || is_literal
                || called.is_some_and(|name| HARMLESS_CALLS.contains(&name)) =>
            {
                None
            }
            State::Script => Some(
                "escaping for HTML does not protect a script; use `tojson(…)`, with no quotes around it",
            ),
            State::BeforeValue | State::Value(_) if self.attribute.starts_with(b"on") => Some(
                "escaping for HTML does not protect an event attribute; use `tojson(…)`, and single quotes for the attribute",
            ),
            State::BeforeValue | State::Value(None) => {
                Some("a space in this value would start another attribute; put it in quotes")
            }
            _ => None,
        }
    }
}
