//! The configured session store, as one request uses it.

use std::sync::Arc;
use std::time::Duration;

use pyo3::prelude::*;

use crate::runtime::exchange::Exchange;
use crate::session::{self, Error, Id, Record, Sessions, Wait};

/// One request's way to the session store. With no client, nothing is locked or stored.
#[derive(Clone, Copy)]
pub struct StoreAccess<'a> {
    pub exchange: &'a Exchange,
    pub py: Python<'a>,
}

impl StoreAccess<'_> {
    fn with<T: Default + Send>(
        self,
        work: impl Fn(&Arc<Sessions>, Wait) -> session::Result<T> + Sync,
    ) -> PyResult<T> {
        self.exchange.check_own(self.py)?;
        let Some(client) = &self.exchange.client else { return Ok(T::default()) };
        let app = self.exchange.app.get();
        // Handing the GIL over and back costs more than a local store takes when it need not wait.
        match app.local_sessions().map(|sessions| work(sessions, Wait::No)) {
            None | Some(Err(Error::Busy)) => {}
            Some(result) => return Ok(result?),
        }
        let mut result = Err(Error::Crowded);
        let mut waiting = || result = app.sessions().and_then(|sessions| work(sessions, Wait::Yes));
        // Others wait for the holder of a lock, so it is never turned away.
        let holds_lock = !self.exchange.incoming.locks.is_empty();
        self.py.detach(|| match holds_lock {
            true => client.wait_regardless(&mut waiting),
            false => _ = client.wait(&mut waiting),
        });
        Ok(result?)
    }

    pub fn holds(self, id: Id) -> bool {
        self.exchange.incoming.locks.holds(id)
    }

    pub fn lock(self, id: Id) -> PyResult<()> {
        if self.holds(id) {
            return self.exchange.check_own(self.py);
        }
        let locks = &self.exchange.incoming.locks;
        let patience = self.exchange.site().settings.sessions.lock_wait.0;
        self.with(|sessions, wait| {
            locks.add(sessions.lock(id, if wait == Wait::Yes { patience } else { Duration::ZERO })?)
        })
    }

    pub fn unlock(self, id: Id) -> PyResult<()> {
        let locks = &self.exchange.incoming.locks;
        self.with(|_, _| {
            locks.release(id);
            Ok(())
        })
    }

    pub fn load(self, id: Id) -> PyResult<Option<Record>> {
        self.with(|sessions, _| sessions.load(id))
    }

    /// Saves, or deletes when there is no record.
    pub fn write(self, id: Id, record: Option<&Record>) -> PyResult<()> {
        let locks = &self.exchange.incoming.locks;
        self.with(|sessions, wait| locks.write(sessions, id, record, wait))
    }

    pub fn touch(self, id: Id) -> PyResult<()> {
        self.with(|sessions, wait| sessions.touch(id, wait))
    }

    pub fn clean_up(self) -> PyResult<()> {
        self.with(|sessions, _| {
            sessions.clean_up();
            Ok(())
        })
    }
}
