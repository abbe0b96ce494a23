//! What the directives of one file say.

use std::time::Duration;

use crate::compile::options::{MAX_WARNINGS, SessionPolicy, Syntax};
use crate::syntax::tree::{Block, Directive, Node, Word};
use crate::syntax::{Diagnostic, Source, Span, Warning};

#[derive(Default)]
pub struct Directives {
    /// The file names of includes, in order.
    pub includes: Vec<Span>,
    pub extends: Option<Span>,
    /// The file names of imports.
    pub imports: Vec<Span>,
    pub syntax: Option<Syntax>,
    pub timeout: Option<Duration>,
    pub methods: Option<Vec<String>>,
    pub autoescape: Option<bool>,
    pub session: Option<SessionPolicy>,
    pub warnings: Vec<Diagnostic>,
}

impl Directives {
    pub fn read(source: &Source, nodes: &[Node]) -> Result<Self, Diagnostic> {
        let mut found = Self::default();
        found.visit(source, nodes)?;
        Ok(found)
    }

    fn visit(&mut self, source: &Source, nodes: &[Node]) -> Result<(), Diagnostic> {
        for node in nodes {
            match node {
                Node::Directive(directive) => self.directive(source, directive)?,
                Node::Block(block) if block_name(source, block).is_empty() => {
                    let message = "a block needs a name: `<%@ block name=\"body\" %>`";
                    return Err(source.error(block.open.span, message));
                }
                Node::Block(block) => self.visit(source, &block.body)?,
                _ => {}
            }
        }
        Ok(())
    }

    fn directive(&mut self, source: &Source, directive: &Directive) -> Result<(), Diagnostic> {
        let before = self.includes.len();
        self.includes.extend(includes(&source.text, directive));
        match directive.name(&source.text) {
            _ if self.includes.len() > before => {}
            "page" => self.page(source, directive)?,
            "extends" if self.extends.is_some() => {
                return Err(source.error(directive.span, "a page extends only one layout"));
            }
            "extends" => {
                let message = "`extends` needs a file: `<%@ extends file=\"_base.psp\" %>`";
                let file = directive.attribute(&source.text, "file");
                self.extends = Some(file.ok_or_else(|| source.error(directive.span, message))?);
            }
            "super" => {}
            "import" if let Some(file) = directive.attribute(&source.text, "file") => {
                if import_name(&source.text, directive).is_none() {
                    let message =
                        "`import` needs a name: `<%@ import file=\"_ui.psp\" as=\"ui\" %>`";
                    return Err(source.error(directive.span, message));
                }
                self.imports.push(file);
            }
            "include" => {
                let message = "this include is skipped, as mod_python skips it: write \
                               `include file=\"name\"`, with double quotes and no space in the name";
                self.warn(source, directive.span, message.into());
            }
            name => {
                self.warn(source, directive.span, format!("unknown directive `{name}` is skipped"));
            }
        }
        Ok(())
    }

    fn page(&mut self, source: &Source, directive: &Directive) -> Result<(), Diagnostic> {
        for word in &directive.words[1..] {
            let (name, value) = match *word {
                Word::Attribute { name, value } => (name, value),
                Word::Bare(name) => (name, Span::new(name.end, name.end)),
            };
            let expected = |values| {
                let message = format!("`{}` takes {values}", name.of(&source.text));
                Err(source.error(name.to(value), message))
            };
            match (name.of(&source.text), value.of(&source.text).to_ascii_lowercase().as_str()) {
                ("autoescape", "true") => self.autoescape = Some(true),
                ("autoescape", "false") => self.autoescape = Some(false),
                ("autoescape", _) => return expected(r#""true" or "false""#),
                ("session", "write" | "true") => self.session = Some(SessionPolicy::Write),
                ("session", "read") => self.session = Some(SessionPolicy::Read),
                ("session", "none" | "false") => self.session = Some(SessionPolicy::None),
                ("session", _) => return expected(r#""write", "read" or "none""#),
                ("syntax", "classic") => self.syntax = Some(Syntax::Classic),
                ("syntax", "modern") => self.syntax = Some(Syntax::Modern),
                ("syntax", _) => return expected(r#""classic" or "modern""#),
                ("timeout", seconds) => match seconds.parse() {
                    Ok(seconds @ 0.001..=1e9) => {
                        self.timeout = Some(Duration::from_secs_f64(seconds))
                    }
                    _ => {
                        return expected("a number of seconds in quotes, from 0.001 to 1000000000");
                    }
                },
                ("methods", list) => match methods_in(list) {
                    Some(methods) => self.methods = Some(methods),
                    None => return expected(r#"a list such as "GET, POST""#),
                },
                ("encoding", "") => return expected("a name in quotes"),
                ("encoding", _) => {}
                (other, _) => {
                    self.warn(source, name, format!("unknown page setting `{other}` is skipped"));
                }
            }
        }
        Ok(())
    }

    fn warn(&mut self, source: &Source, span: Span, message: String) {
        if self.warnings.len() < MAX_WARNINGS {
            self.warnings.push(source.warning(Warning::UnknownDirective, span, message));
        }
    }
}

/// The methods in a list, with HEAD if it has GET. `None` if it is no such list.
fn methods_in(list: &str) -> Option<Vec<String>> {
    let mut methods = Vec::new();
    for method in list.to_ascii_uppercase().split([',', ' ']).filter(|word| !word.is_empty()) {
        method.bytes().all(|byte| byte.is_ascii_uppercase() || byte == b'-').then_some(())?;
        for implied in std::iter::once(method).chain((method == "GET").then_some("HEAD")) {
            if !methods.iter().any(|known| known == implied) {
                methods.push(implied.to_owned());
            }
        }
    }
    Some(methods).filter(|methods| !methods.is_empty())
}

pub fn block_name<'a>(source: &'a Source, block: &Block) -> &'a str {
    block.open.attribute(&source.text, "name").map_or("", |name| name.of(&source.text))
}

/// The variable that an `import` directive sets.
pub fn import_name<'a>(text: &'a str, directive: &Directive) -> Option<&'a str> {
    let name = directive.attribute(text, "as")?.of(text);
    let is_word = name.chars().all(|letter| letter.is_alphanumeric() || letter == '_');
    (is_word && name.starts_with(|first: char| !first.is_numeric())).then_some(name)
}

/// The files that a directive includes. mod_python honours one spelling, wherever it stands.
pub fn includes(text: &str, directive: &Directive) -> impl Iterator<Item = Span> {
    directive.words.windows(2).filter_map(move |pair| {
        let [Word::Bare(keyword), Word::Attribute { name, value }] = *pair else { return None };
        let honoured = keyword.of(text).ends_with("include")
            && text[keyword.end..name.start].bytes().all(|byte| byte == b' ')
            && matches!(
                &text[name.start..value.start],
                "file=\"" | "file =\"" | "file= \"" | "file = \""
            )
            && !value.of(text).is_empty()
            && !value.of(text).contains(' ');
        honoured.then_some(value)
    })
}
