//! Puts includes and layouts in place: the order in which a page's pieces run.

use std::collections::HashMap;
use std::path::Path;

use super::Options;
use super::directives::{block_name, import_name, includes};
use super::files::{FileId, Files, too_deep, too_large};
use super::generated::{self, BlockTree};
use super::structure::Structure;
use crate::syntax::tree::{Block, Directive, Node};
use crate::syntax::{Diagnostic, MAX_NESTING, MAX_PAGE_BYTES, Span, Warning};

/// A file, and whether `<%= %>` escapes in it, where anything says so.
#[derive(Clone, Copy)]
struct Within {
    file: FileId,
    autoescape: Option<bool>,
}

pub fn expand<'a>(
    files: &'a Files,
    options: &Options,
    out: &mut Structure<'a>,
) -> Result<(), Diagnostic> {
    // "true" anywhere protects the whole page; "false" never reaches beyond a file's includes.
    let is_demanded = files.iter().any(|file| file.directives.autoescape == Some(true));
    let autoescape = is_demanded.then_some(true).or(options.autoescape);
    let mut expansion = Expansion {
        files,
        out,
        blocks: HashMap::new(),
        root: options.root,
        placed: BlockTree::new(),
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
    expansion.out.describe_blocks(&expansion.placed);
    Ok(())
}

struct Expansion<'a, 's> {
    files: &'a Files,
    out: &'s mut Structure<'a>,
    root: &'s Path,
    /// The definitions of each block, from the page's up to the last layout's.
    blocks: HashMap<&'a str, Vec<(Within, &'a Block)>>,
    placed: BlockTree<'a>,
    /// The blocks around this place, each with the index of its definition.
    open: Vec<(&'a str, usize)>,
    size: usize,
}

impl<'a> Expansion<'a, '_> {
    fn enter(&self, file: FileId, inherited: Option<bool>) -> Within {
        Within { file, autoescape: self.files[file].directives.autoescape.or(inherited) }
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
                let known = self.blocks.entry(name).or_default();
                if !known.iter().any(|(_, other)| std::ptr::eq(*other, block)) {
                    known.push((within, block));
                }
                self.nested(within, (name, 0), block, |this| {
                    this.collect(within, &block.body, seen)
                })?;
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
                Node::Echo(echo) => {
                    let autoescape = within.autoescape.unwrap_or(self.files[within.file].is_modern);
                    self.out.echo(within.file, echo, autoescape)?;
                }
                Node::Block(_) if is_child => {}
                Node::Block(block) => self.place_block(within, block)?,
                Node::Directive(directive) => {
                    for inner in self.included(within, node) {
                        self.place_include(within, inner, is_child)?;
                    }
                    match directive.name(&self.files[within.file].source.text) {
                        "import" => self.place_import(within.file, directive),
                        "super" => self.place_super(within.file, directive)?,
                        _ => {}
                    }
                }
            }
        }
        Ok(())
    }

    /// Files of different syntax share their names, but no Python block.
    fn place_include(
        &mut self,
        outer: Within,
        inner: Within,
        is_child: bool,
    ) -> Result<(), Diagnostic> {
        let nodes = &self.files[inner.file].nodes;
        if self.files[outer.file].is_modern == self.files[inner.file].is_modern {
            return self.place(inner, nodes, is_child);
        }
        self.out.open_region();
        self.place(inner, nodes, is_child)?;
        self.out.close_region()
    }

    fn place_import(&mut self, id: FileId, directive: &Directive) {
        let (file, text) = (&self.files[id], &self.files[id].source.text);
        let path =
            directive.attribute(text, "file").and_then(|name| file.imported.get(&name.start));
        if let Some((name, path)) = import_name(text, directive).zip(path) {
            // From the root, so that a bundle's code holds wherever it is unpacked.
            let path = path.strip_prefix(self.root).unwrap_or(path).to_string_lossy();
            self.out.generated(id, directive.span.start, generated::import(name, &path));
        }
    }

    fn place_super(&mut self, file: FileId, directive: &Directive) -> Result<(), Diagnostic> {
        let error = |message| self.files.error(file, directive.span, message);
        let &(name, index) = self.open.last().ok_or_else(|| error("`super` belongs in a block"))?;
        let next = self.blocks.get(name).and_then(|all| all.get(index + 1));
        let &(within, block) =
            next.ok_or_else(|| error("no layout has a version of this block"))?;
        self.nested(within, (name, index + 1), block, |this| {
            this.out.open_region();
            this.place(within, &block.body, false)?;
            this.out.close_region()
        })
    }

    fn place_block(&mut self, within: Within, placeholder: &'a Block) -> Result<(), Diagnostic> {
        let name = block_name(&self.files[within.file].source, placeholder);
        let (within, block) = self.blocks.get(name).map_or((within, placeholder), |all| all[0]);
        self.placed.entry(name).or_default();
        for (outer, _) in &self.open {
            self.placed.entry(outer).or_default().insert(name);
        }
        self.nested(within, (name, 0), block, |this| {
            this.out.open_block(name, within.file, block.open.span.start);
            this.place(within, &block.body, false)?;
            this.out.close_block(name, within.file, block.open.span.start)
        })
    }

    fn nested(
        &mut self,
        within: Within,
        (name, index): (&'a str, usize),
        block: &Block,
        inside: impl FnOnce(&mut Self) -> Result<(), Diagnostic>,
    ) -> Result<(), Diagnostic> {
        if self.open.contains(&(name, index)) {
            return Err(self.files.error(
                within.file,
                block.open.span,
                format!("block `{name}` contains itself"),
            ));
        }
        if self.open.len() == MAX_NESTING {
            return Err(self.files.error(within.file, block.open.span, too_deep()));
        }
        self.open.push((name, index));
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
            .map(|(name, all)| (name, all[0]))
            .filter(|(name, (within, _))| within.file == 0 && !self.placed.contains_key(*name))
            .collect();
        unplaced.sort_by_key(|(_, (_, block))| block.open.span.start);
        for (name, (_, block)) in unplaced {
            self.out.warn(
                Warning::LostText,
                0,
                block.open.span,
                &format!("the layout has no block `{name}`, so this is never shown"),
            );
        }
    }
}
