//! The default store: one SQLite file that all workers share.

use std::fs::{DirBuilder, File};
use std::os::unix::fs::{DirBuilderExt, OpenOptionsExt};
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicU32, Ordering};
use std::time::{Duration, Instant};

use parking_lot::{Condvar, Mutex};
use rusqlite::{Connection, ErrorCode, OptionalExtension, TransactionBehavior, params};

use super::file_lock::LockFile;
use super::store::{Store, Token};
use super::{Error, Id, Record, Result, Wait, now, range_lock};

const FORMAT: i32 = 1;

/// `sweep_at` is when to look at a row again. Unlike the expiry it does not change with every
/// request, so a save leaves the indexes alone.
const SCHEMA: &str = "
    CREATE TABLE sessions (
        id BLOB NOT NULL UNIQUE,
        created REAL NOT NULL,
        accessed REAL NOT NULL,
        timeout REAL NOT NULL,
        sweep_at REAL NOT NULL,
        data BLOB NOT NULL
    );
    CREATE INDEX sessions_to_sweep ON sessions (sweep_at);";

const SWEEP_EVERY: Duration = Duration::from_secs(10);
const SWEEP_BATCH: usize = 200;
const WRITES_PER_CHECKPOINT: u32 = 10_000;
const BUSY_PAUSE: Duration = Duration::from_micros(200);
const BUSY_TIMEOUT: Duration = Duration::from_secs(4);
const CACHE_KIB: i32 = 4096;
/// The log is made to start over once it has this many pages.
const LONG_LOG: i64 = 8000;
const MAX_IDLE_CONNECTIONS: usize = 4;

pub struct Sqlite {
    path: PathBuf,
    locks: LockFile,
    idle: Mutex<Vec<Connection>>,
    /// SQLite takes one writer at a time; threads wait better here than in its busy handler.
    writing: Mutex<()>,
    checkpointing: Mutex<()>,
    writes: AtomicU32,
    sweep_wanted: AtomicBool,
    janitor: Condvar,
}

impl Sqlite {
    pub fn open(path: &Path) -> Result<Arc<Self>> {
        range_lock::install_in_sqlite();
        let failed = |error: std::io::Error| Error::Store(format!("{}: {error}", path.display()));
        let unwritable = |error: std::io::Error| {
            let advice = "set XDG_STATE_HOME, or `store` in [sessions], to where it can be written";
            Error::Store(format!("{}: {error}; {advice}", path.display()))
        };
        let create = |path: &Path| {
            File::options()
                .read(true)
                .write(true)
                .create(true)
                .truncate(false)
                .mode(0o600)
                .open(path)
        };
        DirBuilder::new()
            .recursive(true)
            .mode(0o700)
            .create(path.parent().unwrap_or(path))
            .map_err(unwritable)?;
        let lock_file = create(&path.with_added_extension("lock")).map_err(unwritable)?;
        // Made here for its mode, which SQLite copies to the files that it adds.
        if !path.exists() {
            create(path).map_err(failed)?;
        }
        let store = Arc::new(Self {
            path: path.to_owned(),
            locks: LockFile(lock_file),
            idle: Mutex::default(),
            writing: Mutex::default(),
            checkpointing: Mutex::default(),
            writes: AtomicU32::new(0),
            sweep_wanted: AtomicBool::new(false),
            janitor: Condvar::new(),
        });
        store.prepare()?;
        let janitor = store.clone();
        std::thread::Builder::new()
            .name("psp-sessions".into())
            .spawn(move || janitor.keep_house())
            .map_err(failed)?;
        Ok(store)
    }

    fn prepare(&self) -> Result<()> {
        // Switching to WAL ignores the busy handler, so workers that start together take turns.
        const SET_UP: Id = Id([0; 16]);
        let deadline = Instant::now() + Duration::from_secs(5);
        while !self.locks.try_lock(SET_UP, false).unwrap_or(true) && Instant::now() < deadline {
            std::thread::sleep(BUSY_PAUSE);
        }
        let format = self.with(|connection| {
            // A save writes a whole page, and most sessions are far smaller than the usual 4 KiB.
            connection.pragma_update(None, "page_size", 1024)?;
            connection.pragma_update(None, "journal_mode", "WAL")?;
            let transaction =
                connection.transaction_with_behavior(TransactionBehavior::Immediate)?;
            let format: i32 =
                transaction.pragma_query_value(None, "user_version", |row| row.get(0))?;
            if format == 0 {
                transaction.execute_batch(SCHEMA)?;
                transaction.pragma_update(None, "user_version", FORMAT)?;
            }
            transaction.commit().map(|()| format)
        });
        self.locks.unlock(SET_UP);
        match format? {
            0 | FORMAT => Ok(()),
            other => Err(Error::Store(format!(
                "{} has format {other}, and this pspages reads format {FORMAT}",
                self.path.display()
            ))),
        }
    }

    fn connect(&self) -> rusqlite::Result<Connection> {
        let mut connection = Connection::open(&self.path)?;
        connection.busy_handler(Some(keep_waiting))?;
        // A commit reaches the kernel, so it outlives the process; only the janitor waits for the disk.
        connection.pragma_update(None, "synchronous", "NORMAL")?;
        connection.pragma_update(None, "wal_autocheckpoint", 0)?;
        connection.pragma_update(None, "journal_size_limit", 32 << 20)?;
        connection.pragma_update(None, "cache_size", -CACHE_KIB)?;
        Ok(connection)
    }

    fn with<T>(&self, work: impl FnOnce(&mut Connection) -> rusqlite::Result<T>) -> Result<T> {
        let idle = self.idle.lock().pop();
        let result = idle.map_or_else(|| self.connect(), Ok).and_then(|mut connection| {
            let value = work(&mut connection)?;
            let mut idle = self.idle.lock();
            if idle.len() < MAX_IDLE_CONNECTIONS {
                idle.push(connection);
            }
            Ok(value)
        });
        result.map_err(|error| Error::Store(format!("{}: {error}", self.path.display())))
    }

    fn change<T>(
        &self,
        wait: Wait,
        work: impl FnOnce(&mut Connection) -> rusqlite::Result<T>,
    ) -> Result<T> {
        let _turn = match wait {
            Wait::No => self.writing.try_lock().ok_or(Error::Busy)?,
            Wait::Yes => {
                let turn = self.writing.try_lock_for(BUSY_TIMEOUT);
                turn.ok_or_else(|| {
                    Error::Store(format!("{}: database is locked", self.path.display()))
                })?
            }
        };
        if self.writes.fetch_add(1, Ordering::Relaxed) == WRITES_PER_CHECKPOINT {
            self.janitor.notify_one();
        }
        let done = self.with(|connection| {
            connection.busy_handler((wait == Wait::Yes).then_some(keep_waiting))?;
            let result = work(connection);
            connection.busy_handler(Some(keep_waiting))?;
            match result {
                Err(error)
                    if wait == Wait::No
                        && error.sqlite_error_code() == Some(ErrorCode::DatabaseBusy) =>
                {
                    Ok(None)
                }
                other => other.map(Some),
            }
        });
        done?.ok_or(Error::Busy)
    }

    fn keep_house(&self) {
        let asleep = Mutex::new(());
        let mut next_sweep = Instant::now();
        loop {
            let mut done = Ok(());
            if self.sweep_wanted.swap(false, Ordering::Relaxed) || Instant::now() >= next_sweep {
                done = self.sweep().map(|more| {
                    next_sweep =
                        Instant::now() + if more { Duration::from_millis(20) } else { SWEEP_EVERY }
                });
            }
            if let Err(error) = done.and_then(|()| self.checkpoint()) {
                crate::log::warning(error);
                next_sweep = Instant::now() + SWEEP_EVERY;
            }
            self.janitor.wait_until(
                &mut asleep.lock(),
                next_sweep.min(Instant::now() + Duration::from_secs(1)),
            );
        }
    }

    /// Deals with one batch of due rows. Returns whether more may be due.
    fn sweep(&self) -> Result<bool> {
        const DUE: &str = "SELECT rowid FROM sessions WHERE sweep_at < ?1 LIMIT ?2";
        let now = now();
        let due: Vec<i64> = self.with(|connection| {
            connection
                .prepare_cached(DUE)?
                .query_map(params![now, SWEEP_BATCH as i64], |row| row.get(0))?
                .collect()
        })?;
        if due.is_empty() {
            return Ok(false);
        }
        self.change(Wait::Yes, |connection| {
            let transaction =
                connection.transaction_with_behavior(TransactionBehavior::Immediate)?;
            for row in &due {
                transaction
                    .prepare_cached(
                        "DELETE FROM sessions WHERE rowid = ?1 AND accessed + timeout < ?2",
                    )?
                    .execute(params![row, now])?;
                transaction
                    .prepare_cached(
                        "UPDATE sessions SET sweep_at = accessed + timeout WHERE rowid = ?1",
                    )?
                    .execute([row])?;
            }
            transaction.commit()
        })?;
        Ok(due.len() == SWEEP_BATCH)
    }

    fn checkpoint(&self) -> Result<()> {
        // Also with no writes of its own: a process that was killed may have left some.
        let _one_at_a_time = self.checkpointing.lock();
        let has_written = self.writes.swap(0, Ordering::Relaxed) > 0;
        let run = |mode: &str| {
            self.with(|connection| {
                connection.query_row(&format!("PRAGMA wal_checkpoint({mode})"), [], |row| {
                    row.get::<_, i64>(1)
                })
            })
        };
        // Under steady writes the log never gets to start over unless writers pause for its tail.
        if run("PASSIVE")? > LONG_LOG && has_written {
            let _turn = self.writing.lock();
            run("RESTART")?;
        }
        Ok(())
    }
}

/// SQLite's own handler starts at a millisecond, which is many times what a save takes.
fn keep_waiting(tries: i32) -> bool {
    const QUICK_TRIES: u32 = 50;
    const LONG_PAUSE: Duration = Duration::from_millis(10);
    let long_tries = tries.unsigned_abs().saturating_sub(QUICK_TRIES);
    std::thread::sleep(if long_tries == 0 { BUSY_PAUSE } else { LONG_PAUSE });
    LONG_PAUSE * long_tries < BUSY_TIMEOUT
}

impl Store for Sqlite {
    fn try_lock(&self, id: Id, _: &mut Token, waiting: bool) -> Result<bool> {
        self.locks
            .try_lock(id, waiting)
            .map_err(|error| Error::Store(format!("cannot lock: {error}")))
    }

    fn unlock(&self, id: Id, _: &Token) {
        self.locks.unlock(id);
    }

    fn load(&self, id: Id) -> Result<Option<Record>> {
        self.with(|connection| {
            let mut query = connection.prepare_cached(
                "SELECT data, created, accessed, timeout FROM sessions WHERE id = ?1",
            )?;
            query
                .query_row([id.0], |row| {
                    Ok(Record {
                        data: row.get(0)?,
                        created: row.get(1)?,
                        accessed: row.get(2)?,
                        timeout: row.get(3)?,
                    })
                })
                .optional()
        })
    }

    fn write(&self, id: Id, record: Option<&Record>, _: Option<&Token>, wait: Wait) -> Result<()> {
        const SAVE: &str = "
            INSERT INTO sessions (id, data, created, accessed, timeout, sweep_at) VALUES (?1, ?2, ?3, ?4, ?5, ?4 + ?5)
            ON CONFLICT (id) DO UPDATE SET data = ?2, created = ?3, accessed = ?4, timeout = ?5";
        self.change(wait, |connection| match record {
            Some(Record { data, created, accessed, timeout }) => connection
                .prepare_cached(SAVE)?
                .execute(params![id.0, data, created, accessed, timeout]),
            None => {
                connection.prepare_cached("DELETE FROM sessions WHERE id = ?1")?.execute([id.0])
            }
        })
        .map(drop)
    }

    fn touch(&self, id: Id, wait: Wait) -> Result<()> {
        const TOUCH: &str = "UPDATE sessions SET accessed = max(accessed, ?2) WHERE id = ?1";
        self.change(wait, |connection| {
            connection.prepare_cached(TOUCH)?.execute(params![id.0, now()])
        })
        .map(drop)
    }

    fn write_to_disk(&self) {
        self.checkpoint().unwrap_or_else(crate::log::warning);
    }

    fn clean_up(&self) {
        self.sweep_wanted.store(true, Ordering::Relaxed);
        self.janitor.notify_one();
    }
}
