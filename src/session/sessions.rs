//! A store with its line of waiting threads, and the locks that it gives out.

use std::collections::HashMap;
use std::path::PathBuf;
use std::sync::{Arc, LazyLock};
use std::time::{Duration, Instant};

use parking_lot::Mutex;

use super::redis_connection::Endpoint;
use super::store::{Store, Token};
use super::{Error, Id, Record, Result, Wait, queue, redis, sqlite};

#[derive(Debug, Clone, PartialEq, Eq, Hash)]
pub enum Address {
    Sqlite(PathBuf),
    Redis { url: String, ca_file: Option<PathBuf>, prefix: String, lease: Duration },
}

impl Address {
    /// Checks what can be checked without reaching the store.
    pub fn check(&self) -> Result<()> {
        match self {
            Self::Sqlite(_) => Ok(()),
            Self::Redis { url, ca_file, .. } => Endpoint::new(url, ca_file.as_deref()).map(drop),
        }
    }
}

type ByProcess = HashMap<(u32, Address), Arc<Sessions>>;
static OPEN: LazyLock<Mutex<ByProcess>> = LazyLock::new(Mutex::default);

pub struct Sessions {
    pub(super) store: Arc<dyn Store>,
    queue: queue::Queue,
    /// No network is involved, so only a lock's holder or another writer can delay a call.
    pub is_local: bool,
}

impl Sessions {
    /// The process's one handle on a store. File locks belong to a process, so two would clash.
    pub fn open(address: &Address) -> Result<Arc<Self>> {
        let mut open = OPEN.lock();
        let key = (std::process::id(), address.clone());
        if let Some(sessions) = open.get(&key) {
            return Ok(sessions.clone());
        }
        let store: Arc<dyn Store> = match address {
            Address::Sqlite(path) => sqlite::Sqlite::open(path)?,
            Address::Redis { url, ca_file, prefix, lease } => {
                redis::Redis::open(Endpoint::new(url, ca_file.as_deref())?, prefix, *lease)?
            }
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

    /// For a process that is leaving, and so will not make its next checkpoint.
    pub fn write_all_to_disk() {
        let open = OPEN.lock().clone();
        let own = open.iter().filter(|((process, _), _)| *process == std::process::id());
        own.for_each(|(_, sessions)| sessions.store.write_to_disk());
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
    pub(super) id: Id,
    pub(super) token: Token,
}

impl Drop for Lock {
    fn drop(&mut self) {
        self.sessions.store.unlock(self.id, &self.token);
        self.sessions.queue.leave(self.id);
    }
}
