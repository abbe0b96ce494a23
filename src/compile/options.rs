//! What shapes the compilation of a page.

use std::path::Path;

use encoding_rs::Encoding;
use serde::{Deserialize, Serialize};

/// Each warning copies its line, so a file of nothing but mistakes must not have them all.
pub(super) const MAX_WARNINGS: usize = 100;

/// How a page may use the session.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Default, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum SessionPolicy {
    #[default]
    Write,
    Read,
    None,
}

#[derive(Debug, Clone, Copy)]
pub struct Options<'a> {
    /// What a path with a leading slash is relative to.
    pub root: &'a Path,
    pub autoescape: bool,
    pub literal_backslashes: bool,
    pub encoding: Option<&'static Encoding>,
    pub optimize: bool,
    /// Also look for the likely mistakes that `psp check` reports.
    pub lint: bool,
    /// Requests share a process, which makes more things mistakes.
    pub threads: bool,
}

impl<'a> Options<'a> {
    pub fn new(root: &'a Path) -> Self {
        Self {
            root,
            autoescape: false,
            literal_backslashes: false,
            encoding: None,
            optimize: true,
            lint: false,
            threads: true,
        }
    }
}
