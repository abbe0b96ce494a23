//! The statements that directives stand for. `pspages._page.components` has what they call.

use std::collections::{BTreeMap, BTreeSet};

use super::printer::string_literal;

pub const IMPORT: &str = "_psp_import";
pub const NEW_BLOCKS: &str = "_psp_new_blocks";
pub const NEW_ENDING: &str = "_psp_new_ending";
pub const ENDING: &str = "_psp_ending";
pub const COVER: &str = "_psp_cover";
pub const IF_SHOWN: &str = "if _psp_blocks.is_showing:";

/// Each block of a page, with the blocks inside it.
pub type BlockTree<'a> = BTreeMap<&'a str, BTreeSet<&'a str>>;

fn quoted(text: &str) -> String {
    let mut python = String::new();
    string_literal(&mut python, text);
    python
}

pub fn import(name: &str, path: &str) -> String {
    format!("{name} = {IMPORT}(req, {})", quoted(path))
}

pub fn cover(path: &str, line: usize) -> String {
    format!("{COVER}({}, {line})", quoted(path))
}

pub fn new_blocks(tree: &BlockTree) -> String {
    let entries = tree.iter().map(|(name, inner)| {
        let inner: String = inner.iter().map(|name| quoted(name) + ", ").collect();
        format!("{}: ({inner}), ", quoted(name))
    });
    format!("_psp_blocks = {NEW_BLOCKS}(req, {{{}}}, _psp_only)", entries.collect::<String>())
}

pub fn enter_block(name: &str) -> String {
    format!("if _psp_blocks.enter({}):", quoted(name))
}

pub fn leave_block(name: &str) -> String {
    format!("finally: _psp_blocks.leave({})", quoted(name))
}

/// `branch` is the index of the header whose block the flag is about.
pub fn set_flag(branch: usize, has_run: bool) -> String {
    format!("_psp_branch_{branch} = {}", if has_run { "True" } else { "False" })
}

/// The header over one version of a block. `None` if it needs none.
pub fn version_header(branch: Option<usize>, is_first: bool) -> Option<String> {
    match (branch, is_first) {
        (Some(branch), true) => Some(format!("if _psp_branch_{branch}:")),
        (Some(branch), false) => Some(format!("elif _psp_branch_{branch}:")),
        (None, true) => None,
        (None, false) => Some("else:".into()),
    }
}
