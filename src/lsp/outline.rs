//! The parts of a document: its outline, and what can be folded.

use lsp_types::{DocumentSymbol, FoldingRange, SymbolKind};

use super::positions::{position_of, range_of};
use crate::compile::{Extent, Files, Syntax, block_name, extents};
use crate::syntax::tree::{Node, all_nodes};
use crate::syntax::{Source, Span, parse};

struct Part {
    span: Span,
    /// The part's name and kind. Only parts with a name are in the outline.
    name: Option<(String, SymbolKind)>,
}

pub fn symbols(source: &Source, syntax: Syntax) -> Vec<DocumentSymbol> {
    let symbols = parts(source, syntax).into_iter().filter_map(|Part { span, name }| {
        let ((name, kind), range) =
            (name.filter(|(name, _)| !name.trim().is_empty())?, range_of(source, span));
        let selection_range = range_of(source, Span::new(span.start, span.start));
        #[allow(deprecated, reason = "the field must be given")]
        Some(DocumentSymbol {
            name,
            kind,
            range,
            selection_range,
            detail: None,
            tags: None,
            deprecated: None,
            children: None,
        })
    });
    symbols.collect()
}

pub fn functions(source: &Source, syntax: Syntax) -> Vec<String> {
    let named = parts(source, syntax).into_iter().filter_map(|part| part.name);
    named.filter(|(_, kind)| *kind == SymbolKind::FUNCTION).map(|(name, _)| name).collect()
}

pub fn folds(source: &Source, syntax: Syntax) -> Vec<FoldingRange> {
    let folds = parts(source, syntax).into_iter().filter_map(|Part { span, .. }| {
        // The closing line stays in view.
        let (start_line, end_line) = (
            position_of(source, span.start).line,
            position_of(source, span.end).line.checked_sub(1)?,
        );
        (start_line < end_line).then(|| FoldingRange { start_line, end_line, ..Default::default() })
    });
    folds.collect()
}

fn parts(source: &Source, syntax: Syntax) -> Vec<Part> {
    let text = &source.text;
    // Up to a tag that is half typed.
    let nodes = parse(text).or_else(|fault| {
        parse(&text[..text[..fault.span.start].rfind("%>").map_or(0, |at| at + 2)])
    });
    let files = Files::alone(Source::new(&source.path, text), nodes.unwrap_or_default(), syntax);
    let tags = all_nodes(&files[0].nodes).filter_map(|node| match node {
        Node::Block(block) => {
            let name = Some((block_name(source, block).into(), SymbolKind::NAMESPACE));
            Some(Part { span: block.open.span.to(block.close), name })
        }
        Node::Code(code) => Some(Part { span: code.open.to(code.close), name: None }),
        _ => None,
    });
    let mut parts: Vec<_> = tags.chain(extents(&files).0.into_iter().map(python_part)).collect();
    parts.sort_by_key(|part| part.span.start);
    parts
}

fn python_part(Extent { header, span }: Extent) -> Part {
    let kind = match header.keyword() {
        "def" => Some(SymbolKind::FUNCTION),
        "class" => Some(SymbolKind::CLASS),
        _ => None,
    };
    let name = header.word(1 + usize::from(header.word(0) == "async"));
    Part { span, name: kind.map(|kind| (name.into(), kind)) }
}
