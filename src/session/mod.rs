//! Session ids, locks and stores. Bytes in, bytes out: no HTTP and no Python.

mod file_lock;
mod id;
mod locks;
mod queue;
mod redis;
mod sqlite;

use std::collections::HashMap;
use std::path::PathBuf;
use std::sync::{Arc, LazyLock};
use std::time::{Duration, Instant, SystemTime, UNIX_EPOCH};

use parking_lot::Mutex;

pub use id::Id;
pub use locks::Locks;

#[derive(Debug, thiserror::Error)]
pub enum Error {
    #[error("the session is still locked by another request")]
    Busy,
    #[error("the session's lock was lost, so it is not saved")]
    LockLost,
    #[error("the session store failed: {0}")]
    Store(String),
}

pub type Result<T> = std::result::Result<T, Error>;

/// A stored session. Times are seconds since 1970.
#[derive(Debug, Clone, PartialEq)]
pub struct Record {
    pub data: Vec<u8>,
    pub created: f64,
    pub accessed: f64,
    pub timeout: f64,
}

impl Record {
    fn is_live(&self) -> bool {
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
type Token = String;

/// What each kind of store provides. Only one thread of a process at a time asks for an id's lock.
trait Store: Send + Sync {
    /// Tries once. A `waiting` caller goes ahead of those who come later, until it gives up.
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
}

#[derive(Debug, Clone, PartialEq, Eq, Hash)]
pub enum Address {
    Sqlite(PathBuf),
    Redis { url: String, prefix: String, lease: Duration },
}

impl Address {
    /// Checks what can be checked without reaching the store.
    pub fn check(&self) -> Result<()> {
        match self {
            Self::Sqlite(_) => Ok(()),
            Self::Redis { url, .. } => redis::client(url).map(drop),
        }
    }
}

pub struct Sessions {
    store: Arc<dyn Store>,
    queue: queue::Queue,
    /// No network is involved, so only a lock's holder or another writer can delay a call.
    pub is_local: bool,
}

impl Sessions {
    /// The process's one handle on a store. File locks belong to a process, so two would clash.
    pub fn open(address: &Address) -> Result<Arc<Self>> {
        type ByProcess = HashMap<(u32, Address), Arc<Sessions>>;
        static OPEN: LazyLock<Mutex<ByProcess>> = LazyLock::new(Mutex::default);
        let mut open = OPEN.lock();
        let key = (std::process::id(), address.clone());
        if let Some(sessions) = open.get(&key) {
            return Ok(sessions.clone());
        }
        let store: Arc<dyn Store> = match address {
            Address::Sqlite(path) => sqlite::Sqlite::open(path)?,
            Address::Redis { url, prefix, lease } => redis::Redis::open(url, prefix, *lease)?,
        };
        Ok(open
            .entry(key)
            .or_insert(Arc::new(Self {
                store,
                queue: queue::Queue::default(),
                is_local: matches!(address, Address::Sqlite(_)),
            }))
            .clone())
    }

    /// Takes a session's lock, waiting at most `patience`.
    pub fn lock(self: &Arc<Self>, id: Id, patience: Duration) -> Result<Lock> {
        let deadline = Instant::now() + patience;
        self.queue.enter(id, deadline)?;
        let mut lock = Lock { sessions: self.clone(), id, token: Token::new() };
        let mut pause = Duration::from_micros(100);
        while !self.store.try_lock(id, &mut lock.token, !patience.is_zero())? {
            if Instant::now() >= deadline {
                return Err(Error::Busy);
            }
            std::thread::sleep(pause);
            pause = (pause * 3 / 2).min(Duration::from_millis(10));
        }
        Ok(lock)
    }

    pub fn load(&self, id: Id) -> Result<Option<Record>> {
        Ok(self.store.load(id)?.filter(Record::is_live))
    }

    pub fn touch(&self, id: Id, wait: Wait) -> Result<()> {
        self.store.touch(id, wait)
    }

    pub fn clean_up(&self) {
        self.store.clean_up();
    }
}

/// A session's lock, freed on drop.
pub struct Lock {
    sessions: Arc<Sessions>,
    id: Id,
    token: Token,
}

impl Drop for Lock {
    fn drop(&mut self) {
        self.sessions.store.unlock(self.id, &self.token);
        self.sessions.queue.leave(self.id);
    }
}
