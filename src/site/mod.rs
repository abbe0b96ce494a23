//! A site: its settings, its pages and what each URL leads to, from a folder or a bundle.

pub mod bundle;
mod htaccess;
mod locations;
mod mapped;
mod pages;
mod private;
mod route;
pub mod settings;
mod stamp;
pub mod survey;
pub mod url;
pub mod watcher;

use std::path::{Path, PathBuf};
use std::sync::LazyLock;
use std::time::Duration;

pub use mapped::page_python;
pub use pages::{Page, PageError, PageText};
pub use route::{Query, Route, Target, Visitor};
pub use settings::Settings;
pub use stamp::Stamp;

use crate::compile::Options;
use crate::syntax::Diagnostic;
use bundle::Precompiled;
use settings::Override;

/// How long a look at the file system is trusted outside development.
const FRESH_FOR: Duration = Duration::from_millis(500);

/// Where a site's files are.
#[derive(Debug, Clone, serde::Serialize, serde::Deserialize)]
pub struct Origin {
    /// The folder of pages, with symlinks resolved.
    pub root: PathBuf,
    /// The folder or bundle that the user named, which identifies the site over time.
    pub identity: PathBuf,
    /// Where a bundle was unpacked.
    pub unpacked: Option<PathBuf>,
}

impl Origin {
    pub fn folder(path: &Path) -> Result<Self, Diagnostic> {
        let cannot = |cause: &dyn std::fmt::Display| {
            Diagnostic::about(path, format!("cannot open the site: {cause}"))
        };
        let root = path.canonicalize().map_err(|error| cannot(&error))?;
        if !root.is_dir() {
            return Err(cannot(&"it is not a folder"));
        }
        Ok(Self { identity: identity(path), root, unpacked: None })
    }
}

/// Leaves symlinks alone: a site served as `current` stays one site from release to release.
fn identity(path: &Path) -> PathBuf {
    crate::compile::tidy(&std::path::absolute(path).unwrap_or_else(|_| path.to_owned()))
}

pub struct Site {
    pub origin: Origin,
    pub settings: Settings,
    /// Every request sees the files as they are now.
    pub dev: bool,
    precompiled: Option<Precompiled>,
    // Made on first use: an empty cache is many times the size of a small template.
    pages: LazyLock<pages::PageCache>,
    routes: LazyLock<route::RouteCache>,
    fragments: private::Fragments,
}

impl Site {
    /// Opens a site with the settings in its psp.toml.
    pub fn open(origin: Origin, overrides: &[Override], dev: bool) -> Result<Self, Diagnostic> {
        let settings = Settings::load(&origin.root, overrides)?;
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
            dev,
            precompiled,
            pages: LazyLock::new(pages::PageCache::new),
            routes: LazyLock::new(route::RouteCache::new),
            fragments: private::Fragments::default(),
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
            autoescape: self.settings.autoescape,
            literal_backslashes: self.settings.literal_backslashes,
            encoding: self.settings.encoding.map(|encoding| encoding.0),
            optimize: self.settings.optimize,
            ..Options::new(self.root())
        }
    }

    pub fn is_page(&self, file: &Path) -> bool {
        has_extension(file, &self.settings.page_extensions)
    }

    /// The aliases and `python_path` folders that are not below the root.
    fn outside_folders(&self) -> impl Iterator<Item = PathBuf> {
        let named = self
            .settings
            .python_path
            .iter()
            .map(Path::new)
            .chain(self.settings.aliases.values().map(PathBuf::as_path));
        named
            .filter_map(|path| self.root().join(path).canonicalize().ok())
            .filter(|path| !path.starts_with(self.root()))
    }

    fn fresh_for(&self) -> Duration {
        if self.dev { Duration::ZERO } else { FRESH_FOR }
    }
}

/// Ignores case and a leading dot, as Apache does.
fn has_extension(file: &Path, extensions: &[impl AsRef<str>]) -> bool {
    file.extension().is_some_and(|actual| {
        extensions
            .iter()
            .any(|wanted| actual.eq_ignore_ascii_case(wanted.as_ref().trim_start_matches('.')))
    })
}
