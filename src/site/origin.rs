//! Where a site is.

use std::path::{Path, PathBuf};

use super::settings::FILE_NAME;
use crate::syntax::Diagnostic;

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
    /// The nearest folder with a psp.toml, or else `folder` itself.
    pub fn root_around(folder: &Path) -> &Path {
        folder.ancestors().find(|folder| folder.join(FILE_NAME).is_file()).unwrap_or(folder)
    }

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

    /// Makes the site's folder the working directory.
    pub fn enter(&self) -> Result<(), Diagnostic> {
        std::env::set_current_dir(&self.root).map_err(|error| {
            Diagnostic::about(&self.root, format!("cannot open the site: {error}"))
        })
    }

    pub fn is_gone(&self) -> bool {
        !self.root.is_dir()
    }

    pub fn is_linked(&self) -> bool {
        self.unpacked.is_none() && self.identity != self.root
    }

    /// The folder that a symlink in the site's path leads to now, if that is another.
    pub fn successor(&self) -> Option<PathBuf> {
        self.is_linked().then(|| self.identity.canonicalize().ok())?.filter(|now| *now != self.root)
    }

    /// The folder that a symlink in the site's path stands for: `releases/7` for `current/www`.
    pub fn release(&self) -> Option<&Path> {
        let mut pairs = self.identity.ancestors().zip(self.root.ancestors());
        let (named, real) = pairs.find(|(named, real)| named.file_name() != real.file_name())?;
        (self.unpacked.is_none() && named.is_symlink()).then_some(real)
    }
}

/// The path that identifies a site. Symlinks stay, so `current` is one site across releases.
pub(super) fn identity(path: &Path) -> PathBuf {
    crate::compile::tidy(&std::path::absolute(path).unwrap_or_else(|_| path.to_owned()))
}
