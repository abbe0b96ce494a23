//! An open site: its settings, its folders and its caches.

use std::collections::HashSet;
use std::ffi::OsString;
use std::io;
use std::path::{Path, PathBuf};
use std::sync::{Arc, LazyLock};
use std::time::Duration;

use pyo3::prelude::*;

use super::bundle::Precompiled;
use super::expiring::Expiring;
use super::files::has_extension;
use super::folders::Listings;
use super::origin::Origin;
use super::pages::{Page, PageCache, PageError, PageSlot, PageSlots, PageText};
use super::probe;
use super::route::RouteCache;
use super::rules::{AROUND, Direction, Phase, Rules};
use super::settings::{self, Imports, Location, Override, Settings};
use crate::compile::{Options, SearchPath, tidy};
use crate::syntax::Diagnostic;

/// How long a look at the file system is trusted outside development.
const FRESH_FOR: Duration = Duration::from_millis(500);

pub struct Site {
    pub origin: Origin,
    pub settings: Settings,
    pub search_path: SearchPath,
    /// Every request sees the files as they are now.
    pub dev: bool,
    precompiled: Option<Precompiled>,
    // Made on first use: an empty cache is many times the size of a small template.
    pub(super) pages: LazyLock<PageCache>,
    pub(super) routes: RouteCache,
    pub(super) listings: Listings,
    /// The names of the files that the site's code uses as pages.
    pub(super) templates: Expiring<HashSet<String>>,
}

impl Site {
    /// Opens a site with the settings in its psp.toml.
    pub fn open(origin: Origin, overrides: &[Override], dev: bool) -> Result<Self, Diagnostic> {
        let settings = settings::load(&origin.root, overrides)?;
        Self::new(origin, settings, dev)
    }

    pub fn new(origin: Origin, settings: Settings, dev: bool) -> Result<Self, Diagnostic> {
        let precompiled = origin
            .unpacked
            .as_deref()
            .map(|folder| Precompiled::open(folder, &settings))
            .transpose()?;
        Ok(Self {
            origin,
            settings,
            search_path: SearchPath::Root,
            dev,
            precompiled,
            pages: LazyLock::new(PageCache::new),
            routes: RouteCache::default(),
            listings: Listings::default(),
            templates: Expiring::default(),
        })
    }

    pub fn root(&self) -> &Path {
        &self.origin.root
    }

    pub fn precompiled(&self) -> Option<&Precompiled> {
        self.precompiled.as_ref()
    }

    pub fn options(&self) -> Options<'_> {
        Options {
            search_path: &self.search_path,
            syntax: self.settings.syntax,
            autoescape: self.settings.autoescape,
            literal_backslashes: self.settings.literal_backslashes,
            encoding: self.settings.encoding.map(|encoding| encoding.0),
            ignored: &self.settings.check.ignore,
            optimize: self.settings.optimize,
            ..Options::new(self.root())
        }
    }

    pub fn is_page(&self, file: &Path) -> bool {
        has_extension(file, &self.settings.page_extensions)
    }

    /// The prefix that code sees in every URL, so that no guard that tests for it is passed by.
    pub fn url_prefix(&self) -> &str {
        self.settings.url_prefix.as_ref().map_or("", |prefix| &prefix.0)
    }

    pub fn is_ssi(&self, file: &Path) -> bool {
        self.settings.ssi && has_extension(file, &["shtml"])
    }

    /// The extensions that a URL may leave out, in the order in which they are tried.
    pub(super) fn clean_extensions(&self) -> impl Iterator<Item = &str> {
        let pages = self.settings.page_extensions.iter().map(|name| name.trim_start_matches('.'));
        pages.chain(["html", "htm", "shtml", "py"]).filter(|_| self.settings.clean_urls)
    }

    /// The further extensions that a URL may leave out, where a handler takes the file.
    pub(super) fn clean_handler_extensions(&self) -> impl Iterator<Item = &str> {
        let locations = self.settings.location.iter().filter(|_| self.settings.clean_urls);
        locations
            .filter(|location| location.handler.as_ref().is_some_and(|names| !names.is_empty()))
            .filter_map(|location| location.extensions.as_deref())
            .flatten()
            .map(|name| name.trim_start_matches('.'))
            .filter(|&name| self.clean_extensions().all(|known| known != name))
    }

    /// Whether a request for a file runs it.
    pub(super) fn is_run(&self, file: &Path) -> bool {
        self.is_page(file) || self.is_ssi(file)
    }

    /// The aliases and `python_path` folders that are not below the root.
    pub fn outside_folders(&self) -> io::Result<Vec<PathBuf>> {
        let named = self
            .settings
            .python_path
            .iter()
            .map(Path::new)
            .chain(self.settings.aliases.values().map(PathBuf::as_path));
        let real = named.filter_map(|path| probe::real_path(&self.root().join(path)).transpose());
        real.filter(|path| !path.as_ref().is_ok_and(|path| path.starts_with(self.root()))).collect()
    }

    pub(super) fn fresh_for(&self) -> Duration {
        if self.dev { Duration::ZERO } else { FRESH_FOR }
    }

    pub fn rules<'a>(&'a self, locations: &'a [usize]) -> Rules<'a> {
        Rules { settings: &self.settings, locations }
    }

    /// The compiled form of a file, by its absolute path.
    pub fn page(&self, py: Python, path: &Path) -> Result<Arc<Page>, PageError> {
        self.page_in(py, path, &PageSlot::default())
    }

    /// Like [`Self::page`], by way of a slot that is only ever used for this path.
    pub fn page_in(
        &self,
        py: Python,
        path: &Path,
        slot: &PageSlot,
    ) -> Result<Arc<Page>, PageError> {
        slot.current(self.fresh_for()).unwrap_or_else(|| {
            self.pages.file(py, path, &self.options(), self.precompiled(), self.fresh_for(), slot)
        })
    }

    /// The compiled form of a file in which any block can be asked for by itself.
    pub fn page_of_blocks(&self, py: Python, path: &Path) -> Result<Arc<Page>, PageError> {
        let options = Options { selects_blocks: true, ..self.options() };
        self.pages.file(py, path, &options, None, self.fresh_for(), &PageSlot::default())
    }

    /// Like [`Self::page`], for a path that may be untidy, by way of slots that are only for this.
    pub fn page_among(
        &self,
        py: Python,
        path: &Path,
        slots: &PageSlots,
    ) -> Result<Arc<Page>, PageError> {
        slots.get(path.as_os_str(), self.fresh_for(), |slot| self.page_in(py, &tidy(path), slot))
    }

    /// A compiled form of a file that leaves all its top-level names in its globals.
    ///
    /// The path is from the site's root, and the slots are only for imports.
    pub fn page_to_import(
        &self,
        py: Python,
        path: &Path,
        slots: &PageSlots,
    ) -> Result<Arc<Page>, PageError> {
        slots.get(path.as_os_str(), self.fresh_for(), |slot| {
            let path = self.root().join(path);
            let usual = self.page_in(py, &path, slot)?;
            if !usual.compiled.needs.has_locals {
                return Ok(usual);
            }
            let options = Options { exports_names: true, ..self.options() };
            self.pages.file(py, &path, &options, None, self.fresh_for(), slot)
        })
    }

    pub fn page_from_text(&self, py: Python, key: &PageText) -> Result<Arc<Page>, PageError> {
        self.pages.text(py, key, &self.options(), self.fresh_for())
    }

    /// The files that the pages compiled so far are made from.
    pub fn source_files(&self) -> Vec<PathBuf> {
        self.pages.source_files()
    }

    /// Drops the pages that were made from a file. Returns whether there were any.
    pub fn forget_pages_of(&self, file: &Path) -> bool {
        self.pages.forget(file)
    }

    /// Whether a file is missing only because a deploy has taken this release away.
    pub fn has_lost(&self, file: &Path) -> bool {
        let is_in_successor = || {
            let below = file.strip_prefix(self.root()).ok()?;
            Some(self.origin.successor()?.join(below).exists() && !file.exists())
        };
        self.origin.is_gone() || is_in_successor() == Some(true)
    }

    /// Every handler and filter in psp.toml, with its folder and the name of its default function.
    pub fn handlers(&self) -> Vec<(&str, OsString, &str)> {
        let mut all = Vec::new();
        for location in &self.settings.location {
            let folder = self.handler_folder(location).into_os_string();
            all.extend(location.around.iter().map(|name| (name.as_str(), folder.clone(), AROUND)));
            for phase in Phase::ALL {
                let names = phase.handlers_in(location).into_iter().flat_map(|names| names.iter());
                all.extend(names.map(|name| (name.as_str(), folder.clone(), phase.function())));
            }
            for way in Direction::BOTH {
                let filters = way.filters_in(location);
                all.extend(filters.map(|(_, name)| (name, folder.clone(), way.function())));
            }
        }
        all
    }

    /// The folder from which a location's handlers are named.
    pub fn handler_folder(&self, location: &Location) -> PathBuf {
        self.import_folder(&self.file_for(&location.path.0)).to_owned()
    }

    /// Where `import` looks first, for the code in a folder.
    pub fn import_folder<'a>(&'a self, folder: &'a Path) -> &'a Path {
        if self.settings.imports == Imports::Python { self.root() } else { folder }
    }

    /// The file or folder behind a URL path.
    pub fn file_for(&self, url: &str) -> PathBuf {
        let (base, rest) = self.base_of(url);
        tidy(&base.join(rest.trim_start_matches('/')))
    }

    /// The folder or file that a URL path starts from, and the rest of the path.
    pub fn base_of<'a>(&self, path: &'a str) -> (PathBuf, &'a str) {
        let alias = self
            .settings
            .aliases
            .iter()
            .rev()
            .find_map(|(prefix, target)| Some((target, prefix.strip_from(path)?)));
        match alias {
            Some((target, rest)) => (tidy(&self.root().join(target)), rest),
            None => (self.root().into(), path),
        }
    }

    /// The site's folder or the alias that a file is in.
    pub fn base_of_file(&self, file: &Path) -> PathBuf {
        let mut aliased =
            self.settings.aliases.values().map(|target| tidy(&self.root().join(target)));
        aliased.find(|base| file.starts_with(base)).unwrap_or_else(|| self.root().into())
    }

    /// The URL path that leads to a file without a symlink or an alias.
    pub fn direct_url(&self, real: &Path) -> io::Result<Option<String>> {
        let url_below = |prefix: &str, base: &Path| {
            Some(format!("{prefix}/{}", real.strip_prefix(base).ok()?.to_str()?))
        };
        let mut found = url_below("", self.root());
        let mut aliases = self.settings.aliases.iter();
        while found.is_none()
            && let Some((prefix, target)) = aliases.next()
        {
            let base = probe::real_path(&self.root().join(target))?;
            found = base.and_then(|base| url_below(&prefix.0, &base));
        }
        Ok(found)
    }
}
