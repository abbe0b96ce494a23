//! An imported file has settings of its own, which is easily missed while a site changes syntax.

use std::path::Path;

use crate::compile::{File, Files, Options};
use crate::syntax::tree::{Node, all_nodes};
use crate::syntax::{Diagnostic, Warning};

const MESSAGE: &str =
    "`<%= %>` does not escape in this file; give it `<%@ page syntax=\"modern\" %>`";

fn escapes(file: &File, options: &Options) -> bool {
    file.directives.autoescape.or(options.autoescape).unwrap_or(file.is_modern)
}

/// Whether a file has an echo that does not escape, without saying that it wants that.
pub fn echoes_raw(file: &File, options: &Options) -> bool {
    let is_plain_echo = |node: &Node| matches!(node, Node::Echo(echo) if !echo.always_escaped);
    !escapes(file, options)
        && file.directives.autoescape.is_none()
        && all_nodes(&file.nodes).any(is_plain_echo)
}

/// One warning for each import, by a file that escapes, of one that [`echoes_raw`].
pub fn warnings(
    files: &Files,
    options: &Options,
    echoes_raw: impl Fn(&Path) -> bool,
) -> Vec<Diagnostic> {
    let imports = files
        .iter()
        .filter(|file| escapes(file, options))
        .flat_map(|file| file.directives.imports.iter().map(move |&name| (file, name)));
    let raw = imports.filter(|(file, name)| echoes_raw(&file.imported[&name.start]));
    raw.map(|(file, name)| file.source.warning(Warning::Unescaped, name, MESSAGE)).collect()
}
