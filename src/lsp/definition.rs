//! Go to definition.

use std::path::Path;

use lsp_types::Location;
use pyo3::Python;
use regex::Regex;

use super::cursor::Cursor;
use super::positions::range_of;
use super::workspace::Document;
use crate::check::module_file;
use crate::compile::{Files, block_name, import_name};
use crate::syntax::decode::lenient;
use crate::syntax::tree::{Node, all_nodes};
use crate::syntax::{Source, Span};

pub fn find(py: Python, document: &Document, offset: usize) -> Option<Location> {
    let (text, path) = (&document.source.text, &document.source.path);
    let at = |source: &Source, span| {
        Some(Location::new(document.uri_of(&source.path)?, range_of(source, span)))
    };
    let start_of = |path: &Path| Some(Location::new(document.uri_of(path)?, Default::default()));
    let in_page =
        |files: &Files, name| defined_in(files, name).and_then(|(source, span)| at(source, span));
    match Cursor::at(text, offset) {
        Cursor::Value { attribute: "file", typed, .. } => {
            let files = document.load(path)?;
            let included = files[0].targets.get(&typed.start).map(|&id| &files[id].source.path);
            start_of(included.or(files[0].imported.get(&typed.start))?)
        }
        Cursor::Value { directive: "block", typed, .. } => {
            let (files, name) = (document.load(path)?, text[typed.start..].split('"').next()?);
            files[1..].iter().find_map(|file| {
                all_nodes(&file.nodes).find_map(|node| match node {
                    Node::Block(block) if block_name(&file.source, block) == name => {
                        at(&file.source, block.open.span)
                    }
                    _ => None,
                })
            })
        }
        Cursor::Name { owner: Some(owner), word } => match imported_as(document, owner) {
            Some(files) => in_page(&files, word),
            None => {
                let module = module_file(py, document.site, path, owner)?;
                let source = Source::new(&module, lenient(&document.read(&module).ok()?));
                let pattern =
                    format!(r"(?m)^(?:(?:async def|def|class) +)?({})\b", regex::escape(word));
                let found = Regex::new(&pattern).ok()?.captures(&source.text)?.get(1)?;
                at(&source, Span::new(found.start(), found.end()))
            }
        },
        Cursor::Name { owner: None, word } => {
            let own = document.load(path).and_then(|files| in_page(&files, word));
            let imported = || Some(imported_as(document, word)?[0].source.path.clone());
            let file = imported().or_else(|| module_file(py, document.site, path, word));
            own.or_else(|| start_of(file.as_deref()?))
        }
        _ => None,
    }
}

/// The file that an `import` directive has given this name. The rest of the page may not parse.
pub fn imported_as(document: &Document, name: &str) -> Option<Files> {
    let text = &document.source.text;
    let directives: String = text
        .match_indices("<%@")
        .filter_map(|(start, _)| Some(&text[start..start + text[start..].find("%>")? + 2]))
        .filter(|directive| directive.contains("file"))
        .collect();
    let files = document.load_text(&directives)?;
    let path = files.iter().find_map(|file| {
        all_nodes(&file.nodes).find_map(|node| match node {
            Node::Directive(directive)
                if import_name(&file.source.text, directive) == Some(name) =>
            {
                file.imported.get(&directive.attribute(&file.source.text, "file")?.start)
            }
            _ => None,
        })
    });
    document.load(path?)
}

/// The first `def`, `class`, `for` or assignment of a name.
fn defined_in<'a>(files: &'a Files, name: &str) -> Option<(&'a Source, Span)> {
    files.iter().find_map(|file| {
        let text = &file.source.text;
        let lines = all_nodes(&file.nodes).filter_map(|node| match node {
            Node::Code(code) => Some(&code.lines),
            _ => None,
        });
        let span = lines.flatten().find_map(|line| {
            line.tokens.windows(2).enumerate().find_map(|(index, pair)| {
                match [pair[0].span.of(text), pair[1].span.of(text)] {
                    ["def" | "class" | "for", found] if found == name => Some(pair[1].span),
                    [found, "="] if index == 0 && found == name => Some(pair[0].span),
                    _ => None,
                }
            })
        });
        Some((&file.source, span?))
    })
}
