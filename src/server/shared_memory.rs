//! Memory that a process shares with its children.

use std::fs::File;
use std::io;

/// A file with no name. On Linux it needs no folder, so it works under a read-only root.
pub fn create(size: usize) -> io::Result<File> {
    #[cfg(target_os = "linux")]
    let file = File::from(rustix::fs::memfd_create("psp", rustix::fs::MemfdFlags::CLOEXEC)?);
    #[cfg(not(target_os = "linux"))]
    let file = tempfile::tempfile().map_err(crate::site::bundle::without_temporary_folder)?;
    file.set_len(size as u64)?;
    Ok(file)
}
