//! Puts includes and layouts in place: the order in which a page's pieces run.

use std::collections::HashMap;
use std::path::Path;

use super::branches::{Condition, Suite};
use super::structure::Structure;
use crate::compile::generated::BlockTree;
use crate::compile::load::directives::{block_name, import_name, includes};
use crate::compile::load::files::{FileId, Files, too_deep, too_large};
use crate::compile::{Options, generated};
use crate::syntax::lexer::too_many_tokens;
use crate::syntax::tree::{Block, Directive, Node, Token};
use crate::syntax::{Diagnostic, MAX_NESTING, MAX_PAGE_BYTES, MAX_TOKENS, Span, Warning};

/// A file, and whether `<%= %>` escapes in it, where anything says so.
#[derive(Clone, Copy)]
struct Within {
    file: FileId,
    autoescape: Option<bool>,
}

/// One file's version of a named block.
#[derive(Clone)]
struct Version<'a> {
    within: Within,
    block: &'a Block,
    /// 0 for the page's own, 1 for its layout's, and so on.
    rank: usize,
    condition: Condition<'a>,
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
        waiting: Vec::new(),
        size: 0,
        tokens: 0,
    };
    let chain: Vec<_> =
        files.layout_chain().map(|file| expansion.enter(file, autoescape)).collect();
    for (rank, &within) in chain.iter().enumerate() {
        let (nodes, is_child) = (&files[within.file].nodes, rank + 1 < chain.len());
        if !is_child && rank > 0 {
            expansion.collect(within, nodes, rank, &Condition::default())?;
        }
        expansion.out.open_page(is_child);
        expansion.place(within, nodes, is_child)?;
        expansion.out.close_region()?;
        expansion.collect_waiting(rank)?;
    }
    expansion.warn_of_unplaced_blocks();
    if expansion.out.selects_blocks {
        expansion.out.generated_first(generated::new_blocks(&expansion.placed));
    }
    Ok(())
}

struct Expansion<'a, 's> {
    files: &'a Files,
    out: &'s mut Structure<'a>,
    root: &'s Path,
    /// The versions of each block, from the page's up to the last layout's.
    blocks: HashMap<&'a str, Vec<Version<'a>>>,
    placed: BlockTree<'a>,
    /// The blocks around this place, each with the index of its version.
    open: Vec<(&'a str, usize)>,
    /// The blocks and the `extends` of a file with a layout, each with the Python blocks around it.
    waiting: Vec<(Within, &'a Node, Vec<Suite<'a>>)>,
    size: usize,
    tokens: usize,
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

    /// Takes in the blocks and the `extends` in [`Self::waiting`]. Only a file's later tags show
    /// which of its Python blocks were meant to hold them.
    fn collect_waiting(&mut self, rank: usize) -> Result<(), Diagnostic> {
        for (within, node, around) in std::mem::take(&mut self.waiting) {
            let error = |span, message| Err(self.files.error(within.file, span, message));
            match (node, self.out.branches.condition(&around)) {
                (Node::Block(block), Ok(condition)) => {
                    self.add_version(Version { within, block, rank, condition })?
                }
                (Node::Block(block), Err(keyword)) => {
                    return error(block.open.span, misplaced_block(keyword));
                }
                (Node::Directive(extends), condition)
                    if !condition.as_ref().is_ok_and(|it| it.branch().is_none()) =>
                {
                    return error(extends.span, MISPLACED_EXTENDS.into());
                }
                _ => {}
            }
        }
        Ok(())
    }

    fn collect(
        &mut self,
        within: Within,
        nodes: &'a [Node],
        rank: usize,
        condition: &Condition<'a>,
    ) -> Result<(), Diagnostic> {
        for node in nodes {
            if let Node::Block(block) = node {
                self.add_version(Version { within, block, rank, condition: condition.clone() })?;
            }
            for inner in self.included(within, node) {
                self.collect(inner, &self.files[inner.file].nodes, rank, condition)?;
            }
        }
        Ok(())
    }

    /// Records a version of a block. The blocks inside that version count when it does.
    fn add_version(&mut self, version: Version<'a>) -> Result<(), Diagnostic> {
        let Version { within, block, rank, ref condition } = version;
        let name = block_name(&self.files[within.file].source, block);
        let known = self.blocks.entry(name).or_default();
        // A file may be included twice.
        let is_same = |other: &Version| std::ptr::eq(other.block, block);
        if known.last().is_some_and(|last| {
            last.rank == rank && !is_same(last) && !last.condition.excludes(condition)
        }) {
            let message = format!("block `{name}` is defined twice");
            return Err(self.files.error(within.file, block.open.span, message));
        }
        if !known.iter().any(|other| is_same(other) && other.condition.branch().is_none()) {
            known.push(version.clone());
        }
        self.nested(within, (name, 0), block, |this| {
            this.collect(within, &block.body, rank, condition)
        })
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
                Node::Block(_) if is_child => {
                    self.waiting.push((within, node, self.out.open_suites()))
                }
                Node::Block(block) => self.place_block(within, block)?,
                Node::Directive(directive) => {
                    for inner in self.included(within, node) {
                        self.place_include(within, inner, is_child)?;
                    }
                    match directive.name(&self.files[within.file].source.text) {
                        "extends" if is_child => {
                            self.waiting.push((within, node, self.out.open_suites()))
                        }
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
        let all = self.blocks.get(name).map_or(&[][..], Vec::as_slice);
        let next = all.iter().position(|version| version.rank > all[index].rank);
        self.place_versions(
            name,
            next.ok_or_else(|| error("no layout has a version of this block"))?,
        )
    }

    fn place_block(&mut self, within: Within, placeholder: &'a Block) -> Result<(), Diagnostic> {
        let name = block_name(&self.files[within.file].source, placeholder);
        let (file, at) = (within.file, placeholder.open.span.start);
        self.placed.entry(name).or_default();
        for (outer, _) in &self.open {
            self.placed.entry(outer).or_default().insert(name);
        }
        if self.out.selects_blocks {
            self.out.open_generated(file, at, generated::enter_block(name));
            self.out.open_generated(file, at, "try:".into());
        }
        if self.blocks.contains_key(name) {
            self.place_versions(name, 0)?;
        } else {
            self.place_body(within, (name, 0), placeholder, None)?;
        }
        if self.out.selects_blocks {
            self.out.close_region()?;
            self.out.generated(file, at, generated::leave_block(name));
            self.out.close_region()?;
        }
        Ok(())
    }

    /// Of the versions from `first` on, the first whose condition holds is the one that runs.
    fn place_versions(&mut self, name: &'a str, first: usize) -> Result<(), Diagnostic> {
        for index in first..self.blocks[name].len() {
            let Version { within, block, ref condition, .. } = self.blocks[name][index];
            let branch = condition.branch();
            let header = generated::version_header(branch, index == first);
            self.place_body(within, (name, index), block, header)?;
            if branch.is_none() {
                break;
            }
        }
        Ok(())
    }

    fn place_body(
        &mut self,
        within: Within,
        version: (&'a str, usize),
        block: &'a Block,
        header: Option<String>,
    ) -> Result<(), Diagnostic> {
        // Even an empty version is a line of code, so it counts towards the page's size.
        self.size += header.as_ref().map_or(0, String::len);
        self.nested(within, version, block, |this| {
            match header {
                Some(header) => this.out.open_generated(within.file, block.open.span.start, header),
                None => this.out.open_region(),
            }
            this.place(within, &block.body, false)?;
            this.out.close_region()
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
            Node::Echo(echo) => echo.open.to(echo.close),
            Node::Directive(directive) | Node::Block(Block { open: directive, .. }) => {
                directive.span
            }
        };
        self.size += span.range().len();
        let text = &self.files[within.file].source.text;
        let count = |tokens: &[Token]| tokens.iter().map(|one| one.weight(text)).sum::<usize>();
        self.tokens += match node {
            Node::Code(code) => {
                1 + code.lines.iter().map(|it| 1 + count(&it.tokens)).sum::<usize>()
            }
            Node::Echo(echo) => 2 + count(&echo.tokens),
            Node::Text(_) | Node::Directive(_) | Node::Block(_) => 1,
        };
        if self.tokens > MAX_TOKENS {
            Err(self.files.error(within.file, span, too_many_tokens()))
        } else if self.size > MAX_PAGE_BYTES {
            Err(self.files.error(within.file, span, too_large()))
        } else {
            Ok(())
        }
    }

    fn warn_of_unplaced_blocks(&mut self) {
        let mut unplaced: Vec<_> = self
            .blocks
            .iter()
            .map(|(name, all)| (name, &all[0]))
            .filter(|(name, version)| version.within.file == 0 && !self.placed.contains_key(*name))
            .collect();
        unplaced.sort_by_key(|(_, version)| version.block.open.span.start);
        for (name, Version { block, .. }) in unplaced {
            self.out.warn(
                Warning::LostText,
                0,
                block.open.span,
                &format!("the layout has no block `{name}`, so this is never shown"),
            );
        }
    }
}

const MISPLACED_EXTENDS: &str = "`extends` always holds, so it cannot stand under a condition, in a loop or in a \
                                 function; move it to the top, and call `psp.only_block` to leave the layout out";

fn misplaced_block(keyword: &str) -> String {
    let advice = match keyword {
        "except" => "set a variable here, and put the block under an `if` that tests it".into(),
        _ => format!("put the `{keyword}` inside the block, or close it above with `<% end %>`"),
    };
    format!(
        "this block runs in its layout's place, so it cannot be part of this `{keyword}`; {advice}"
    )
}
