//! The blocks that are open at a point in a page, and the indentation that belongs to each.

use super::branches::Suite;
use crate::compile::load::files::FileId;
use crate::compile::statement::is_continuation;
use crate::syntax::Span;
use crate::syntax::tree::Code;

/// Python compares indentation twice, with tabs of eight columns and of one.
#[derive(Clone, Copy, PartialEq, Eq, Default)]
pub struct Indent {
    pub column: usize,
    characters: usize,
}

impl Indent {
    /// The indentation at the start of `text`.
    pub fn of(text: &str) -> Self {
        Self::default().then(text)
    }

    /// The column at which the start of a line ends.
    pub fn column_after(start: &str) -> usize {
        start.chars().fold(0, |column, letter| next_column(column, letter == '\t'))
    }

    fn then(self, text: &str) -> Self {
        text.bytes().take_while(|byte| matches!(byte, b' ' | b'\t')).fold(self, |indent, byte| {
            Self {
                column: next_column(indent.column, byte == b'\t'),
                characters: indent.characters + 1,
            }
        })
    }
}

fn next_column(column: usize, is_tab: bool) -> usize {
    if is_tab { column / 8 * 8 + 8 } else { column + 1 }
}

/// What the end of a code tag says about the text after it.
#[derive(Default)]
pub struct Ending {
    /// The indentation that mod_python gives the text, where it gives any.
    pub legacy: Option<Indent>,
    /// What [`Self::legacy`] would be without the space after a colon, where there is any.
    pub unspaced: Option<Indent>,
    /// The column that the author evidently means; `None` to stay in the current block.
    pub meant: Option<usize>,
    /// `%>` is indented, so [`Self::meant`] is not merely left over from the last line of code.
    pub is_indented: bool,
}

impl Ending {
    pub fn of(code: &Code, text: &str) -> Self {
        let [.., previous, last] = &code.lines[..] else { return Self::default() };
        if !last.tokens.is_empty() {
            return Self::default();
        }
        let before_close = &text[last.start..code.close.start];
        if last.has_comment {
            return Self { meant: Some(Indent::of(before_close).column), ..Self::default() };
        }
        let above = &text[code.open.end..last.start];
        let above = above.strip_suffix('\n').unwrap_or(above);
        let above = above.strip_suffix('\r').unwrap_or(above);
        let (legacy, meant) = if !before_close.is_empty() {
            // mod_python prints this white space and then indents by it as well.
            let once = Indent::of(before_close);
            (once.then(before_close), Some(once.column))
        } else if let Some(line_end) = above.rfind(['\r', '\n']) {
            let indent = Indent::of(&above[line_end + 1..]);
            let is_continued = code.open.end + line_end + 1 > previous.start;
            (indent, (!is_continued).then_some(indent.column))
        } else {
            (Indent::default(), Some(0))
        };
        let line = above.split(['\r', '\n']).rfind(|line| !line.trim().is_empty()).unwrap_or("");
        // mod_python indents only after a colon that is its line's very last character.
        let after_colon = line.trim_end().ends_with(':').then(|| legacy.then("\t"));
        let (legacy, unspaced) = match after_colon {
            Some(_) if line.ends_with(':') => (after_colon, None),
            _ => (Some(legacy), after_colon),
        };
        Self { legacy, unspaced, meant, is_indented: !before_close.is_empty() }
    }
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Closing {
    /// The block is closed by a line that is not indented past this column, or by `<% end %>`.
    Dedent(usize),
    /// The block is closed by `<% end %>` alone.
    End,
    /// The level ends with the page or the named block. It is no Python block and adds no depth.
    Region,
}

pub struct Level<'a> {
    pub closing: Closing,
    pub suite: Suite<'a>,
    /// The last block inside this one that has been closed.
    pub previous: Suite<'a>,
    /// A `match` that a one-line `case` has gone on with, and that so ends with that tag's cases.
    pub ends_with_cases: bool,
    pub header: (FileId, Span),
    /// The indentation of the block's code, once a line has shown it.
    pub indent: Option<Indent>,
    /// The indentations that stand for the text that started the block.
    text_indents: [Option<Indent>; 2],
    /// The header ended a tag, so this is the kind of block that `<% end %>` is written for.
    pub spans_tags: bool,
    pub has_body: bool,
    /// The block's latest statement is itself a block, which an `else:` could go on with.
    pub after_block: bool,
    /// How much deeper than its header the block's statements stand.
    pub depth: usize,
}

impl<'a> Level<'a> {
    pub fn new(closing: Closing, suite: Suite<'a>, header: (FileId, Span)) -> Self {
        Self {
            closing,
            suite,
            previous: Suite::default(),
            ends_with_cases: false,
            header,
            indent: None,
            text_indents: [None; 2],
            spans_tags: false,
            has_body: false,
            after_block: false,
            depth: usize::from(closing != Closing::Region),
        }
    }

    /// The block that a header starts inside this one. `header` is its index among the statements.
    pub fn inner_suite(&self, keyword: &'a str, header: usize, tag: (FileId, usize)) -> Suite<'a> {
        let first_header = match keyword {
            "case" => self.suite.header,
            _ if is_continuation(keyword) => self.previous.first_header,
            _ => header,
        };
        Suite { keyword, header, first_header, tag }
    }

    /// Makes the text after the header's tag the start of the block.
    pub fn start_with_text(&mut self, ending: &Ending) {
        self.spans_tags = true;
        let is_inside = |indent: &Indent| !self.is_left_by(indent.column);
        // After a comment on the header's line, mod_python does not indent and refuses the page.
        let indented = ending.legacy.map(|indent| indent.then("\t")).filter(is_inside);
        let legacy = ending.legacy.filter(is_inside).or(indented);
        self.text_indents = [legacy, ending.unspaced.filter(is_inside)];
    }

    /// Whether text with this indentation belongs to the block.
    pub fn has_indent(&self, indent: Indent) -> bool {
        self.indent.map_or(self.text_indents.contains(&Some(indent)), |own| own == indent)
    }

    pub fn is_left_by(&self, column: usize) -> bool {
        matches!(self.closing, Closing::Dedent(header) if column <= header)
    }

    /// The column of a statement that shares its line with `<%`.
    pub fn column(&self) -> usize {
        match (self.indent, self.closing) {
            (Some(indent), _) => indent.column,
            (None, Closing::Dedent(header)) => header + 1,
            (None, _) => 0,
        }
    }
}

pub fn is_in_function(open: &[Level]) -> bool {
    open.iter().any(|level| level.suite.keyword == "def")
}

/// Whether the innermost `match` has an open `case`.
pub fn is_in_case(open: &[Level]) -> bool {
    let mut keywords = open.iter().rev().map(|level| level.suite.keyword);
    keywords.find(|keyword| matches!(*keyword, "match" | "case")) == Some("case")
}
