//! What happens to an open session.
//!
//! A site's subclass may replace any public method, so one calls another through the object.

use std::cell::RefMut;

use pyo3::exceptions::{PyException, PyValueError};
use pyo3::prelude::*;
use pyo3::types::{PyBytes, PyDict};
use pyo3::{IntoPyObjectExt, intern};

use super::object::{Life, Session, SessionState, Stored};
use super::store::StoreAccess;
use crate::hooks;
use crate::runtime::errors::{handled_exception, session_error};
use crate::runtime::exchange::Request;
use crate::session::{Id, Record, now};

const READ_ONLY: &str =
    "this page has session=\"read\"; call session.reload(lock=True) before a change";
const CHANGED: &str = "another request changed the session after this one unlocked it; \
                       call session.reload(lock=True) before a change";
const UNOPENED: &str = "this session is not open; a subclass must call BaseSession.__init__";

pub struct OpenSession<'a, 'py> {
    py: Python<'py>,
    session: &'a Bound<'py, Session>,
    request: Bound<'py, Request>,
}

impl<'a, 'py> OpenSession<'a, 'py> {
    pub fn of(session: &'a Bound<'py, Session>) -> PyResult<Self> {
        let py = session.py();
        let request = session.get().state(py).request.as_ref().map(|it| it.bind(py).clone());
        let request = request.ok_or_else(|| session_error(py, UNOPENED))?.cast_into()?;
        Ok(Self { py, session, request })
    }

    fn state(&self) -> RefMut<'_, SessionState> {
        self.session.get().state(self.py)
    }

    fn data(&self) -> &Bound<'py, PyDict> {
        self.session.as_super()
    }

    fn store(&self) -> StoreAccess<'_> {
        StoreAccess { exchange: &self.request.get().exchange, py: self.py }
    }

    fn id(&self) -> PyResult<Id> {
        let id = self.state().id;
        id.ok_or_else(|| PyValueError::new_err("a session id is 32 lower-case hex digits"))
    }

    fn is(&self, life: Life) -> bool {
        self.state().life == life
    }

    pub fn check_writable(&self) -> PyResult<()> {
        if self.is(Life::Reading) { Err(session_error(self.py, READ_ONLY)) } else { Ok(()) }
    }

    // The lock.

    pub fn is_locked(&self) -> bool {
        let SessionState { uses_lock, id, .. } = *self.state();
        uses_lock && id.is_some_and(|id| self.store().holds(id))
    }

    fn acquire(&self) -> PyResult<()> {
        let uses_lock = self.state().uses_lock;
        if uses_lock { self.store().lock(self.id()?) } else { Ok(()) }
    }

    fn release(&self) -> PyResult<()> {
        if self.is_locked() {
            let as_left = self.snapshot()?;
            self.store().unlock(self.id()?)?;
            self.state().interrupt(as_left);
        }
        Ok(())
    }

    pub fn lock(&self) -> PyResult<()> {
        if self.is(Life::Reading) { self.become_writer() } else { self.acquire() }
    }

    pub(super) fn become_writer(&self) -> PyResult<()> {
        self.session.call_method1(intern!(self.py, "reload"), (true,)).map(drop)
    }

    /// Lets other requests at the session, with any changes saved.
    pub fn unlock(&self) -> PyResult<()> {
        let (stored, pickle) = {
            let state = self.state();
            (state.stored, state.pickle.clone())
        };
        let has_changes = self.is_locked() && stored != Stored::Deleted && !self.is_as(pickle)?;
        // In a `finally`, an error may be on its way out. The request's end then decides.
        let is_undecided = has_changes && handled_exception(self.py).is_some();
        if has_changes && !is_undecided {
            self.session.call_method0(intern!(self.py, "save"))?;
        }
        self.release()?;
        if is_undecided {
            self.state().interrupt(None);
        }
        Ok(())
    }

    /// Something to tell a change by, where the values allow it.
    fn snapshot(&self) -> PyResult<Option<Vec<u8>>> {
        match self.pickled(self.data().copy()?.as_any()) {
            Err(error) if error.is_instance_of::<PyException>(self.py) => Ok(None),
            pickled => pickled.map(Some),
        }
    }

    fn pickled(&self, data: &Bound<'py, PyAny>) -> PyResult<Vec<u8>> {
        Ok(hooks::PICKLE_SESSION.call(self.py, (data,))?.cast::<PyBytes>()?.as_bytes().into())
    }

    fn is_as(&self, snapshot: Option<Vec<u8>>) -> PyResult<bool> {
        Ok(snapshot.is_some() && self.snapshot()? == snapshot)
    }

    // Starting.

    /// Takes up a stored session. Returns false if there is none.
    pub(super) fn resume(&self, id: Id) -> PyResult<bool> {
        self.state().id = Some(id);
        let was_held = self.store().holds(id);
        if !self.is(Life::Reading) {
            self.acquire()?;
        }
        if self.session.call_method0(intern!(self.py, "load"))?.is_truthy()? {
            self.state().accessed = now();
            return Ok(true);
        }
        if self.is_locked() && !was_held {
            self.store().unlock(id)?;
        }
        Ok(false)
    }

    pub(super) fn begin(&self) -> PyResult<()> {
        {
            let mut state = self.state();
            (state.is_new, state.created, state.accessed) = (true, now(), now());
        }
        self.take_new_id()
    }

    fn take_new_id(&self) -> PyResult<()> {
        let id = Id::random()?;
        {
            let mut state = self.state();
            (state.id, state.pickle) = (Some(id), None);
            if state.stored != Stored::Deleted {
                state.stored = Stored::Nothing;
            }
            match state.life {
                // A reader has nothing to store, and its cookie could replace that of a writer.
                Life::Reading => return Ok(()),
                Life::Interrupted { .. } => state.life = Life::Writing,
                _ => {}
            }
        }
        self.acquire()?;
        self.send_cookie(false)
    }

    fn send_cookie(&self, is_expired: bool) -> PyResult<()> {
        let is_primary = self.state().is_primary;
        if is_primary {
            let cookie = self.session.call_method0(intern!(self.py, "make_cookie"))?;
            hooks::SEND_SESSION_COOKIE.call(self.py, (&self.request, cookie, is_expired))?;
        }
        Ok(())
    }

    pub fn regenerate_id(&self) -> PyResult<Id> {
        self.check_writable()?;
        self.request.get().exchange.check_headers_unsent(self.py)?;
        {
            let mut state = self.state();
            (state.life, state.replaced) = (Life::Writing, state.replaced.or(state.id));
        }
        self.take_new_id()?;
        self.id()
    }

    // Reading.

    /// Reads the session from its store. Returns false if the store has no live record.
    pub fn load(&self) -> PyResult<bool> {
        let py = self.py;
        let found = self.session.call_method0(intern!(py, "do_load"))?;
        if found.is_none() {
            return Ok(false);
        }
        let (created, accessed, timeout) = times_in(&found)?;
        if now() - accessed > timeout {
            return Ok(false);
        }
        let was_interrupted = {
            let mut state = self.state();
            (state.created, state.accessed, state.timeout) = (created, accessed, timeout);
            state.stored = Stored::At(accessed);
            state.is_interrupted()
        };
        if was_interrupted {
            self.data().clear();
        }
        let data = found.get_item(intern!(py, "_data"))?;
        py.get_type::<PyDict>().call_method1(intern!(py, "update"), (self.session, data))?;
        if was_interrupted {
            let life = match self.is_locked() {
                true => Life::Writing,
                false => Life::Interrupted { as_left: self.snapshot()? },
            };
            self.state().life = life;
        }
        Ok(true)
    }

    /// Drops unsaved changes and reads the session anew. With `lock`, becomes its writer.
    pub fn reload(&self, lock: bool) -> PyResult<()> {
        let is_new = self.state().is_new;
        let has_sent_new_cookie = is_new && !self.is(Life::Reading);
        if lock {
            let mut state = self.state();
            state.uses_lock = true;
            if state.life == Life::Reading {
                state.life = Life::Writing;
            }
            drop(state);
            self.acquire()?;
        }
        self.data().clear();
        let is_stored = self.session.call_method0(intern!(self.py, "load"))?.is_truthy()?;
        if !is_stored && !has_sent_new_cookie {
            self.release()?;
            self.begin()?;
        }
        Ok(())
    }

    // Writing.

    pub fn save(&self) -> PyResult<()> {
        if self.is(Life::Invalidated) || self.is(Life::Reading) {
            return Ok(());
        }
        let was_locked = self.is_locked();
        self.acquire()?;
        let saved = self.save_under_lock();
        let released = if was_locked { Ok(()) } else { self.release() };
        saved.and(released)
    }

    fn save_under_lock(&self) -> PyResult<()> {
        let is_interrupted = self.state().is_interrupted();
        if is_interrupted && self.was_changed_by_others()? {
            return Err(session_error(self.py, CHANGED));
        }
        let SessionState { created, timeout, .. } = *self.state();
        let accessed = now();
        let record = record_of(self.data().copy()?.into_any(), (created, accessed, timeout))?;
        self.session.call_method1(intern!(self.py, "do_save"), (record,))?;
        self.state().stored = Stored::At(accessed);
        self.delete_replaced()
    }

    fn was_changed_by_others(&self) -> PyResult<bool> {
        let do_load = intern!(self.py, "do_load");
        let stock = self.py.get_type::<Session>().getattr(do_load)?;
        if self.session.get_type().getattr(do_load)?.is(stock) {
            let now_stored = self.store().load(self.id()?)?.map(|record| record.data);
            return Ok(now_stored != self.state().pickle);
        }
        let found = self.session.call_method0(do_load)?;
        let accessed = if found.is_truthy()? { Some(times_in(&found)?.1) } else { None };
        Ok(match self.state().stored {
            Stored::At(known) => accessed != Some(known),
            Stored::Nothing | Stored::Deleted => accessed.is_some(),
        })
    }

    /// Saves what is to be saved, before the response's last byte.
    pub(super) fn finish(&self) -> PyResult<()> {
        let (life, stored, has_record) = {
            let state = self.state();
            (state.life.clone(), state.stored, state.pickle.is_some())
        };
        let is_unchanged = match life {
            Life::Unopened | Life::Invalidated => return Ok(()),
            _ if stored == Stored::Deleted && self.data().is_empty() => return Ok(()),
            Life::Reading => true,
            Life::Writing => false,
            Life::Interrupted { as_left } => self.is_as(as_left)?,
        };
        if !is_unchanged {
            self.session.call_method0(intern!(self.py, "save"))?;
        } else if has_record {
            self.store().touch(self.id()?)?;
        }
        Ok(())
    }

    // Ending.

    pub fn delete(&self) -> PyResult<()> {
        self.check_writable()?;
        self.acquire()?;
        self.session.call_method0(intern!(self.py, "do_delete"))?;
        self.delete_replaced()?;
        self.session.call_method0(intern!(self.py, "clear"))?;
        self.state().stored = Stored::Deleted;
        Ok(())
    }

    /// Deletes the record of the id that was replaced. `do_delete` knows only the session's own id,
    /// so the old one stands in for a moment.
    fn delete_replaced(&self) -> PyResult<()> {
        let Some(replaced) = self.state().replaced.take() else { return Ok(()) };
        let id = self.state().id.replace(replaced);
        let pickle = self.state().pickle.take();
        let deleted = self.session.call_method0(intern!(self.py, "do_delete")).map(drop);
        let mut state = self.state();
        (state.id, state.pickle) = (id, pickle);
        deleted
    }

    /// Deletes the session and its cookie.
    pub fn invalidate(&self) -> PyResult<()> {
        let exchange = &self.request.get().exchange;
        self.session.call_method0(intern!(self.py, "delete"))?;
        self.state().life = Life::Invalidated;
        exchange.state.get(self.py).assigned_session.take_if(|assigned| assigned.is(self.session));
        if exchange.is_streaming(self.py) { Ok(()) } else { self.send_cookie(true) }
    }

    // The configured store, behind the `do_*` methods.

    pub fn read_from_store(&self) -> PyResult<Option<Bound<'py, PyDict>>> {
        let Some(record) = self.store().load(self.id()?)? else { return Ok(None) };
        let data = hooks::UNPICKLE_SESSION.call(self.py, (&record.data, &self.request))?;
        if data.is_none() {
            return Ok(None);
        }
        self.state().pickle = Some(record.data);
        record_of(data, (record.created, record.accessed, record.timeout)).map(Some)
    }

    pub fn write_to_store(&self, record: &Bound<'py, PyAny>) -> PyResult<()> {
        let data = self.pickled(&record.get_item(intern!(self.py, "_data"))?)?;
        let (created, accessed, timeout) = times_in(record)?;
        let record = Record { data, created, accessed, timeout };
        self.store().write(self.id()?, Some(&record))?;
        self.state().pickle = Some(record.data);
        Ok(())
    }

    pub fn delete_from_store(&self) -> PyResult<()> {
        self.store().write(self.id()?, None)?;
        self.state().pickle = None;
        Ok(())
    }

    pub fn clean_up_store(&self) -> PyResult<()> {
        self.store().clean_up()
    }
}

/// When a session was created and last used, and its timeout.
type Times = (f64, f64, f64);

/// The dict that mod_python's `do_save` takes and its `do_load` gives.
fn record_of<'py>(data: Bound<'py, PyAny>, times: Times) -> PyResult<Bound<'py, PyDict>> {
    let py = data.py();
    let record = PyDict::new(py);
    record.set_item(intern!(py, "_data"), data)?;
    record.set_item(intern!(py, "_created"), times.0)?;
    record.set_item(intern!(py, "_accessed"), times.1)?;
    record.set_item(intern!(py, "_timeout"), seconds(py, times.2)?)?;
    Ok(record)
}

fn times_in(record: &Bound<PyAny>) -> PyResult<Times> {
    let py = record.py();
    let time = |key| record.get_item(key)?.extract::<f64>();
    let accessed = time(intern!(py, "_accessed"))?;
    Ok((time(intern!(py, "_created"))?, accessed, time(intern!(py, "_timeout"))?))
}

/// Whole seconds are an `int`, which is what a mod_python page prints.
pub fn seconds(py: Python<'_>, seconds: f64) -> PyResult<Bound<'_, PyAny>> {
    if seconds.fract() == 0.0 {
        (seconds as i64).into_bound_py_any(py)
    } else {
        seconds.into_bound_py_any(py)
    }
}
