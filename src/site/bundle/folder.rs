//! The temporary folder of an unpacked bundle, which is kept if the site has put data there.

use std::collections::HashMap;
use std::io;
use std::path::{Path, PathBuf};
use std::time::SystemTime;

use tempfile::TempDir;
use walkdir::WalkDir;

/// Each file's size and time of change.
type Contents = HashMap<PathBuf, (u64, SystemTime)>;

pub struct Folder {
    temporary: TempDir,
    as_unpacked: Contents,
    process: u32,
}

impl Folder {
    /// Takes over a folder that has just been filled.
    pub fn new(temporary: TempDir) -> io::Result<Self> {
        Ok(Self {
            as_unpacked: contents(temporary.path())?,
            temporary,
            process: std::process::id(),
        })
    }

    /// Why the folder must not be deleted, if there is a reason.
    fn reason_to_keep(&self) -> Option<String> {
        let now = match contents(self.temporary.path()) {
            Ok(now) => now,
            Err(_) if !self.temporary.path().exists() => return None,
            Err(error) => return Some(format!("it cannot be read: {error}")),
        };
        let written = now.iter().filter(|&(path, facts)| self.as_unpacked.get(path) != Some(facts));
        Some(format!("the site has written {}", written.map(|(path, _)| path).min()?.display()))
    }
}

impl Drop for Folder {
    fn drop(&mut self) {
        // A forked child's parent is still serving from it.
        if self.process != std::process::id() {
            self.temporary.disable_cleanup(true);
        } else if let Some(reason) = self.reason_to_keep() {
            self.temporary.disable_cleanup(true);
            crate::log::warning(format_args!(
                "{} is kept, since {reason}. The next start will not see that data: move it, and \
                 have the site use a folder of its own",
                self.temporary.path().display()
            ));
        }
    }
}

fn contents(folder: &Path) -> io::Result<Contents> {
    let mut found = Contents::new();
    for entry in WalkDir::new(folder).into_iter().filter_entry(|it| it.file_name() != "__pycache__")
    {
        let entry = entry?;
        if !entry.file_type().is_dir() {
            let metadata = entry.metadata()?;
            found.insert(entry.into_path(), (metadata.len(), metadata.modified()?));
        }
    }
    Ok(found)
}
