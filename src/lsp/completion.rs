//! Completion and hover.

use std::path::Path;

use lsp_types::{
    CompletionItem, CompletionItemKind, Documentation, Hover, HoverContents, MarkupContent,
    MarkupKind,
};
use pyo3::prelude::*;

use super::cursor::Cursor;
use super::workspace::Document;
use super::{definition, outline};
use crate::hooks;

/// Each directive, with its attributes and what it does.
const DIRECTIVES: [(&str, &[&str], &str); 7] = [
    ("include", &["file"], "Stands for the text of another file."),
    ("extends", &["file"], "Makes this page fill the blocks of a layout."),
    ("import", &["file", "as"], "Gives another file's functions, under a name."),
    ("block", &["name"], "Starts a part that a page can replace, or send by itself."),
    ("endblock", &[], "Ends a block."),
    ("super", &[], "Stands for the layout's version of this block."),
    (
        "page",
        &["syntax", "autoescape", "encoding", "session", "timeout", "methods"],
        "Settings for this page.",
    ),
];

pub fn offers(py: Python, document: &Document, offset: usize) -> Vec<CompletionItem> {
    let text = &document.source.text;
    let plain = |names: &[&str], kind| names.iter().map(|&name| item(name, kind, "")).collect();
    match Cursor::at(text, offset) {
        Cursor::DirectiveName(_) => {
            DIRECTIVES.map(|(name, _, about)| item(name, CompletionItemKind::KEYWORD, about)).into()
        }
        Cursor::InDirective(name) => {
            let known = DIRECTIVES.iter().find(|(known, ..)| *known == name);
            plain(known.map_or(&[], |(_, attributes, _)| attributes), CompletionItemKind::PROPERTY)
        }
        Cursor::Value { attribute: "file", typed, .. } => files(document, typed.of(text)),
        Cursor::Value { attribute, .. } => plain(values_of(attribute), CompletionItemKind::VALUE),
        Cursor::Name { owner: Some(owner), .. } => {
            let imported = definition::imported_as(document, owner);
            let functions = imported.iter().flat_map(|files| {
                outline::functions(&files[0].source, document.site.settings.syntax)
            });
            let functions = functions.map(|name| item(&name, CompletionItemKind::FUNCTION, ""));
            let members = members_of(py, owner).into_iter();
            members
                .map(|(name, about)| item(&name, CompletionItemKind::FIELD, &about))
                .chain(functions)
                .collect()
        }
        Cursor::Name { owner: None, .. } => members_of(py, "")
            .iter()
            .map(|(name, about)| item(name, CompletionItemKind::VARIABLE, about))
            .collect(),
        Cursor::Elsewhere => Vec::new(),
    }
}

pub fn hover(py: Python, document: &Document, offset: usize) -> Option<Hover> {
    let about = match Cursor::at(&document.source.text, offset) {
        Cursor::DirectiveName(name) | Cursor::InDirective(name) => {
            DIRECTIVES.iter().find(|(known, ..)| *known == name)?.2.into()
        }
        Cursor::Value { attribute: "file", .. } => {
            let file = definition::find(py, document, offset)?.uri.to_file_path().ok()?;
            format!("`{}`", file.strip_prefix(document.site.root()).unwrap_or(&file).display())
        }
        Cursor::Name { owner, word } => {
            members_of(py, owner.unwrap_or("")).into_iter().find(|(name, _)| name == word)?.1
        }
        _ => return None,
    };
    Some(Hover { contents: HoverContents::Markup(markdown(&about)), range: None })
}

fn markdown(text: &str) -> MarkupContent {
    MarkupContent { kind: MarkupKind::Markdown, value: text.into() }
}

fn item(label: &str, kind: CompletionItemKind, about: &str) -> CompletionItem {
    let documentation = (!about.is_empty()).then(|| Documentation::MarkupContent(markdown(about)));
    CompletionItem { label: label.into(), kind: Some(kind), documentation, ..Default::default() }
}

/// The members of `owner`; with an empty owner, the names that every page has.
fn members_of(py: Python, owner: &str) -> Vec<(String, String)> {
    hooks::DESCRIBE_MEMBERS
        .call(py, (owner,))
        .and_then(|members| members.extract())
        .unwrap_or_default()
}

fn values_of(attribute: &str) -> &'static [&'static str] {
    match attribute {
        "syntax" => &["modern", "classic"],
        "autoescape" => &["true", "false"],
        "session" => &["write", "read", "none"],
        _ => &[],
    }
}

fn files(document: &Document, typed: &str) -> Vec<CompletionItem> {
    let own = document.source.path.parent().unwrap_or(Path::new("/"));
    let start = if typed.starts_with('/') { document.site.root() } else { own };
    let folder =
        start.join(typed.rsplit_once('/').map_or("", |(folder, _)| folder).trim_start_matches('/'));
    let entries = folder.read_dir().into_iter().flatten().flatten();
    let offers = entries.filter(|entry| entry.path() != document.source.path).filter_map(|entry| {
        let name = entry.file_name().into_string().ok().filter(|name| !name.starts_with('.'))?;
        let kind = if entry.path().is_dir() {
            CompletionItemKind::FOLDER
        } else {
            CompletionItemKind::FILE
        };
        Some(item(&name, kind, ""))
    });
    offers.collect()
}
