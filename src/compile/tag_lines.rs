//! In modern syntax, a line of nothing but code tags, directives and comments leaves no trace.

use crate::syntax::Span;
use crate::syntax::tree::Node;

/// Shortens the texts around such lines.
pub fn trim(text: &str, nodes: &mut [Node]) {
    let mut output = Vec::new();
    collect(nodes, &mut output);
    let mut line = Line::default();
    // Whatever is neither text nor an echo is a tag, or the line end that `-%>` takes.
    let mut read_up_to = 0;
    for index in 0..output.len() {
        let Some(span) = output[index].as_deref().copied() else {
            line.has_output = true;
            continue;
        };
        let between = &text[read_up_to..span.start];
        line.has_tag |= !between.is_empty();
        if between.ends_with(['\r', '\n']) {
            std::mem::take(&mut line).end(&mut output);
        }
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
        std::mem::take(&mut line).end(&mut output);
        line.add(text, index, Span::new(span.start + last_end + 1, span.end));
    }
    line.has_tag |= read_up_to < text.len();
    line.end(&mut output);
}

/// Each text, and `None` for each echo, in order.
fn collect<'a>(nodes: &'a mut [Node], output: &mut Vec<Option<&'a mut Span>>) {
    for node in nodes {
        match node {
            Node::Text(span) => output.push(Some(span)),
            Node::Echo(_) => output.push(None),
            Node::Block(block) => collect(&mut block.body, output),
            Node::Code(_) | Node::Directive(_) => {}
        }
    }
}

#[derive(Default)]
struct Line {
    has_tag: bool,
    has_output: bool,
    /// Each is the start or the end of the text with this index.
    blanks: Vec<(usize, Span)>,
}

impl Line {
    fn add(&mut self, text: &str, index: usize, part: Span) {
        self.has_output |= !part.of(text).trim_ascii().is_empty();
        self.blanks.push((index, part));
    }

    fn end(self, output: &mut [Option<&mut Span>]) {
        if !self.has_tag || self.has_output {
            return;
        }
        for (index, blank) in self.blanks {
            match &mut output[index] {
                Some(span) if span.start == blank.start => span.start = blank.end,
                Some(span) => span.end = blank.start,
                None => {}
            }
        }
    }
}
