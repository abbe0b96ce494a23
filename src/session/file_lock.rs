//! Locks between processes, as byte ranges of an empty file. The kernel frees a dead process's.

use std::fs::File;
use std::io;
use std::os::fd::AsRawFd;

use sha2::{Digest, Sha256};

use super::{Id, range_lock};

pub struct LockFile(pub File);

impl LockFile {
    /// Each id has two bytes: a gate that the next in line holds, and the lock itself. Without the
    /// gate, a busy process would take the lock back before a waiting one looked again.
    pub fn try_lock(&self, id: Id, waiting: bool) -> io::Result<bool> {
        let gate = offset(id);
        let locked = self.set(libc::F_WRLCK as _, gate, 2)?;
        if locked {
            self.set(libc::F_UNLCK as _, gate, 1)?;
        } else if waiting {
            self.set(libc::F_WRLCK as _, gate, 1)?;
        }
        Ok(locked)
    }

    pub fn unlock(&self, id: Id) {
        // Unlocking a range of an open file has no way to fail.
        let _ = self.set(libc::F_UNLCK as _, offset(id), 2);
    }

    fn set(&self, kind: libc::c_short, start: i64, length: i64) -> io::Result<bool> {
        let mut range = libc::flock {
            l_type: kind,
            l_whence: libc::SEEK_SET as _,
            l_start: start,
            l_len: length,
            l_pid: 0,
        };
        if range_lock::control(self.0.as_raw_fd(), libc::F_SETLK, &mut range) == 0 {
            return Ok(true);
        }
        let error = io::Error::last_os_error();
        if matches!(error.raw_os_error(), Some(libc::EAGAIN | libc::EACCES)) {
            Ok(false)
        } else {
            Err(error)
        }
    }
}

impl Drop for LockFile {
    fn drop(&mut self) {
        range_lock::forget(self.0.as_raw_fd());
    }
}

/// Where an id's bytes are. Hashed, since anyone on the machine can list the locked offsets.
fn offset(id: Id) -> i64 {
    let bits =
        Sha256::digest(id.0).iter().take(8).fold(0, |bits, &byte| bits << 8 | u64::from(byte));
    (bits >> 3 << 1) as i64
}
