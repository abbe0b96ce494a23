//! The templates of a program such as Django, which have extensions and folders of their own.

use std::path::{Path, PathBuf};

use serde::{Deserialize, Serialize};

use crate::compile::{Options, SearchPath};
use crate::site::Site;
use crate::site::files::{has_extension, walk};

#[derive(Clone, Default, Serialize, Deserialize)]
pub struct ExtraTemplates {
    extensions: Vec<String>,
    search_path: SearchPath,
}

impl ExtraTemplates {
    /// A name may mean a file in any of `paths`, or in a folder `templates` or `psp` below one.
    pub fn new(extensions: &[String], paths: &[PathBuf]) -> Self {
        let given = paths.iter().filter(|_| !extensions.is_empty());
        let given = given.filter_map(|path| path.canonicalize().ok()).filter(|path| path.is_dir());
        let folders = given.flat_map(|folder| {
            let below = walk(&folder).flatten().map(walkdir::DirEntry::into_path);
            let is_named = |path: &PathBuf| path.ends_with("templates") || path.ends_with("psp");
            below.filter(move |path| is_named(path) && path.is_dir()).chain([folder])
        });
        Self { extensions: extensions.into(), search_path: SearchPath::Folders(folders.collect()) }
    }

    pub(super) fn has(&self, site: &Site, file: &Path) -> bool {
        has_extension(file, &self.extensions) && !site.is_page(file)
    }

    /// How a file of the site is compiled, whether it is one of these or not.
    pub(super) fn options_for<'a>(&'a self, site: &'a Site, file: &Path) -> Options<'a> {
        let search_path = if self.has(site, file) { &self.search_path } else { &site.search_path };
        Options { search_path, ..site.options() }
    }
}
