//! A page as a flat list of statements, each with its depth.

use super::load::files::FileId;
use crate::syntax::Span;
use crate::syntax::tree::{Kind, Token};

/// Python from the page: a simple statement, a block's header or an expression.
#[derive(Clone, Copy)]
pub struct TokenRun<'a> {
    /// The whole file's text.
    pub text: &'a str,
    pub tokens: &'a [Token],
}

#[derive(Clone)]
pub enum Action<'a> {
    Code(TokenRun<'a>),
    Header(TokenRun<'a>),
    /// A call such as `psp.redirect(…)`, perhaps after `return`, that takes effect only once the
    /// blocks around it have been left. `place` tells it from the others in its function.
    Ending {
        line: TokenRun<'a>,
        place: usize,
    },
    Text(String),
    Echo {
        value: TokenRun<'a>,
        escaped: bool,
        skips_none: bool,
    },
    /// A line of Python that stands for a directive.
    Generated(String),
    Pass,
}

#[derive(Clone)]
pub struct Statement<'a> {
    pub depth: usize,
    pub file: FileId,
    /// Where the statement starts in its file.
    pub at: usize,
    pub action: Action<'a>,
}

impl<'a> Statement<'a> {
    pub fn token_run(&self) -> Option<TokenRun<'a>> {
        match self.action {
            Action::Code(code)
            | Action::Header(code)
            | Action::Ending { line: code, .. }
            | Action::Echo { value: code, .. } => Some(code),
            Action::Text(_) | Action::Generated(_) | Action::Pass => None,
        }
    }
}

impl<'a> TokenRun<'a> {
    /// The text of a token; empty past the end.
    pub fn word(self, index: usize) -> &'a str {
        self.tokens.get(index).map_or("", |token| token.span.of(self.text))
    }

    /// The first word, looking past `async`.
    pub fn keyword(self) -> &'a str {
        self.word(usize::from(self.word(0) == "async"))
    }

    pub fn span(self) -> Option<Span> {
        Some(self.tokens.first()?.span.to(self.tokens.last()?.span))
    }

    pub fn source(self) -> &'a str {
        self.span().map_or("", |span| span.of(self.text))
    }

    pub fn has_semicolon(self) -> bool {
        self.tokens.iter().any(|token| token.kind == Kind::Semicolon)
    }

    pub fn ends_with(self, kind: Kind) -> bool {
        self.tokens.last().is_some_and(|token| token.kind == kind)
    }

    pub fn split_at(self, index: usize) -> (Self, Self) {
        let (left, right) = self.tokens.split_at(index);
        (Self { tokens: left, ..self }, Self { tokens: right, ..self })
    }

    /// The indexes of the tokens outside all brackets.
    fn outermost(self) -> impl Iterator<Item = usize> {
        let mut depth = 0usize;
        self.tokens.iter().enumerate().filter_map(move |(index, token)| {
            depth = depth.saturating_sub(usize::from(token.kind == Kind::CloseBracket));
            let is_outside = depth == 0;
            depth += usize::from(token.kind == Kind::OpenBracket);
            is_outside.then_some(index)
        })
    }

    /// Whether the token run would be anything but one plain argument between a call's brackets.
    pub fn is_argument_list(self) -> bool {
        matches!(self.word(0), "" | "*")
            || self.outermost().any(|index| matches!(self.word(index), "," | "=" | "for"))
    }

    /// Whether the token run's first word starts a block.
    pub fn is_compound(self) -> bool {
        const COMPOUND: [&str; 11] = [
            "if", "elif", "else", "for", "while", "try", "except", "finally", "with", "def",
            "class",
        ];
        COMPOUND.contains(&self.keyword())
    }

    /// The function's name, if the token run is one call and nothing else.
    pub fn called(self) -> Option<&'a str> {
        (self.word(1) == "(" && self.outermost().count() == 3).then(|| self.word(0))
    }

    /// The simple statements that semicolons part.
    pub fn simple_statements(self) -> impl Iterator<Item = Self> {
        let parts = self.tokens.split(|token| token.kind == Kind::Semicolon);
        parts.filter(|tokens| !tokens.is_empty()).map(move |tokens| Self { tokens, ..self })
    }

    /// The token run without the `return` that it may start with.
    pub fn past_return(self) -> Self {
        self.split_at(usize::from(self.word(0) == "return")).1
    }

    /// Splits `if x: y` after its colon.
    pub fn inline_suite(self) -> Option<(Self, Self)> {
        self.is_compound().then(|| self.split_at_colon())?
    }

    /// Splits `case x: y` after its colon. `case[x]: y` is taken for an annotation.
    pub fn inline_case(self) -> Option<(Self, Self)> {
        let is_name = self.source().starts_with("case[") || matches!(self.word(1), ":" | "." | "=");
        (self.word(0) == "case" && !is_name).then(|| self.split_at_colon())?
    }

    fn split_at_colon(self) -> Option<(Self, Self)> {
        let mut lambdas = 0;
        let colon = self.outermost().find(|&index| {
            lambdas += i32::from(self.word(index) == "lambda") - i32::from(self.word(index) == ":");
            lambdas < 0
        })?;
        (colon + 1 < self.tokens.len()).then(|| self.split_at(colon + 1))
    }
}

/// Whether a header with this first word goes on from the block before it.
pub fn is_continuation(keyword: &str) -> bool {
    matches!(keyword, "elif" | "else" | "except" | "finally")
}
