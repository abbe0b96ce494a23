use parking_lot::Mutex;

use super::{Error, Id, Lock, Record, Result, Sessions, Wait};

/// The locks that one request holds. A watchdog can take them away from another thread.
#[derive(Default)]
pub struct Locks(Mutex<Held>);

#[derive(Default)]
struct Held {
    locks: Vec<Lock>,
    revoked: bool,
}

impl Locks {
    pub fn holds(&self, id: Id) -> bool {
        self.0.lock().locks.iter().any(|lock| lock.id == id)
    }

    pub fn is_empty(&self) -> bool {
        self.0.lock().locks.is_empty()
    }

    pub fn add(&self, lock: Lock) -> Result<()> {
        let mut held = self.0.lock();
        if held.revoked {
            return Err(Error::LockLost);
        }
        held.locks.push(lock);
        Ok(())
    }

    pub fn release(&self, id: Id) {
        self.0.lock().locks.retain(|lock| lock.id != id);
    }

    pub fn release_all(&self) {
        self.0.lock().locks.clear();
    }

    /// Frees every lock and refuses all later saves.
    pub fn revoke(&self) {
        *self.0.lock() = Held { locks: Vec::new(), revoked: true };
    }

    /// Saves a session, or deletes it when there is no record. Without its lock, the last writer wins.
    pub fn write(
        &self,
        sessions: &Sessions,
        id: Id,
        record: Option<&Record>,
        wait: Wait,
    ) -> Result<()> {
        let held = self.0.lock();
        if held.revoked {
            return Err(Error::LockLost);
        }
        let token = held.locks.iter().find(|lock| lock.id == id).map(|lock| &lock.token);
        sessions.store.write(id, record, token, wait)
    }
}
