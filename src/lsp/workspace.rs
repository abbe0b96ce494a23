//! The documents that an editor has open, and the sites that they are in.

use std::collections::HashMap;
use std::io;
use std::path::{Path, PathBuf};

use lsp_types::Url;

use crate::check::SiteNames;
use crate::compile::{Files, Input};
use crate::site::settings::{FILE_NAME, Override};
use crate::site::{Origin, Site, Stamp};
use crate::syntax::{Diagnostic, Source};

#[derive(Default)]
pub struct Workspace {
    /// The open documents by real path, each with the name that the editor knows it by.
    texts: HashMap<PathBuf, (Url, String)>,
    /// The sites by root, each with its psp.toml as it was read.
    sites: HashMap<PathBuf, (Stamp, Site, SiteNames)>,
}

pub struct Document<'a> {
    pub source: Source,
    pub site: &'a Site,
    pub site_names: &'a SiteNames,
    texts: &'a HashMap<PathBuf, (Url, String)>,
}

/// The real path behind a URI. Neither the file nor its folder need exist yet, and an untitled
/// document counts as a page in the working directory.
fn real_path(uri: &Url) -> Option<PathBuf> {
    let path = match uri.scheme() {
        "untitled" => std::env::current_dir().ok()?.join(uri.as_str().replace('/', ":") + ".psp"),
        _ => uri.to_file_path().ok()?,
    };
    let folder = existing_folder(&path)?;
    Some(folder.canonicalize().ok()?.join(path.strip_prefix(folder).ok()?))
}

fn existing_folder(file: &Path) -> Option<&Path> {
    file.ancestors().skip(1).find(|folder| folder.is_dir())
}

impl Workspace {
    pub fn set_text(&mut self, uri: &Url, text: Option<String>) {
        let Some(path) = real_path(uri) else { return };
        match text {
            Some(text) => self.texts.insert(path, (uri.clone(), text)),
            None => self.texts.remove(&path),
        };
    }

    pub fn open_documents(&self) -> Vec<Url> {
        self.texts.values().map(|(uri, _)| uri.clone()).collect()
    }

    /// The document at `uri`: `None` unless it is open, an error if its site's settings are wrong.
    pub fn document(&mut self, uri: &Url) -> Option<Result<Document<'_>, Diagnostic>> {
        let path = real_path(uri)?;
        let source = Source::new(&path, self.texts.get(&path)?.1.trim_start_matches('\u{feff}'));
        let root = Origin::root_around(existing_folder(&path)?);
        if !self.sites.get(root).is_some_and(|(settings, ..)| settings.is_current()) {
            let stamp = Stamp::read(&root.join(FILE_NAME)).1;
            match Origin::folder(root)
                .and_then(|origin| Site::open(origin, &Override::from_environment(), false))
            {
                Ok(site) => self.sites.insert(root.to_owned(), (stamp, site, SiteNames::default())),
                Err(error) => return Some(Err(error)),
            };
        }
        let (_, site, site_names) = &self.sites[root];
        Some(Ok(Document { source, site, site_names, texts: &self.texts }))
    }
}

impl Document<'_> {
    /// A file as the editor has it, or else as it is saved.
    pub fn read(&self, path: &Path) -> io::Result<Vec<u8>> {
        match self.texts.get(path) {
            Some((_, text)) => Ok(crate::syntax::decode::as_file(text)),
            None => Stamp::bytes_of(path),
        }
    }

    /// A page with its includes and layouts.
    pub fn load(&self, path: &Path) -> Option<Files> {
        Files::load(Input::File(path), &self.site.options(), &mut |path: &Path| self.read(path))
            .ok()
    }

    /// Like [`Self::load`], for other text in this document's place.
    pub fn load_text(&self, text: &str) -> Option<Files> {
        let input = Input::Text {
            source: Source::new(&self.source.path, text),
            folder: self.source.path.parent()?,
        };
        Files::load(input, &self.site.options(), &mut |path: &Path| self.read(path)).ok()
    }

    pub fn uri_of(&self, path: &Path) -> Option<Url> {
        self.texts.get(path).map(|(uri, _)| uri.clone()).or_else(|| Url::from_file_path(path).ok())
    }
}
