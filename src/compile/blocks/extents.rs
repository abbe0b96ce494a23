//! How far each Python block of one file reaches, for tools that look at a file by itself.

use std::collections::HashMap;
use std::path::Path;

use super::structure::Structure;
use crate::compile::load::files::Files;
use crate::compile::options::Options;
use crate::compile::statement::{Action, Statement, TokenRun};
use crate::syntax::Span;
use crate::syntax::tree::Node;

pub struct Extent<'a> {
    pub header: TokenRun<'a>,
    /// From the header to the block's `<% end %>`, or else to its last code or text.
    pub span: Span,
}

/// The blocks of the first file, and whether they all open and close in good order.
pub fn extents(files: &Files) -> (Vec<Extent<'_>>, bool) {
    let structure = Structure::new(files, &Options::new(Path::new("")));
    let (text_ends, end_tags) = Default::default();
    let mut walk = Walk { files, structure, text_ends, end_tags, is_valid: true };
    walk.structure.open_page(false);
    walk.region(&files[0].nodes);
    let Walk { structure, text_ends, end_tags, is_valid, .. } = walk;
    let (statements, _) = structure.finish();
    let end_of = |last: &Statement| match last.token_run().and_then(TokenRun::span) {
        Some(span) => span.end,
        None => text_ends.get(&last.at).copied().unwrap_or(last.at),
    };
    let extents = statements.iter().enumerate().filter_map(|(index, first)| {
        let Action::Header(header) = first.action else { return None };
        let inside = statements[index + 1..].iter().take_while(|inner| inner.depth > first.depth);
        let last_end = inside.chain([first]).map(end_of).max();
        let end = end_tags.get(&index).copied().or(last_end)?;
        Some(Extent { header, span: Span::new(first.at, end) })
    });
    (extents.collect(), is_valid)
}

struct Walk<'a> {
    files: &'a Files,
    structure: Structure<'a>,
    /// Where each text ends, by where it starts.
    text_ends: HashMap<usize, usize>,
    /// Where each `<% end %>` ends, by the indexes of the headers that it closes.
    end_tags: HashMap<usize, usize>,
    is_valid: bool,
}

impl<'a> Walk<'a> {
    /// Goes on past an error, since the file may be half written.
    fn region(&mut self, nodes: &'a [Node]) {
        for node in nodes {
            match node {
                Node::Text(span) => {
                    self.text_ends.insert(span.start, span.end);
                    self.structure.text(0, *span);
                }
                Node::Echo(echo) => self.is_valid &= self.structure.echo(0, echo, false).is_ok(),
                Node::Code(code) => {
                    let is_end = code.end_word(&self.files[0].source.text).is_some();
                    let before = if is_end { self.structure.open_suites() } else { Vec::new() };
                    self.is_valid &= self.structure.code(0, code).is_ok();
                    let closed = before.iter().skip(self.structure.open_suites().len());
                    self.end_tags.extend(closed.map(|suite| (suite.header, code.close.end)));
                }
                Node::Block(block) => {
                    self.structure.open_region();
                    self.region(&block.body);
                }
                Node::Directive(_) => {}
            }
        }
        self.is_valid &= self.structure.close_region().is_ok();
    }
}
