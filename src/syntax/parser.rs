//! Tokens to a tree, by the grammar in `grammar/psp.lalrpop`.

use lalrpop_util::{ParseError, lalrpop_mod};

use super::tree::Node;
use super::{Fault, Span, lexer};

lalrpop_mod!(
    #[allow(clippy::all, clippy::unwrap_used)]
    grammar,
    "/psp.rs"
);

pub fn parse(text: &str) -> Result<Vec<Node>, Fault> {
    let tokens = lexer::tokenize(text)?;
    grammar::PageParser::new().parse(tokens).map_err(|error| {
        let span = match error {
            ParseError::User { error } => return error,
            ParseError::InvalidToken { location }
            | ParseError::UnrecognizedEof { location, .. } => Span::new(location, location),
            ParseError::UnrecognizedToken { token, .. } | ParseError::ExtraToken { token } => {
                Span::new(token.0, token.2)
            }
        };
        Fault::new(span, "invalid page syntax")
    })
}
