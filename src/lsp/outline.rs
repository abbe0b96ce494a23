//! The parts of a document: its outline, and what can be folded.

use lsp_types::{DocumentSymbol, FoldingRange, SymbolKind};

use super::positions::{position_of, range_of};
use crate::compile::block_name;
use crate::syntax::tree::{Code, Kind, Node, all_nodes};
use crate::syntax::{Source, Span, parse};

struct Part {
    span: Span,
    /// The part's name and kind. Only parts with a name are in the outline.
    name: Option<(String, SymbolKind)>,
}

pub fn symbols(source: &Source) -> Vec<DocumentSymbol> {
    let symbols = parts(source).into_iter().filter_map(|Part { span, name }| {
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

pub fn functions(source: &Source) -> Vec<String> {
    let named = parts(source).into_iter().filter_map(|part| part.name);
    named.filter(|(_, kind)| *kind == SymbolKind::FUNCTION).map(|(name, _)| name).collect()
}

pub fn folds(source: &Source) -> Vec<FoldingRange> {
    let folds = parts(source).into_iter().filter_map(|Part { span, .. }| {
        // The closing line stays in view.
        let (start_line, end_line) = (
            position_of(source, span.start).line,
            position_of(source, span.end).line.checked_sub(1)?,
        );
        (start_line < end_line).then(|| FoldingRange { start_line, end_line, ..Default::default() })
    });
    folds.collect()
}

fn parts(source: &Source) -> Vec<Part> {
    let text = &source.text;
    // Up to a tag that is half typed.
    let nodes = parse(text).or_else(|fault| {
        parse(&text[..text[..fault.span.start].rfind("%>").map_or(0, |at| at + 2)])
    });
    let (mut parts, mut open): (Vec<Part>, Vec<usize>) = (Vec::new(), Vec::new());
    for node in all_nodes(nodes.as_deref().unwrap_or_default()) {
        match node {
            Node::Block(block) => {
                let name = Some((block_name(source, block).into(), SymbolKind::NAMESPACE));
                parts.push(Part { span: block.open.span.to(block.close), name });
            }
            Node::Code(code) if code.end_word(text).is_some() => {
                open.pop().into_iter().for_each(|index| parts[index].span.end = code.close.end);
            }
            Node::Code(code) => add_code(text, code, &mut parts, &mut open),
            _ => {}
        }
    }
    parts
}

/// Adds a code tag's parts. `open` has the indexes of the parts that wait for `<% end %>`.
fn add_code(text: &str, code: &Code, parts: &mut Vec<Part>, open: &mut Vec<usize>) {
    parts.push(Part { span: code.open.to(code.close), name: None });
    let mut lines = code
        .lines
        .iter()
        .filter_map(|line| Some((line, line.tokens.first()?, line.tokens.last()?)))
        .peekable();
    while let Some((line, first, last)) = lines.next() {
        let mut words =
            line.tokens.iter().map(|token| token.span.of(text)).skip_while(|word| *word == "async");
        let (keyword, name) = (words.next().unwrap_or(""), words.next().unwrap_or("").to_owned());
        let name = match keyword {
            "def" => Some((name, SymbolKind::FUNCTION)),
            "class" => Some((name, SymbolKind::CLASS)),
            _ => None,
        };
        let goes_on = matches!(keyword, "elif" | "else" | "except" | "finally" | "case");
        if lines.peek().is_none() && last.kind == Kind::Colon && !goes_on {
            open.push(parts.len());
        }
        parts.push(Part { span: first.span.to(last.span), name });
    }
}
