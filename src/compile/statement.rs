//! A page as a flat list of statements, each with its depth.

use super::files::FileId;
use crate::syntax::Span;
use crate::syntax::tree::{Kind, Token};

/// Python from the page: a simple statement, a block's header or an expression.
#[derive(Clone, Copy)]
pub struct Python<'a> {
    /// The whole file's text.
    pub text: &'a str,
    pub tokens: &'a [Token],
}

pub enum Action<'a> {
    Code(Python<'a>),
    Header(Python<'a>),
    Text(String),
    Echo { value: Python<'a>, escaped: bool },
    Pass,
}

pub struct Statement<'a> {
    pub depth: usize,
    pub file: FileId,
    /// Where it starts in its file.
    pub at: usize,
    pub action: Action<'a>,
}

impl<'a> Statement<'a> {
    pub fn python(&self) -> Option<Python<'a>> {
        match self.action {
            Action::Code(python) | Action::Header(python) | Action::Echo { value: python, .. } => {
                Some(python)
            }
            Action::Text(_) | Action::Pass => None,
        }
    }
}

impl<'a> Python<'a> {
    /// The text of a token; empty past the end.
    pub fn word(self, index: usize) -> &'a str {
        self.tokens.get(index).map_or("", |token| token.span.of(self.text))
    }

    pub fn word_before(self, index: usize) -> &'a str {
        self.word(index.wrapping_sub(1))
    }

    /// The first word, looking past `async`.
    pub fn keyword(self) -> &'a str {
        self.word(usize::from(self.word(0) == "async"))
    }

    pub fn span(self) -> Option<Span> {
        Some(self.tokens.first()?.span.to(self.tokens.last()?.span))
    }

    pub fn ends_with(self, kind: Kind) -> bool {
        self.tokens.last().is_some_and(|token| token.kind == kind)
    }

    pub fn split_at(self, index: usize) -> (Self, Self) {
        let (left, right) = self.tokens.split_at(index);
        (Self { tokens: left, ..self }, Self { tokens: right, ..self })
    }

    /// The index of each token with the number of brackets open around it.
    pub fn nesting(self) -> impl Iterator<Item = (usize, usize)> {
        let mut depth = 0usize;
        self.tokens.iter().enumerate().map(move |(index, token)| {
            depth = depth.saturating_sub(usize::from(token.kind == Kind::CloseBracket));
            let around = depth;
            depth += usize::from(token.kind == Kind::OpenBracket);
            (index, around)
        })
    }

    /// The indexes of the tokens outside all brackets.
    pub fn outermost(self) -> impl Iterator<Item = usize> {
        self.nesting().filter(|&(_, depth)| depth == 0).map(|(index, _)| index)
    }

    /// Names that are not attributes, with their indexes.
    pub fn names(self) -> impl Iterator<Item = (usize, &'a str)> {
        (0..self.tokens.len())
            .filter(move |&index| {
                self.tokens[index].kind == Kind::Name && self.word_before(index) != "."
            })
            .map(move |index| (index, self.word(index)))
    }

    /// Every word in a formatted string literal; any of them may be a name.
    pub fn formatted_words(self, index: usize) -> impl Iterator<Item = &'a str> {
        let literal = if self.tokens[index].kind == Kind::String { self.word(index) } else { "" };
        let (prefix, body) = literal.split_once(['"', '\'']).unwrap_or_default();
        let body = if prefix.contains(['f', 'F', 't', 'T']) { body } else { "" };
        body.split('{')
            .skip(1)
            .flat_map(|field| field.split(|c: char| !c.is_alphanumeric() && c != '_'))
    }

    /// Whether this would be anything but one plain argument between a call's brackets.
    pub fn is_argument_list(self) -> bool {
        matches!(self.word(0), "" | "*")
            || self.outermost().any(|index| matches!(self.word(index), "," | "=" | "for"))
    }

    pub fn has_call(self) -> bool {
        (0..self.tokens.len()).any(|index| match (self.word_before(index), self.word(index)) {
            (callee, "(") => {
                callee.ends_with(|c: char| c.is_alphanumeric() || "_)]".contains(c))
                    && !super::scope::KEYWORDS.contains(&callee)
            }
            (_, word) => word.contains('(') && self.formatted_words(index).next().is_some(),
        })
    }

    /// Splits `if x: y` after its colon.
    pub fn inline_suite(self) -> Option<(Self, Self)> {
        const COMPOUND: [&str; 11] = [
            "if", "elif", "else", "for", "while", "try", "except", "finally", "with", "def",
            "class",
        ];
        if !COMPOUND.contains(&self.keyword()) {
            return None;
        }
        let mut lambdas = 0;
        let colon = self.outermost().find(|&index| {
            lambdas += i32::from(self.word(index) == "lambda") - i32::from(self.word(index) == ":");
            lambdas < 0
        })?;
        (colon + 1 < self.tokens.len()).then(|| self.split_at(colon + 1))
    }

    /// Splits `for x in xs:` or `x = value` into what is bound and the rest.
    pub fn binding(self) -> Option<(Self, Self)> {
        let (start, separator) = match self.keyword() {
            "for" => (1 + usize::from(self.word(0) == "async"), "in"),
            _ => (0, "="),
        };
        let end = self.outermost().find(|&index| self.word(index) == separator)?;
        let (head, rest) = self.split_at(end);
        Some((head.split_at(start.min(end)).1, rest))
    }

    /// Tells, for the index of a name, whether this statement may bind it.
    pub fn rebindings(self) -> impl Fn(usize) -> bool {
        let separates = |word: &str| match self.keyword() {
            "for" => word == "in",
            _ => word.ends_with('=') && !matches!(word, "==" | "!=" | "<=" | ">="),
        };
        let shifts = |index: usize| {
            matches!((self.word_before(index), self.word(index)), ("<", "<=") | (">", ">="))
        };
        let targets_end = self
            .outermost()
            .filter(|&index| separates(self.word(index)) || shifts(index))
            .last()
            .unwrap_or(0);
        let binds_any = (0..self.tokens.len()).any(|index| self.word(index) == "import")
            || matches!(self.word(0), "case" | "type");
        move |index| {
            binds_any
                || matches!(self.word_before(index), "as" | "def" | "class")
                || self.word(index + 1) == ":="
                || (index < targets_end && !matches!(self.word(index + 1), "." | "[" | "("))
        }
    }

    /// Whether this is one name, or names in a tuple: a target that binds them all.
    pub fn is_plain_target(self) -> bool {
        self.tokens.iter().enumerate().all(|(index, token)| {
            let starts_item = matches!(self.word_before(index), "" | "," | "(");
            match self.word(index) {
                "," | ")" => true,
                "(" => starts_item,
                _ => token.kind == Kind::Name && starts_item,
            }
        })
    }
}
