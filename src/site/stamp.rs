//! Tells whether a file still is what it was when it was read.

use std::fs::{File, Metadata};
use std::hash::{DefaultHasher, Hasher};
use std::io::{self, Read};
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::{SystemTime, UNIX_EPOCH};

use pyo3::prelude::*;

use super::probe;
use crate::syntax::MAX_PAGE_BYTES;

/// How coarse file times can be. A second save within this step may leave them all unchanged.
const CLOCK_STEP_SECONDS: i64 = 2;

#[derive(PartialEq, Eq, Clone, Copy)]
struct Identity {
    inode: u64,
    size: u64,
    modified: (i64, i64),
    changed: (i64, i64),
}

impl Identity {
    fn of(metadata: &Metadata) -> Self {
        Self {
            inode: metadata.ino(),
            size: metadata.size(),
            modified: (metadata.mtime(), metadata.mtime_nsec()),
            changed: (metadata.ctime(), metadata.ctime_nsec()),
        }
    }

    fn is_settled(self) -> bool {
        let now = SystemTime::now().duration_since(UNIX_EPOCH).unwrap_or_default();
        now.as_secs() as i64 - self.changed.0 > CLOCK_STEP_SECONDS
    }
}

#[pyclass(frozen, module = "pspages._native")]
pub struct Stamp {
    pub path: PathBuf,
    /// `None` for a file that was not there.
    identity: Option<Identity>,
    content: Option<u64>,
    /// An error kept the file from being read, so nothing is known of it.
    has_failed: bool,
    /// Any later change is sure to show in `identity`.
    settled: AtomicBool,
}

impl Stamp {
    /// Reads a file, up to one byte past the largest page.
    pub fn read(path: &Path) -> (io::Result<Vec<u8>>, Self) {
        let metadata = path.metadata();
        let identity = metadata.as_ref().ok().map(Identity::of);
        let settled = AtomicBool::new(identity.is_none_or(Identity::is_settled));
        let bytes = metadata.and_then(|metadata| {
            // Opening a pipe would never return.
            if !metadata.is_file() {
                return Err(io::Error::other("it is not a regular file"));
            }
            let limit = MAX_PAGE_BYTES as u64 + 1;
            let mut bytes = Vec::with_capacity(metadata.len().min(limit) as usize);
            File::open(path)?.take(limit).read_to_end(&mut bytes)?;
            Ok(bytes)
        });
        let content = bytes.as_ref().ok().map(|bytes| {
            let mut hasher = DefaultHasher::new();
            hasher.write(bytes);
            hasher.finish()
        });
        let has_failed = bytes
            .as_ref()
            .is_err_and(|error| error.raw_os_error().is_some() && !probe::means_missing(error));
        (bytes, Self { path: path.to_owned(), identity, content, has_failed, settled })
    }

    /// Like [`Self::read`], for a caller that will not ask whether the file has changed.
    pub fn bytes_of(path: &Path) -> io::Result<Vec<u8>> {
        Self::read(path).0
    }

    pub fn existed(&self) -> bool {
        self.identity.is_some()
    }

    pub(super) fn has_failed(&self) -> bool {
        self.has_failed
    }

    pub fn is_current(&self) -> bool {
        let identity = probe::metadata(&self.path).map(|found| found.as_ref().map(Identity::of));
        if self.has_failed || identity.ok() != Some(self.identity) {
            return false;
        }
        if self.settled.load(Ordering::Relaxed) {
            return true;
        }
        let (_, again) = Self::read(&self.path);
        let same = again.content == self.content;
        self.settled.store(same && again.settled.into_inner(), Ordering::Relaxed);
        same
    }
}
