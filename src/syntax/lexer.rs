//! Text to tokens. Markup, Python and directives each have their own logos lexer.

use logos::Logos;

use super::line_ends::line_end_length;
use super::python_tokens::Kind;
use super::{Fault, MAX_NESTING, MAX_TOKENS, Span};

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Tok {
    Text,
    LiteralOpen,
    CodeOpen,
    EchoOpen,
    EscapedEchoOpen,
    DirectiveOpen,
    BlockOpen,
    EndblockOpen,
    Close,
    Python(Kind),
    Newline,
    Word,
    Equals,
    Quoted,
}

pub type Spanned = (usize, Tok, usize);

#[derive(Logos)]
enum Opening {
    #[token("<%")]
    Code,
    #[token("<%%>")]
    EmptyCode,
    #[token("<%%")]
    Literal,
    #[token("<%=")]
    Echo,
    #[token("<%:")]
    EscapedEcho,
    #[token("<%@")]
    Directive,
    #[token("<%--")]
    Comment,
}

#[derive(Logos)]
#[logos(skip r"[ \t\r\n\f]+")]
enum DirectivePart {
    #[regex(r#"[^ \t\r\n\f="']+"#)]
    Word,
    #[token("=")]
    Equals,
    #[regex(r#""[^"]*"|'[^']*'"#)]
    Quoted,
}

pub fn tokenize(text: &str) -> Result<Vec<Spanned>, Fault> {
    let mut lexer =
        Lexer { text, at: 0, tokens: Vec::new(), blocks: Vec::new(), python: Kind::lexer(text) };
    while let Some(length) = lexer.find("<%") {
        lexer.text(length);
        lexer.tag()?;
        lexer.check_count()?;
    }
    lexer.text(text.len() - lexer.at);
    match lexer.blocks.pop() {
        Some(open) => Err(Fault::new(open, "this block is never closed with `<%@ endblock %>`")),
        None => Ok(lexer.tokens),
    }
}

struct Lexer<'a> {
    text: &'a str,
    at: usize,
    tokens: Vec<Spanned>,
    blocks: Vec<Span>,
    python: logos::Lexer<'a, Kind>,
}

impl Lexer<'_> {
    fn find(&self, needle: &str) -> Option<usize> {
        memchr::memmem::find(&self.text.as_bytes()[self.at..], needle.as_bytes())
    }

    fn take(&mut self, token: Tok, length: usize) -> Span {
        let span = Span::new(self.at, self.at + length);
        self.push(token, span);
        span
    }

    fn push(&mut self, token: Tok, span: Span) {
        self.tokens.push((span.start, token, span.end));
        self.at = span.end;
    }

    fn check_count(&self) -> Result<(), Fault> {
        match self.tokens.get(MAX_TOKENS) {
            Some(&(start, _, end)) => Err(Fault::new(Span::new(start, end), too_many_tokens())),
            None => Ok(()),
        }
    }

    fn text(&mut self, length: usize) {
        if length > 0 {
            self.take(Tok::Text, length);
        }
    }

    fn tag(&mut self) -> Result<(), Fault> {
        let (token, length) = match Opening::lexer(&self.text[self.at..]).next() {
            Some(Ok(Opening::Comment)) => return self.comment(),
            Some(Ok(Opening::Directive)) => return self.directive(),
            Some(Ok(Opening::Literal)) => {
                self.take(Tok::LiteralOpen, 3);
                return Ok(());
            }
            Some(Ok(Opening::Echo)) => (Tok::EchoOpen, 3),
            Some(Ok(Opening::EscapedEcho)) => (Tok::EscapedEchoOpen, 3),
            _ => (Tok::CodeOpen, 2),
        };
        let open = self.take(token, length);
        self.python(open, token == Tok::CodeOpen)
    }

    fn comment(&mut self) -> Result<(), Fault> {
        let open = Span::new(self.at, self.at + 4);
        self.at = open.end;
        let length = self.find("--%>").ok_or_else(|| never_closed(open, "--%>"))?;
        self.at += length + 4;
        Ok(())
    }

    fn directive(&mut self) -> Result<(), Fault> {
        let open = Span::new(self.at, self.at + 3);
        let length = self.find("%>").ok_or_else(|| never_closed(open, "%>"))?;
        let whole = Span::new(open.start, open.start + length + 2);
        let inside = &self.text[open.end..whole.end - 2];
        if inside.contains("<%") {
            return Err(never_closed(open, "%>"));
        }
        let inside = inside.strip_suffix('-').unwrap_or(inside);
        let token = self.nest(inside, whole)?;
        self.push(token, open);
        let mut parts = DirectivePart::lexer(inside).spanned().peekable();
        let mut after_name = false;
        while let Some((part, range)) = parts.next() {
            let has_value = matches!(parts.peek(), Some((Ok(DirectivePart::Quoted), _)));
            // Whatever is not `name="value"` is a word, since unknown directives hold anything.
            let token = match part {
                Ok(DirectivePart::Equals) if after_name && has_value => Tok::Equals,
                Ok(DirectivePart::Quoted) => Tok::Quoted,
                _ => Tok::Word,
            };
            after_name = token == Tok::Word;
            self.check_count()?;
            self.push(token, Span::new(open.end + range.start, open.end + range.end));
        }
        self.close(Span::new(open.end + inside.len(), whole.end));
        Ok(())
    }

    /// Pairs `block` with `endblock` here, where an error can point at the opening.
    fn nest(&mut self, directive: &str, span: Span) -> Result<Tok, Fault> {
        match directive.split_whitespace().next() {
            Some("block") if self.blocks.len() == MAX_NESTING => {
                Err(Fault::new(span, format!("blocks nest more than {MAX_NESTING} deep")))
            }
            Some("block") => {
                self.blocks.push(span);
                Ok(Tok::BlockOpen)
            }
            Some("endblock") => match self.blocks.pop() {
                Some(_) => Ok(Tok::EndblockOpen),
                None => Err(Fault::new(span, "this `endblock` has no block to close")),
            },
            _ => Ok(Tok::DirectiveOpen),
        }
    }

    fn python(&mut self, open: Span, statements: bool) -> Result<(), Fault> {
        self.python.bump(self.at - self.python.span().end);
        let mut brackets = Vec::new();
        let mut stray_bracket = None;
        let mut looks_like_markup = false;
        let close = loop {
            let Some(kind) = self.python.next() else {
                if !statements || looks_like_markup {
                    return Err(never_closed(open, "%>"));
                }
                break Span::new(self.text.len(), self.text.len());
            };
            let span = Span::new(self.python.span().start, self.python.span().end);
            let kind = kind.unwrap_or(Kind::Operator);
            match kind {
                Kind::TagClose => break span,
                Kind::TagOpen => return Err(never_closed(open, "%>")),
                Kind::OpenBracket => brackets.push(span),
                Kind::CloseBracket if brackets.pop().is_none() => {
                    stray_bracket.get_or_insert(span);
                }
                Kind::Operator if self.text[span.start..].starts_with('<') => {
                    looks_like_markup |= self.text[span.end..].starts_with('/')
                        || matches!(self.tokens.last(), Some((_, Tok::Newline, _)));
                }
                _ => {}
            }
            self.check_count()?;
            if kind != Kind::Newline {
                self.push(Tok::Python(kind), span);
            } else if statements && brackets.is_empty() {
                self.push(Tok::Newline, span);
            }
        };
        if let Some(span) = stray_bracket {
            return Err(Fault::new(span, format!("unmatched '{}'", span.of(self.text))));
        }
        if let Some(span) = brackets.pop() {
            return Err(Fault::new(span, format!("'{}' was never closed", span.of(self.text))));
        }
        self.close(close);
        Ok(())
    }

    /// `-%>` takes the line end after it.
    fn close(&mut self, span: Span) {
        self.push(Tok::Close, span);
        if span.of(self.text).starts_with('-') {
            self.at += line_end_length(&self.text[self.at..]).unwrap_or(0);
        }
    }
}

pub fn too_many_tokens() -> String {
    format!(
        "the page has more than {} million tokens, with its includes and layouts; read data from a \
         file, or write rows in a loop",
        MAX_TOKENS / 1_000_000
    )
}

fn never_closed(open: Span, closing: &str) -> Fault {
    Fault::new(open, format!("this tag is never closed with `{closing}`"))
}
