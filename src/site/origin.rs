//! Where a site is.

use std::path::{Path, PathBuf};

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
pub(super) fn identity(path: &Path) -> PathBuf {
    crate::compile::tidy(&std::path::absolute(path).unwrap_or_else(|_| path.to_owned()))
}
