//! Questions to the file system that tell "it is not there" from "it could not be looked at".
//!
//! `Path::is_file` and its kin answer false for both, which would open what is private.

use std::fmt::Display;
use std::fs::Metadata;
use std::io::{self, ErrorKind};
use std::path::{Path, PathBuf};

use http::StatusCode;

use crate::compile::is_absent;

/// Whether an error says that nothing has this path, or that nothing could.
pub(super) fn means_missing(error: &io::Error) -> bool {
    is_absent(error)
        || matches!(error.kind(), ErrorKind::InvalidFilename | ErrorKind::InvalidInput)
        || error.raw_os_error() == Some(libc::ELOOP)
}

/// The result of a look at `path`: `None` if it is missing, and an error that names it.
pub(super) fn found<T>(path: &Path, result: io::Result<T>) -> io::Result<Option<T>> {
    match result {
        Ok(value) => Ok(Some(value)),
        Err(error) if means_missing(&error) => Ok(None),
        Err(error) => {
            Err(io::Error::new(error.kind(), format!("cannot read {}: {error}", path.display())))
        }
    }
}

pub(super) fn metadata(path: &Path) -> io::Result<Option<Metadata>> {
    found(path, path.metadata())
}

pub(super) fn exists(path: &Path) -> io::Result<bool> {
    Ok(metadata(path)?.is_some())
}

pub fn is_file(path: &Path) -> io::Result<bool> {
    Ok(metadata(path)?.is_some_and(|metadata| metadata.is_file()))
}

pub(super) fn is_folder(path: &Path) -> io::Result<bool> {
    Ok(metadata(path)?.is_some_and(|metadata| metadata.is_dir()))
}

/// The path with its symlinks resolved.
pub(super) fn real_path(path: &Path) -> io::Result<Option<PathBuf>> {
    found(path, path.canonicalize())
}

/// [`Iterator::any`], for a test that can fail.
pub(super) fn any<T>(
    items: impl IntoIterator<Item = T>,
    test: impl FnMut(T) -> io::Result<bool>,
) -> io::Result<bool> {
    items.into_iter().map(test).find(|passed| !matches!(passed, Ok(false))).unwrap_or(Ok(false))
}

/// Logs an error that leaves a request undecided, and gives the status to refuse it with.
pub fn refusal(url: impl Display, error: &io::Error) -> StatusCode {
    let status = match error.kind() {
        ErrorKind::PermissionDenied => StatusCode::FORBIDDEN,
        _ => StatusCode::SERVICE_UNAVAILABLE,
    };
    crate::log::error(format_args!("{} for {url}: {error}", status.as_u16()));
    status
}
