//! What the parser makes of a page.

use super::Span;
pub use super::python_tokens::Kind;

#[derive(Debug)]
pub enum Node {
    Text(Span),
    Code(Code),
    Echo(Echo),
    Directive(Directive),
    Block(Block),
}

/// One token of Python.
#[derive(Debug, Clone, Copy)]
pub struct Token {
    pub kind: Kind,
    pub span: Span,
}

impl Token {
    /// How many tokens this counts as: each field of an f-string has at least three of its own.
    pub fn weight(&self, text: &str) -> usize {
        let written = self.span.of(text);
        let prefix = || written.split(['"', '\'']).next().unwrap_or_default();
        let has_fields = self.kind == Kind::String && prefix().contains(['f', 'F', 't', 'T']);
        1 + if has_fields { 3 * written.matches('{').count() } else { 0 }
    }
}

/// `<% … %>`
#[derive(Debug)]
pub struct Code {
    pub open: Span,
    /// The tag's lines. Never empty: the first shares its line with `<%`, and the last with `%>`.
    pub lines: Vec<Line>,
    /// The closing `%>`. Empty when the code runs to the end of the file.
    pub close: Span,
}

/// A logical line of Python, which brackets and strings can carry over line ends.
#[derive(Debug)]
pub struct Line {
    /// Where the line's indentation starts.
    pub start: usize,
    pub tokens: Vec<Token>,
    pub has_comment: bool,
}

impl Code {
    pub fn new(start: usize, lines: (Vec<(Vec<Token>, usize)>, Vec<Token>), close: Span) -> Self {
        let open = Span::new(start, start + "<%".len());
        let (ended, last) = lines;
        let mut next = open.end;
        let lines = ended.into_iter().chain([(last, close.start)]).map(|(mut tokens, end)| {
            let has_comment = drop_comments(&mut tokens);
            Line { start: std::mem::replace(&mut next, end), tokens, has_comment }
        });
        Self { open, lines: lines.collect(), close }
    }

    /// The word, if the tag is `<% end %>`.
    pub fn end_word(&self, text: &str) -> Option<Span> {
        let mut tokens = self.lines.iter().flat_map(|line| &line.tokens);
        let (first, second) = (tokens.next()?, tokens.next());
        (second.is_none() && first.span.of(text) == "end").then_some(first.span)
    }
}

/// `<%= … %>` or `<%: … %>`
#[derive(Debug)]
pub struct Echo {
    pub open: Span,
    pub tokens: Vec<Token>,
    pub close: Span,
    pub always_escaped: bool,
}

impl Echo {
    pub fn new(open: Span, mut tokens: Vec<Token>, close: Span, always_escaped: bool) -> Self {
        drop_comments(&mut tokens);
        Self { open, tokens, close, always_escaped }
    }
}

fn drop_comments(tokens: &mut Vec<Token>) -> bool {
    let before = tokens.len();
    tokens.retain(|token| token.kind != Kind::Comment);
    tokens.len() < before
}

/// `<%@ … %>`
#[derive(Debug)]
pub struct Directive {
    pub span: Span,
    pub words: Vec<Word>,
}

#[derive(Debug)]
pub enum Word {
    Bare(Span),
    /// `name="value"`; the value's span leaves out the quotes.
    Attribute {
        name: Span,
        value: Span,
    },
}

impl Word {
    pub fn attribute(name: Span, quoted: Span) -> Self {
        Self::Attribute { name, value: Span::new(quoted.start + 1, quoted.end - 1) }
    }
}

impl Directive {
    pub fn name<'a>(&self, text: &'a str) -> &'a str {
        match self.words.first() {
            Some(Word::Bare(name)) => name.of(text),
            _ => "",
        }
    }

    pub fn attribute(&self, text: &str, wanted: &str) -> Option<Span> {
        self.words.iter().find_map(|word| match word {
            Word::Attribute { name, value } if name.of(text) == wanted => Some(*value),
            _ => None,
        })
    }
}

/// `<%@ block name="x" %> … <%@ endblock %>`
#[derive(Debug)]
pub struct Block {
    pub open: Directive,
    pub body: Vec<Node>,
    pub close: Span,
}

/// Every node in the order of the text, with each block before what it holds.
pub fn all_nodes(nodes: &[Node]) -> impl Iterator<Item = &Node> {
    let mut open = vec![nodes.iter()];
    std::iter::from_fn(move || {
        loop {
            let Some(node) = open.last_mut()?.next() else {
                open.pop();
                continue;
            };
            if let Node::Block(block) = node {
                open.push(block.body.iter());
            }
            return Some(node);
        }
    })
}
