//! In modern syntax, a line of nothing but code tags, directives and comments leaves no trace.

use crate::syntax::Span;
use crate::syntax::line_ends::line_end_length;
use crate::syntax::tree::Node;

enum Piece<'a> {
    Text(&'a mut Span),
    Tag { span: Span, is_echo: bool },
}

/// Shortens the texts around each line of nothing but code tags, directives and comments.
pub fn trim(text: &str, nodes: &mut [Node]) {
    let mut pieces = Vec::new();
    collect(nodes, &mut pieces);
    let mut line = Line::default();
    // Whatever lies between two pieces is a comment.
    let mut read_up_to = 0;
    for index in 0..pieces.len() {
        let span = match &mut pieces[index] {
            Piece::Text(span) => {
                // The lexer leaves the line end after `# comment -%>`, as classic syntax needs.
                span.start = span.start.max(read_up_to);
                **span
            }
            &mut Piece::Tag { span, is_echo } => {
                line.has_tag = true;
                line.has_output |= is_echo;
                read_up_to = span.end;
                if span.of(text).ends_with("-%>")
                    && let Some(length) = line_end_length(&text[span.end..])
                {
                    read_up_to += length;
                    std::mem::take(&mut line).end(&mut pieces);
                }
                continue;
            }
        };
        line.has_tag |= read_up_to < span.start;
        read_up_to = span.end;
        let written = span.of(text);
        let (Some(first_end), Some(last_end)) =
            (written.find(['\r', '\n']), written.rfind(['\r', '\n']))
        else {
            line.add(text, index, span);
            continue;
        };
        let length = first_end + if written[first_end..].starts_with("\r\n") { 2 } else { 1 };
        line.add(text, index, Span::new(span.start, span.start + length));
        std::mem::take(&mut line).end(&mut pieces);
        line.add(text, index, Span::new(span.start + last_end + 1, span.end));
    }
    line.has_tag |= read_up_to < text.len();
    line.end(&mut pieces);
}

fn collect<'a>(nodes: &'a mut [Node], pieces: &mut Vec<Piece<'a>>) {
    let silent = |span| Piece::Tag { span, is_echo: false };
    for node in nodes {
        match node {
            Node::Text(span) => pieces.push(Piece::Text(span)),
            Node::Echo(echo) => {
                pieces.push(Piece::Tag { span: echo.open.to(echo.close), is_echo: true })
            }
            Node::Code(code) => pieces.push(silent(code.open.to(code.close))),
            Node::Directive(directive) => pieces.push(silent(directive.span)),
            Node::Block(block) => {
                pieces.push(silent(block.open.span));
                collect(&mut block.body, pieces);
                pieces.push(silent(block.close));
            }
        }
    }
}

#[derive(Default)]
struct Line {
    has_tag: bool,
    has_output: bool,
    /// The line's white space: each span is the start or the end of the text with that index.
    blanks: Vec<(usize, Span)>,
}

impl Line {
    fn add(&mut self, text: &str, index: usize, part: Span) {
        self.has_output |= !part.of(text).trim_ascii().is_empty();
        self.blanks.push((index, part));
    }

    fn end(self, pieces: &mut [Piece]) {
        if !self.has_tag || self.has_output {
            return;
        }
        for (index, blank) in self.blanks {
            match &mut pieces[index] {
                Piece::Text(span) if span.start == blank.start => span.start = blank.end,
                Piece::Text(span) => span.end = blank.start,
                Piece::Tag { .. } => {}
            }
        }
    }
}
