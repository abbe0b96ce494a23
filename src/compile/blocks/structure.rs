//! Decides which block each line of code and each run of text belongs to.

use super::branches::{Branches, Suite};
use super::nesting::{Closing, Ending, Indent, Level, is_in_case, is_in_function};
use super::{hints, text_run};
use crate::compile::generated;
use crate::compile::load::files::{FileId, Files};
use crate::compile::options::{MAX_WARNINGS, Options};
use crate::compile::statement::{Action, Statement, TokenRun, is_continuation};
use crate::syntax::tree::{Code, Echo, Kind};
use crate::syntax::{Diagnostic, Span, Warning};

/// Just under Python's own limit, which leaves room for the generated function.
const MAX_DEPTH: usize = 95;

pub struct Structure<'a> {
    files: &'a Files,
    literal_backslashes: Option<bool>,
    /// Blocks and echoes run only where `only_block` lets them.
    pub selects_blocks: bool,
    gives_hints: bool,
    /// In a page with a layout, output outside blocks has nowhere to go.
    muted: bool,
    levels: Vec<Level<'a>>,
    text: Vec<(FileId, Span)>,
    /// Only the edge of a named block stands between the last statement, a text, and here.
    text_goes_on: bool,
    /// Where the latest code tag starts.
    tag: (FileId, usize),
    statements: Vec<Statement<'a>>,
    first_line: Option<String>,
    pub branches: Branches,
    warnings: Vec<Diagnostic>,
}

type Done = Result<(), Diagnostic>;

impl<'a> Structure<'a> {
    pub fn new(files: &'a Files, options: &Options) -> Self {
        Self {
            files,
            literal_backslashes: options.literal_backslashes,
            selects_blocks: options.selects_blocks
                || files.iter().any(|file| file.source.text.contains(".only_block")),
            gives_hints: options.gives_hints,
            muted: false,
            levels: Vec::new(),
            text: Vec::new(),
            text_goes_on: false,
            tag: (0, 0),
            statements: Vec::new(),
            first_line: None,
            branches: Branches::default(),
            warnings: Vec::new(),
        }
    }

    pub fn finish(self) -> (Vec<Statement<'a>>, Vec<Diagnostic>) {
        let mut statements = self.branches.with_flags(self.statements);
        if let Some(action) = self.first_line.map(Action::Generated) {
            statements.insert(0, Statement { depth: 0, file: 0, at: 0, action });
        }
        (statements, self.warnings)
    }

    pub fn warn(&mut self, code: Warning, file: FileId, span: Span, message: &str) {
        if self.warnings.len() < MAX_WARNINGS {
            self.warnings.push(self.files[file].source.warning(code, span, message));
        }
    }

    pub fn open_page(&mut self, muted: bool) {
        self.muted = muted;
        self.open_region();
        self.top().indent = Some(Indent::default());
    }

    pub fn open_region(&mut self) {
        self.flush_text();
        self.levels.push(Level::new(Closing::Region, Suite::default(), (0, Span::default())));
    }

    /// Starts a region that is the body of a generated header.
    pub fn open_generated(&mut self, file: FileId, at: usize, header: String) {
        self.generated(file, at, header);
        self.open_region();
        self.top().depth = 1;
        self.push(file, at, Action::Pass);
    }

    /// Adds a generated line above all others.
    pub fn generated_first(&mut self, line: String) {
        self.first_line = Some(line);
    }

    /// The Python blocks that are open here, the outermost first.
    pub fn open_suites(&mut self) -> Vec<Suite<'a>> {
        let open = self.levels.iter().filter(|level| level.closing != Closing::Region);
        for level in open.clone() {
            self.branches.note_holding(level.suite);
            if level.spans_tags {
                self.branches.note_spanning(level.suite);
            }
        }
        open.map(|level| level.suite).collect()
    }

    pub fn generated(&mut self, file: FileId, at: usize, line: String) {
        self.flush_text();
        self.push(file, at, Action::Generated(line));
    }

    pub fn close_region(&mut self) -> Done {
        self.flush_text();
        loop {
            let Level { closing, header: (file, span), .. } = *self.top();
            match closing {
                Closing::Dedent(_) => _ = self.close()?,
                Closing::End
                    if let Some((at, message)) = hints::foreign_ending(&self.statements) =>
                {
                    return Err(self.files.error(at.file, Span::new(at.at, at.at), message));
                }
                Closing::End => {
                    let message = "this block is never closed with `<% end %>`";
                    return Err(self.files.block_error(file, span, message));
                }
                Closing::Region => break,
            }
        }
        if let (Some(region), Some(outer)) = (self.levels.pop(), self.levels.last_mut()) {
            outer.has_body |= region.has_body;
            self.text_goes_on &= region.depth == 0;
        }
        Ok(())
    }

    pub fn text(&mut self, file: FileId, span: Span) {
        self.text.push((file, span));
    }

    pub fn echo(&mut self, file: FileId, echo: &'a Echo, autoescape: bool) -> Done {
        self.flush_text();
        if self.is_muted() {
            self.warn(Warning::LostText, file, echo.open, OUTSIDE_BLOCKS);
            return Ok(());
        }
        let value = TokenRun { text: &self.files[file].source.text, tokens: &echo.tokens };
        if let Some((span, message)) = hints::statement_in_echo(value) {
            return Err(self.files.error(file, span, message));
        }
        let (escaped, skips_none) = (autoescape || echo.always_escaped, self.files[file].is_modern);
        let action = Action::Echo { value, escaped, skips_none };
        if self.selects_blocks && !is_in_function(&self.levels) {
            self.open_generated(file, echo.open.start, generated::IF_SHOWN.into());
            self.push(file, echo.open.start, action);
            return self.close_region();
        }
        self.push(file, echo.open.start, action);
        Ok(())
    }

    pub fn code(&mut self, file: FileId, code: &'a Code) -> Done {
        self.flush_text();
        (self.text_goes_on, self.tag) = (false, (file, code.open.start));
        let text = self.files[file].source.text.as_str();
        if let Some(word) = code.end_word(text) {
            return self.end(file, word);
        }
        if self.gives_hints && hints::starts_with_dash(code, text) {
            self.warn(Warning::ForeignTag, file, code.open, hints::DASH);
        }
        if let Some((span, message)) = hints::slip_in(code, text) {
            return Err(self.files.error(file, span, message));
        }
        if self.files[file].is_modern {
            return self.modern_code(file, code);
        }
        // Inside a one-line or named block, each tag chooses its own left margin.
        if self.levels.len() > 1 && !matches!(self.top().closing, Closing::Dedent(_)) {
            self.top().indent = None;
        }
        for (index, line) in code.lines.iter().enumerate() {
            let indent = (index > 0).then(|| Indent::of(&text[line.start..]));
            let ends_tag = index + 1 == code.lines.len();
            self.line(file, TokenRun { text, tokens: &line.tokens }, indent, ends_tag)?;
        }
        self.close_finished_match()?;
        if code.close.range().is_empty() && file == 0 {
            return Ok(());
        }
        let ending = Ending::of(code, text);
        self.place_text(file, code, &ending)?;
        if self.muted && ending.is_indented {
            let suite = self.top().suite;
            self.branches.note_spanning(suite);
        }
        Ok(())
    }

    /// Adds a tag in modern syntax. The tag has a margin of its own, and its blocks end with it
    /// unless it ends in a header.
    fn modern_code(&mut self, file: FileId, code: &'a Code) -> Done {
        let text = self.files[file].source.text.as_str();
        let lines = code.lines.iter().enumerate().filter(|(_, line)| !line.tokens.is_empty());
        let lines: Vec<_> = lines
            .map(|(index, line)| {
                let indent = (index > 0).then(|| Indent::of(&text[line.start..]));
                (TokenRun { text, tokens: &line.tokens }, indent)
            })
            .collect();
        let Some((&(first, margin), rest)) = lines.split_first() else { return Ok(()) };
        if let (None, Some(&(second, _))) = (margin, rest.first())
            && let Some((span, message)) = hints::under_one_line_block(first, second)
        {
            return Err(self.files.error(file, span, message));
        }
        self.line(file, first, None, false)?;
        let around = self.levels.len() - 1 - usize::from(first.ends_with(Kind::Colon));
        self.levels[around].indent = margin;
        // Even an `else` ends with its tag. On the line of `<%`, anything left of its body ends it.
        if first.ends_with(Kind::Colon) {
            let body = rest.first().and_then(|(_, indent)| *indent).unwrap_or_default();
            let column = margin.map_or(body.column.saturating_sub(1), |margin| margin.column);
            self.top().closing = Closing::Dedent(column);
        }
        rest.iter().try_for_each(|&(line, indent)| self.line(file, line, indent, false))?;
        if rest.last().map_or(first, |last| last.0).ends_with(Kind::Colon) {
            let opened = self.levels.iter_mut().rev();
            for level in opened.take_while(|level| matches!(level.closing, Closing::Dedent(_))) {
                (level.closing, level.spans_tags) = (Closing::End, true);
            }
        }
        self.leave_blocks(0)?;
        self.close_finished_match()?;
        self.top().after_block = false;
        Ok(())
    }

    /// Adds a logical line. One that shares its line with `<%` has no `indent`.
    fn line(
        &mut self,
        file: FileId,
        line: TokenRun<'a>,
        indent: Option<Indent>,
        ends_tag: bool,
    ) -> Done {
        let Some(span) = line.span() else { return Ok(()) };
        if hints::is_named_end(line) {
            return Err(self.files.error(file, span, "a block is closed by `<% end %>` alone"));
        }
        if let Some(indent) = indent {
            self.move_to(indent, file, span)?;
            let suite = self.top().suite;
            self.branches.note_continued(suite);
        }
        if line.word(0) != "case" {
            self.close_finished_match()?;
        }
        let inline_case =
            line.inline_case().filter(|_| indent.is_none() && is_in_case(&self.levels));
        let inline = line.inline_suite().or(inline_case);
        if inline.is_none() && !line.ends_with(Kind::Colon) {
            self.push(file, span.start, Action::Code(line));
            return Ok(());
        }
        let (header, suite) = inline.map_or((line, None), |(header, suite)| (header, Some(suite)));
        let continued = self.close_for(header.keyword(), indent.is_none())?;
        if continued.is_none() && !self.top().after_block && is_continuation(header.keyword()) {
            let message = format!("this `{}` has no block to go on from", header.keyword());
            return Err(self.files.block_error(file, span, message));
        }
        let closing = match continued {
            Some(closing) => closing,
            None if indent.is_none() && ends_tag => Closing::End,
            None => Closing::Dedent(self.top().column()),
        };
        if self.depth() >= MAX_DEPTH {
            return Err(self.files.error(
                file,
                span,
                format!("blocks nest more than {MAX_DEPTH} deep"),
            ));
        }
        let (index, tag) = (self.statements.len(), self.tag);
        let opened = self.top().inner_suite(header.keyword(), index, tag);
        let previous = self.top().previous;
        if opened.first_header != index {
            self.branches.note_next(previous, opened);
        }
        self.top().ends_with_cases |= inline_case.is_some();
        self.push(file, span.start, Action::Header(header));
        self.levels.push(Level::new(closing, opened, (file, span)));
        self.top().spans_tags = continued.is_some();
        if let Some(suite) = suite {
            self.push(file, span.start, Action::Code(suite));
            // After `if x: y; %>` mod_python's text carries on the same line, inside the `if`.
            let goes_on = ends_tag && indent.is_some() && suite.ends_with(Kind::Semicolon);
            if !goes_on {
                self.close()?;
            }
        }
        Ok(())
    }

    fn move_to(&mut self, indent: Indent, file: FileId, span: Span) -> Done {
        let before = self.levels.len();
        self.leave_blocks(indent.column)?;
        let expected = self.top().indent.get_or_insert(indent).column;
        let message = if indent.column == expected {
            return Ok(());
        } else if indent.column > expected && self.levels.len() == before {
            "unexpected indent"
        } else {
            "unindent does not match any outer indentation level"
        };
        Err(self.files.block_error(file, span, message))
    }

    fn leave_blocks(&mut self, column: usize) -> Done {
        while self.top().is_left_by(column) {
            self.close()?;
        }
        Ok(())
    }

    /// Closes the block that `<% else: %>` and its kin go on from, and says how that one ends.
    fn close_for(
        &mut self,
        keyword: &str,
        starts_tag: bool,
    ) -> Result<Option<Closing>, Diagnostic> {
        let top = self.top();
        let goes_on = match keyword {
            _ if is_continuation(keyword) => {
                starts_tag || (top.closing == Closing::End && !top.after_block)
            }
            "case" => starts_tag && top.suite.keyword != "match",
            _ => false,
        };
        if !goes_on {
            return Ok(None);
        }
        Ok(self.close_innermost()?.map(|level| level.closing))
    }

    fn end(&mut self, file: FileId, word: Span) -> Done {
        let Some(closed) = self.close_innermost()? else {
            return Err(self.files.block_error(file, word, "this `end` has no block to close"));
        };
        if self.muted {
            self.branches.note_spanning(closed.suite);
        }
        if closed.suite.keyword == "case" && self.top().suite.keyword == "match" {
            self.close()?;
        }
        self.top().after_block = false;
        Ok(())
    }

    fn close_finished_match(&mut self) -> Done {
        if self.top().ends_with_cases {
            let margin = self.close()?.indent;
            self.top().indent = margin.or(self.top().indent);
        }
        Ok(())
    }

    /// Closes the innermost block that spans tags, or else the innermost block.
    fn close_innermost(&mut self) -> Result<Option<Level<'a>>, Diagnostic> {
        let mut open = self
            .levels
            .iter()
            .rev()
            .take_while(|level| level.closing != Closing::Region)
            .peekable();
        if open.peek().is_none() {
            return Ok(None);
        }
        for _ in 0..open.position(|level| level.spans_tags).unwrap_or(0) {
            self.close()?;
        }
        self.close().map(Some)
    }

    /// Moves to the block that the text after a code tag belongs to.
    fn place_text(&mut self, file: FileId, code: &Code, ending: &Ending) -> Done {
        let top = self.top();
        if top.closing != Closing::Region && !top.has_body && !top.spans_tags {
            let after_comment = code
                .lines
                .iter()
                .rev()
                .take_while(|line| line.tokens.is_empty())
                .any(|line| line.has_comment);
            if !(after_comment && ending.legacy.is_some_and(|indent| top.is_left_by(indent.column)))
            {
                top.start_with_text(ending);
                return Ok(());
            }
        }
        // Where mod_python's indentation is valid Python it decides, whatever the author meant.
        let is_classic =
            self.levels[1..].iter().all(|level| matches!(level.closing, Closing::Dedent(_)));
        let legacy = ending
            .legacy
            .filter(|_| is_classic)
            .and_then(|indent| self.levels.iter().rposition(|level| level.has_indent(indent)));
        let Some(level) = legacy else {
            return ending.meant.map_or(Ok(()), |column| self.leave_blocks(column));
        };
        while self.levels.len() > level + 1 {
            self.close()?;
        }
        if ending.meant.is_some_and(|column| self.top().is_left_by(column)) {
            self.warn(Warning::DoubleIndent, file, code.close, INDENTED_TWICE);
        }
        Ok(())
    }

    fn close(&mut self) -> Result<Level<'a>, Diagnostic> {
        let Level { header: (file, span), has_body, spans_tags, .. } = *self.top();
        if !has_body && !spans_tags {
            let message = "expected an indented block after this line";
            return Err(self.files.block_error(file, span, message));
        }
        if !has_body {
            self.push(file, span.start, Action::Pass);
        }
        let level = self.levels.pop().expect("`top` has just seen it");
        (self.top().after_block, self.top().previous) = (true, level.suite);
        self.text_goes_on = false;
        Ok(level)
    }

    fn flush_text(&mut self) {
        let pieces = std::mem::take(&mut self.text);
        let Some(&(file, first)) = pieces.first() else { return };
        let files = self.files;
        let written = |&(file, span): &(FileId, Span)| span.of(&files[file].source.text);
        if self.is_muted() || self.top().suite.keyword == "match" {
            let Some(piece) = pieces.iter().find(|piece| !written(piece).trim().is_empty()) else {
                return;
            };
            if self.is_muted() {
                let start = piece.1.end - written(piece).trim_start().len();
                return self.warn(
                    Warning::LostText,
                    piece.0,
                    Span::new(start, piece.1.end),
                    OUTSIDE_BLOCKS,
                );
            }
        }
        let is_literal = self.literal_backslashes.unwrap_or(files[file].is_modern);
        let (text, changed) = text_run::join(files, &pieces, is_literal);
        if let Some((file, span)) = changed.filter(|_| self.gives_hints) {
            self.warn(Warning::Backslash, file, span, text_run::BACKSLASH);
        }
        match self.statements.last_mut() {
            Some(Statement { action: Action::Text(before), .. }) if self.text_goes_on => {
                before.push_str(&text)
            }
            _ if text.is_empty() => {}
            _ => self.push(file, first.start, Action::Text(text)),
        }
    }

    fn push(&mut self, file: FileId, at: usize, action: Action<'a>) {
        self.text_goes_on = matches!(action, Action::Text(_));
        self.statements.push(Statement { depth: self.depth(), file, at, action });
        let top = self.top();
        top.has_body = true;
        top.after_block = false;
    }

    fn top(&mut self) -> &mut Level<'a> {
        self.levels.last_mut().expect("the page's region is open")
    }

    fn depth(&self) -> usize {
        self.levels.iter().map(|level| level.depth).sum()
    }

    fn is_muted(&self) -> bool {
        self.muted && !is_in_function(&self.levels)
    }
}

const OUTSIDE_BLOCKS: &str =
    "this is outside every block of a page with a layout, so it is never shown";
const INDENTED_TWICE: &str = "as in mod_python, the text after this tag stays in the inner block; to leave that \
                              block, end the code with a comment at the wanted indentation and put `%>` in column 0";
