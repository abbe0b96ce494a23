//! The native base of `BaseSession`. Names with an underscore are those that mod_python's
//! subclasses use.

use pyo3::exceptions::PyValueError;
use pyo3::prelude::*;
use pyo3::types::{PyDict, PyTuple};
use pyo3::{PyTraverseError, PyVisit, intern};

use crate::runtime::exchange::Request;
use crate::runtime::exchange::session::{self, Life, OpenSession, Opening, Session, seconds};

/// mod_python's arguments are 0 or `None` where they are not given.
fn given<'py>(argument: Bound<'py, PyAny>) -> PyResult<Option<Bound<'py, PyAny>>> {
    Ok(argument.is_truthy()?.then_some(argument))
}

fn given_seconds(argument: Bound<PyAny>) -> PyResult<Option<f64>> {
    given(argument)?.map(|timeout| timeout.extract()).transpose()
}

#[pymethods]
impl Session {
    #[new]
    #[pyo3(signature = (*_args, **_kwargs))]
    fn unopened(_args: &Bound<PyTuple>, _kwargs: Option<&Bound<PyDict>>) -> Self {
        Self::default()
    }

    fn __traverse__(&self, visit: PyVisit) -> Result<(), PyTraverseError> {
        self.traverse(&visit)
    }

    /// The session with this id, or with none the cookie's, if the request has it open.
    #[staticmethod]
    fn _reopen<'py>(
        request: &Bound<'py, Request>,
        sid: Bound<PyAny>,
        timeout: Bound<PyAny>,
    ) -> PyResult<Option<Bound<'py, Self>>> {
        session::reopen(request, given(sid)?.as_ref(), given_seconds(timeout)?)
    }

    fn _open<'py>(
        slf: &Bound<'py, Self>,
        request: &Bound<'py, Request>,
        req: Bound<'py, PyAny>,
        sid: Bound<'py, PyAny>,
        secret: Bound<'py, PyAny>,
        lock: Bound<'py, PyAny>,
        timeout: Bound<'py, PyAny>,
    ) -> PyResult<()> {
        let (sid, secret, timeout) = (given(sid)?, given(secret)?, given_seconds(timeout)?);
        session::open(
            slf,
            request,
            Opening { req, sid, secret, uses_lock: lock.is_truthy()?, timeout },
        )
    }

    fn __setitem__(slf: &Bound<Self>, key: &Bound<PyAny>, value: &Bound<PyAny>) -> PyResult<()> {
        Self::_check_writable(slf)?;
        slf.as_super().set_item(key, value)
    }

    fn __delitem__(slf: &Bound<Self>, key: &Bound<PyAny>) -> PyResult<()> {
        Self::_check_writable(slf)?;
        slf.as_super().del_item(key)
    }

    /// A subclass may fill the dict before it opens.
    fn _check_writable(slf: &Bound<Self>) -> PyResult<()> {
        let is_open = slf.get().state(slf.py()).life != Life::Unopened;
        if is_open { OpenSession::of(slf)?.check_writable() } else { Ok(()) }
    }

    fn set_timeout(slf: &Bound<Self>, secs: f64) -> PyResult<()> {
        Self::_check_writable(slf)?;
        if secs.is_nan() || secs.abs() >= 1e18 {
            return Err(PyValueError::new_err(format!("{secs} is not a timeout")));
        }
        slf.get().state(slf.py()).timeout = secs;
        Ok(())
    }

    /// For subclasses: called before the first lock.
    fn init_lock(&self) {}

    fn lock(slf: &Bound<Self>) -> PyResult<()> {
        OpenSession::of(slf)?.lock()
    }

    /// Let other requests at the session, with any changes saved.
    fn unlock(slf: &Bound<Self>) -> PyResult<()> {
        OpenSession::of(slf)?.unlock()
    }

    fn load(slf: &Bound<Self>) -> PyResult<u8> {
        OpenSession::of(slf)?.load().map(u8::from)
    }

    /// Drop unsaved changes and read the session anew. With `lock`, become its writer.
    #[pyo3(signature = (lock = None))]
    fn reload(slf: &Bound<Self>, lock: Option<Bound<PyAny>>) -> PyResult<()> {
        OpenSession::of(slf)?.reload(lock.map_or(Ok(false), |lock| lock.is_truthy())?)
    }

    fn save(slf: &Bound<Self>) -> PyResult<()> {
        OpenSession::of(slf)?.save()
    }

    fn delete(slf: &Bound<Self>) -> PyResult<()> {
        OpenSession::of(slf)?.delete()
    }

    /// Delete the session and its cookie.
    fn invalidate(slf: &Bound<Self>) -> PyResult<()> {
        OpenSession::of(slf)?.invalidate()
    }

    /// Keep the data under a new id. Call it at login, so that a planted id is worthless.
    fn regenerate_id(slf: &Bound<Self>) -> PyResult<String> {
        Ok(OpenSession::of(slf)?.regenerate_id()?.to_string())
    }

    fn cleanup(slf: &Bound<Self>) -> PyResult<()> {
        slf.call_method0(intern!(slf.py(), "do_cleanup")).map(drop)
    }

    fn do_load<'py>(slf: &Bound<'py, Self>) -> PyResult<Option<Bound<'py, PyDict>>> {
        OpenSession::of(slf)?.read_from_store()
    }

    fn do_save<'py>(slf: &Bound<'py, Self>, record: &Bound<'py, PyAny>) -> PyResult<()> {
        OpenSession::of(slf)?.write_to_store(record)
    }

    fn do_delete(slf: &Bound<Self>) -> PyResult<()> {
        OpenSession::of(slf)?.delete_from_store()
    }

    fn do_cleanup(slf: &Bound<Self>) -> PyResult<()> {
        OpenSession::of(slf)?.clean_up_store()
    }

    #[getter]
    fn _holds_lock(slf: &Bound<Self>) -> bool {
        let is_open = slf.get().state(slf.py()).life != Life::Unopened;
        is_open && OpenSession::of(slf).is_ok_and(|open| open.is_locked())
    }

    #[getter(_sid)]
    fn sid(&self, py: Python) -> String {
        self.state(py).id.map_or(String::new(), |id| id.to_string())
    }

    #[setter(_sid)]
    fn put_sid(&self, sid: Bound<PyAny>) -> PyResult<()> {
        let py = sid.py();
        let id = given(sid)?.as_ref().map(session::checked_id).transpose()?;
        self.state(py).id = id;
        Ok(())
    }

    #[getter(_req)]
    fn req(&self, py: Python) -> Option<Py<PyAny>> {
        self.state(py).req.as_ref().map(|req| req.clone_ref(py))
    }

    #[setter(_req)]
    fn put_req(&self, py: Python, req: Py<PyAny>) {
        let _replaced = self.state(py).req.replace(req);
    }

    #[getter(_secret)]
    fn secret(&self, py: Python) -> Option<Py<PyAny>> {
        self.state(py).secret.as_ref().map(|secret| secret.clone_ref(py))
    }

    #[setter(_secret)]
    fn put_secret(&self, py: Python, secret: Py<PyAny>) {
        let _replaced = self.state(py).secret.replace(secret);
    }

    #[getter(_uses_lock)]
    fn uses_lock(&self, py: Python) -> u8 {
        self.state(py).uses_lock.into()
    }

    #[getter(_new)]
    fn is_fresh(&self, py: Python) -> bool {
        self.state(py).is_new
    }

    #[setter(_new)]
    fn put_is_fresh(&self, new: &Bound<PyAny>) -> PyResult<()> {
        new.is_truthy().map(|is_new| self.state(new.py()).is_new = is_new)
    }

    #[getter(_invalid)]
    fn is_invalid(&self, py: Python) -> bool {
        self.state(py).life == Life::Invalidated
    }

    #[setter(_invalid)]
    fn put_is_invalid(&self, invalid: &Bound<PyAny>) -> PyResult<()> {
        let is_invalid = invalid.is_truthy()?;
        let mut state = self.state(invalid.py());
        match (&state.life, is_invalid) {
            (Life::Unopened, _) => {}
            (_, true) => state.life = Life::Invalidated,
            (Life::Invalidated, false) => state.life = Life::Writing,
            (_, false) => {}
        }
        Ok(())
    }

    #[getter(_created)]
    fn created_at(&self, py: Python) -> f64 {
        self.state(py).created
    }

    #[setter(_created)]
    fn put_created_at(&self, py: Python, time: Option<f64>) {
        self.state(py).created = time.unwrap_or_default();
    }

    #[getter(_accessed)]
    fn accessed_at(&self, py: Python) -> f64 {
        self.state(py).accessed
    }

    #[setter(_accessed)]
    fn put_accessed_at(&self, py: Python, time: Option<f64>) {
        self.state(py).accessed = time.unwrap_or_default();
    }

    #[getter(_timeout)]
    fn life_span<'py>(&self, py: Python<'py>) -> PyResult<Bound<'py, PyAny>> {
        let timeout = self.state(py).timeout;
        seconds(py, timeout)
    }

    #[setter(_timeout)]
    fn put_life_span(&self, py: Python, timeout: Option<f64>) {
        self.state(py).timeout = timeout.unwrap_or_default();
    }
}
