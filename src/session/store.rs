//! What each kind of store provides.

use std::time::{SystemTime, UNIX_EPOCH};

use super::{Id, Result};

/// A stored session. Times are seconds since 1970.
#[derive(Debug, Clone, PartialEq)]
pub struct Record {
    pub data: Vec<u8>,
    pub created: f64,
    pub accessed: f64,
    pub timeout: f64,
}

impl Record {
    pub(super) fn is_live(&self) -> bool {
        now() <= self.accessed + self.timeout
    }
}

pub fn now() -> f64 {
    SystemTime::now().duration_since(UNIX_EPOCH).unwrap_or_default().as_secs_f64()
}

/// Whether a write may wait for other writers. If not, it fails with [`Error::Busy`] instead.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Wait {
    Yes,
    No,
}

/// Proof of holding a lock, for stores that can take one back.
pub(super) type Token = String;

/// Only one thread of a process at a time asks for an id's lock.
pub(super) trait Store: Send + Sync {
    /// Tries once for a lock. A `waiting` caller goes ahead of later ones, until it gives up.
    fn try_lock(&self, id: Id, token: &mut Token, waiting: bool) -> Result<bool>;
    /// Frees the lock, or the place in line.
    fn unlock(&self, id: Id, token: &Token);
    fn load(&self, id: Id) -> Result<Option<Record>>;
    /// Saves, or deletes when there is no record.
    fn write(
        &self,
        id: Id,
        record: Option<&Record>,
        token: Option<&Token>,
        wait: Wait,
    ) -> Result<()>;
    /// Extends a session's life without touching its data.
    fn touch(&self, id: Id, wait: Wait) -> Result<()>;
    /// Asks for expired sessions to be removed soon.
    fn clean_up(&self) {}
    /// Makes the saves so far outlast a power cut, if that is up to this process.
    fn write_to_disk(&self) {}
}
