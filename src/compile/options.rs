//! What shapes the compilation of a page.

use std::collections::HashMap;
use std::path::{Path, PathBuf};

use encoding_rs::Encoding;
use serde::{Deserialize, Serialize};

use crate::syntax::Warning;

/// Each warning copies its line, so a file of nothing but mistakes must not have them all.
pub const MAX_WARNINGS: usize = 100;

/// How a page may use the session.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Default, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum SessionPolicy {
    #[default]
    Write,
    Read,
    None,
}

/// The rules by which a file's tags are read.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Default, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Syntax {
    #[default]
    Classic,
    Modern,
}

/// Where a template engine's files are, if not in the root alone.
#[derive(Debug, Clone, Default, Serialize, Deserialize)]
pub enum SearchPath {
    #[default]
    Root,
    /// A name means the file in the first of these folders that has it.
    Folders(Vec<PathBuf>),
    Memory(HashMap<PathBuf, String>),
}

#[derive(Debug, Clone, Copy)]
pub struct Options<'a> {
    /// What a path with a leading slash is relative to.
    pub root: &'a Path,
    pub search_path: &'a SearchPath,
    pub syntax: Syntax,
    /// Whether `<%= %>` escapes. `None` follows each file's syntax.
    pub autoescape: Option<bool>,
    /// Whether backslashes in text stay as they are. `None` follows each file's syntax.
    pub literal_backslashes: Option<bool>,
    /// One block may be asked for by itself, even if the page does not say `only_block`.
    pub selects_blocks: bool,
    /// Another page reads this one's names afterwards, so none may be a local.
    pub exports_names: bool,
    pub encoding: Option<&'static Encoding>,
    pub optimize: bool,
    /// Also warn of the slips that only show while tags and text are being placed.
    pub gives_hints: bool,
    pub ignored: &'a [Warning],
}

impl<'a> Options<'a> {
    pub fn new(root: &'a Path) -> Self {
        Self {
            root,
            search_path: &SearchPath::Root,
            syntax: Syntax::Classic,
            autoescape: None,
            literal_backslashes: None,
            selects_blocks: false,
            exports_names: false,
            encoding: None,
            optimize: true,
            gives_hints: false,
            ignored: &[],
        }
    }
}
