//! Follows request data through a page's variables to its raw echoes.

use std::collections::HashMap;

use super::scope::KEYWORDS;
use super::statement::{Action, Python, Statement};
use crate::syntax::tree::Kind;

const REQUEST_DATA: &[&str] = &[
    "form",
    "args",
    "uri",
    "unparsed_uri",
    "parsed_uri",
    "path_info",
    "the_request",
    "hostname",
    "headers_in",
    "subprocess_env",
    "user",
    "read",
    "readline",
    "readlines",
];
const READERS: &[&str] = &["FieldStorage", "get_cookie", "get_cookies"];
/// Calls whose result is harmless, or that say the author has thought about it.
const CLEANERS: &[&str] =
    &["escape", "raw", "int", "float", "len", "bool", "quote", "quote_plus", "urlencode"];

pub struct Taint<'a> {
    /// The names that hold request data, each with the blocks around every place that filled it.
    names: HashMap<&'a str, Vec<usize>>,
    /// The open blocks, by where their headers are.
    blocks: Vec<usize>,
}

impl<'a> Taint<'a> {
    pub fn new() -> Self {
        Self { names: HashMap::from([("form", Vec::new())]), blocks: Vec::new() }
    }

    /// Follows data through a statement. Returns the token at which it reaches a raw echo.
    pub fn follow(&mut self, statement: &Statement<'a>) -> Option<usize> {
        self.blocks.truncate(statement.depth);
        match statement.action {
            Action::Echo { value, escaped: false } => return self.find(value),
            Action::Header(header) => {
                self.assign(header);
                self.blocks.push(statement.at);
            }
            Action::Code(line) => {
                for tokens in line.tokens.split(|token| token.kind == Kind::Semicolon) {
                    self.assign(Python { tokens, ..line });
                }
            }
            _ => {}
        }
        None
    }

    fn assign(&mut self, python: Python<'a>) {
        let (binding, binds) = (python.binding(), python.rebindings());
        let value = binding.map_or(python, |(_, value)| value);
        let is_tainted = self
            .find(if python.keyword() == "if" { python.split_at(1).1 } else { value })
            .is_some();
        let is_plain = binding.is_some_and(|(target, _)| target.is_plain_target());
        let fills_container = (binding.is_some() && !is_plain && python.keyword() != "for")
            || matches!(python.word(2), "append" | "extend");
        for (index, name) in python.names().filter(|(_, name)| !KEYWORDS.contains(name)) {
            if is_tainted && (binds(index) || (index == 0 && fills_container)) {
                let around = self.names.entry(name).or_insert_with(|| self.blocks.clone());
                around
                    .truncate(around.iter().zip(&self.blocks).take_while(|(a, b)| a == b).count());
            } else if is_plain
                && binds(index)
                && self.names.get(name).is_some_and(|around| around.starts_with(&self.blocks))
            {
                // In any other block, the assignment might not run.
                self.names.remove(name);
            }
        }
    }

    fn find(&self, python: Python) -> Option<usize> {
        let is_comprehension = python.names().any(|(_, name)| name == "for");
        let (mut clean_below, mut condition_at) = (None, None);
        python.nesting().find_map(|(index, depth)| {
            let (before, word) = (python.word_before(index), python.word(index));
            clean_below = clean_below.filter(|&outside| depth > outside);
            if word == "(" && CLEANERS.contains(&before) {
                clean_below.get_or_insert(depth);
            }
            condition_at = condition_at
                .filter(|&at| depth >= at && word != "else")
                .or((word == "if").then_some(depth));
            let is_test = (before == "in" && index > 1 && !is_comprehension)
                || python.word(index + 2) == "has_key";
            let is_data = match python.tokens[index].kind {
                Kind::Name => {
                    READERS.contains(&word)
                        || (before != "." && self.is_data(word, python.word(index + 2)))
                }
                _ => {
                    python.formatted_words(index).next().is_some()
                        && word.split('{').skip(1).any(|field| self.is_in_field(field))
                }
            };
            (is_data && clean_below.is_none() && condition_at.is_none() && !is_test)
                .then_some(index)
        })
    }

    fn is_data(&self, name: &str, attribute: &str) -> bool {
        self.names.contains_key(name) || (name == "req" && REQUEST_DATA.contains(&attribute))
    }

    /// For one replacement field of a formatted string.
    fn is_in_field(&self, field: &str) -> bool {
        let field = field.split('}').next().unwrap_or(field);
        let words: Vec<_> =
            field.split(|c: char| !c.is_alphanumeric() && c != '_').chain([""]).collect();
        !words.iter().any(|word| CLEANERS.contains(word))
            && words.windows(2).any(|pair| self.is_data(pair[0], pair[1]))
    }
}
