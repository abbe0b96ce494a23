//! The configured session store, as one request uses it.

use std::sync::Arc;
use std::time::Duration;

use http::StatusCode;
use pyo3::exceptions::PyValueError;
use pyo3::prelude::*;

use super::errors::refuse;
use super::exchange::Exchange;
use crate::session::{self, Error, Id, Record, Sessions, Wait};

/// With no client there is no visitor to remember, so nothing is locked or stored.
#[pyclass(frozen, module = "pspages._native")]
pub struct SessionStore(Arc<Exchange>);

type Stored = (Vec<u8>, f64, f64, f64);

impl SessionStore {
    pub fn new(exchange: Arc<Exchange>) -> Self {
        Self(exchange)
    }

    fn with<T: Default + Send>(
        &self,
        py: Python,
        sid: &str,
        work: impl Fn(&Arc<Sessions>, Id, Wait) -> session::Result<T> + Sync,
    ) -> PyResult<T> {
        self.0.check_open(py)?;
        let id = Id::parse(sid)
            .ok_or_else(|| PyValueError::new_err("a session id is 32 lower-case hex digits"))?;
        if self.0.client.is_none() {
            return Ok(T::default());
        }
        // Handing the GIL over and back costs more than a local store takes when it need not wait.
        let result =
            match self.0.app.get().local_sessions().map(|sessions| work(sessions, id, Wait::No)) {
                None | Some(Err(Error::Busy)) => {
                    py.detach(|| work(self.0.app.get().sessions()?, id, Wait::Yes))
                }
                Some(result) => result,
            };
        result.map_err(unavailable)
    }
}

fn unavailable(error: Error) -> PyErr {
    refuse(StatusCode::SERVICE_UNAVAILABLE, error)
}

#[pymethods]
impl SessionStore {
    #[staticmethod]
    fn new_id() -> PyResult<String> {
        Id::random().map(|id| id.to_string()).map_err(unavailable)
    }

    #[staticmethod]
    fn is_id(text: &Bound<PyAny>) -> bool {
        text.extract().is_ok_and(|text| Id::parse(text).is_some())
    }

    fn lock(&self, py: Python, sid: &str) -> PyResult<()> {
        let Exchange { app, incoming, client, .. } = &*self.0;
        self.with(py, sid, |sessions, id, wait| {
            if incoming.locks.holds(id) {
                return Ok(());
            }
            let mut lock = sessions.lock(id, Duration::ZERO);
            if let (Err(Error::Busy), Some(client), Wait::Yes) = (&lock, client, wait) {
                client.wait(&mut || {
                    lock = sessions.lock(id, app.get().site.settings.sessions.lock_wait.0)
                });
            }
            incoming.locks.add(lock?)
        })
    }

    fn unlock(&self, py: Python, sid: &str) -> PyResult<()> {
        self.with(py, sid, |_, id, _| {
            self.0.incoming.locks.release(id);
            Ok(())
        })
    }

    /// The data, and when it was created and last used, and its timeout.
    fn load(&self, py: Python, sid: &str) -> PyResult<Option<Stored>> {
        let record = self.with(py, sid, |sessions, id, _| sessions.load(id))?;
        Ok(record
            .map(|Record { data, created, accessed, timeout }| (data, created, accessed, timeout)))
    }

    fn save(
        &self,
        py: Python,
        sid: &str,
        data: &[u8],
        created: f64,
        accessed: f64,
        timeout: f64,
    ) -> PyResult<()> {
        let record = Record { data: data.to_vec(), created, accessed, timeout };
        self.with(py, sid, |sessions, id, wait| {
            self.0.incoming.locks.write(sessions, id, Some(&record), wait)
        })
    }

    fn delete(&self, py: Python, sid: &str) -> PyResult<()> {
        self.with(py, sid, |sessions, id, wait| {
            self.0.incoming.locks.write(sessions, id, None, wait)
        })
    }

    fn touch(&self, py: Python, sid: &str) -> PyResult<()> {
        self.with(py, sid, |sessions, id, wait| sessions.touch(id, wait))
    }

    fn clean_up(&self, py: Python, sid: &str) -> PyResult<()> {
        self.with(py, sid, |sessions, _, _| {
            sessions.clean_up();
            Ok(())
        })
    }
}
