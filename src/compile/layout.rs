//! Puts includes and layouts in place: the order in which a page's pieces run.

use std::collections::{HashMap, HashSet};

use super::Options;
use super::directives::{block_name, includes};
use super::files::{FileId, Files, too_deep, too_large};
use super::structure::Structure;
use crate::syntax::tree::{Block, Node};
use crate::syntax::{Diagnostic, MAX_NESTING, MAX_PAGE_BYTES, Span};

/// A file, and whether `<%= %>` escapes in it.
#[derive(Clone, Copy)]
struct Within {
    file: FileId,
    autoescape: bool,
}

pub fn expand<'a>(
    files: &'a Files,
    options: &Options,
    out: &mut Structure<'a>,
) -> Result<(), Diagnostic> {
    // "true" anywhere protects the whole page; "false" never reaches beyond a file's includes.
    let autoescape =
        options.autoescape || files.iter().any(|file| file.directives.autoescape == Some(true));
    let mut expansion = Expansion {
        files,
        out,
        blocks: HashMap::new(),
        placed: HashSet::new(),
        open: Vec::new(),
        size: 0,
    };
    let layout_of =
        |&file: &FileId| Some(files[file].targets[&files[file].directives.extends?.start]);
    let chain: Vec<_> = std::iter::successors(Some(0), layout_of)
        .map(|file| expansion.enter(file, autoescape))
        .collect();
    if chain.len() > 1 {
        for &within in &chain {
            expansion.collect(within, &files[within.file].nodes, &mut HashMap::new())?;
        }
    }
    for (index, &within) in chain.iter().enumerate() {
        let is_child = index + 1 < chain.len();
        expansion.out.open_page(is_child);
        expansion.place(within, &files[within.file].nodes, is_child)?;
        expansion.out.close_region()?;
    }
    expansion.warn_of_unplaced_blocks();
    Ok(())
}

struct Expansion<'a, 's> {
    files: &'a Files,
    out: &'s mut Structure<'a>,
    /// The definition of each block that is nearest to the page.
    blocks: HashMap<&'a str, (Within, &'a Block)>,
    placed: HashSet<&'a str>,
    open: Vec<&'a str>,
    size: usize,
}

impl<'a> Expansion<'a, '_> {
    fn enter(&self, file: FileId, inherited: bool) -> Within {
        Within { file, autoescape: self.files[file].directives.autoescape.unwrap_or(inherited) }
    }

    fn included(&self, within: Within, node: &'a Node) -> Vec<Within> {
        let (Node::Directive(directive), file) = (node, &self.files[within.file]) else {
            return Vec::new();
        };
        includes(&file.source.text, directive)
            .map(|name| self.enter(file.targets[&name.start], within.autoescape))
            .collect()
    }

    fn collect(
        &mut self,
        within: Within,
        nodes: &'a [Node],
        seen: &mut HashMap<&'a str, &'a Block>,
    ) -> Result<(), Diagnostic> {
        for node in nodes {
            if let Node::Block(block) = node {
                let name = block_name(&self.files[within.file].source, block);
                if seen.insert(name, block).is_some_and(|other| !std::ptr::eq(other, block)) {
                    return Err(self.files.error(
                        within.file,
                        block.open.span,
                        format!("block `{name}` is defined twice"),
                    ));
                }
                self.blocks.entry(name).or_insert((within, block));
                self.nested(within, name, block, |this| this.collect(within, &block.body, seen))?;
            }
            for inner in self.included(within, node) {
                self.collect(inner, &self.files[inner.file].nodes, seen)?;
            }
        }
        Ok(())
    }

    fn place(
        &mut self,
        within: Within,
        nodes: &'a [Node],
        is_child: bool,
    ) -> Result<(), Diagnostic> {
        for node in nodes {
            self.count(within, node)?;
            match node {
                Node::Text(span) => self.out.text(within.file, *span),
                Node::Code(code) => self.out.code(within.file, code)?,
                Node::Echo(echo) => self.out.echo(within.file, echo, within.autoescape),
                Node::Block(_) if is_child => {}
                Node::Block(block) => self.place_block(within, block)?,
                Node::Directive(_) => {
                    for inner in self.included(within, node) {
                        self.place(inner, &self.files[inner.file].nodes, is_child)?;
                    }
                }
            }
        }
        Ok(())
    }

    fn place_block(&mut self, within: Within, placeholder: &'a Block) -> Result<(), Diagnostic> {
        let name = block_name(&self.files[within.file].source, placeholder);
        let (within, block) = self.blocks.get(name).copied().unwrap_or((within, placeholder));
        self.placed.insert(name);
        self.nested(within, name, block, |this| {
            this.out.open_block();
            this.place(within, &block.body, false)?;
            this.out.close_region()
        })
    }

    fn nested(
        &mut self,
        within: Within,
        name: &'a str,
        block: &Block,
        inside: impl FnOnce(&mut Self) -> Result<(), Diagnostic>,
    ) -> Result<(), Diagnostic> {
        if self.open.contains(&name) {
            return Err(self.files.error(
                within.file,
                block.open.span,
                format!("block `{name}` contains itself"),
            ));
        }
        if self.open.len() == MAX_NESTING {
            return Err(self.files.error(within.file, block.open.span, too_deep()));
        }
        self.open.push(name);
        inside(self)?;
        self.open.pop();
        Ok(())
    }

    /// Blocks can repeat what they hold, so the loader's count of the size is not the last word.
    fn count(&mut self, within: Within, node: &Node) -> Result<(), Diagnostic> {
        let span: Span = match node {
            Node::Text(span) => *span,
            Node::Code(code) => code.open.to(code.close),
            Node::Echo(echo) => {
                echo.open.to(echo.tokens.last().map_or(echo.open, |last| last.span))
            }
            Node::Directive(directive) | Node::Block(Block { open: directive, .. }) => {
                directive.span
            }
        };
        self.size += span.range().len();
        if self.size > MAX_PAGE_BYTES {
            Err(self.files.error(within.file, span, too_large()))
        } else {
            Ok(())
        }
    }

    fn warn_of_unplaced_blocks(&mut self) {
        let mut unplaced: Vec<_> = self
            .blocks
            .iter()
            .filter(|(name, (within, _))| within.file == 0 && !self.placed.contains(*name))
            .collect();
        unplaced.sort_by_key(|(_, (_, block))| block.open.span.start);
        for (name, (_, block)) in unplaced {
            self.out.warn(
                0,
                block.open.span,
                &format!("the layout has no block `{name}`, so this is never shown"),
            );
        }
    }
}
