//! `req`: what it is, and what was asked for.

use std::sync::atomic::Ordering;
use std::time::UNIX_EPOCH;

use http::header::AUTHORIZATION;
use pyo3::exceptions::{PyTypeError, PyValueError};
use pyo3::prelude::*;
use pyo3::types::{PyDict, PyString};
use pyo3::{IntoPyObjectExt, PyTraverseError, PyVisit, ffi};

use crate::runtime::exchange::{Forgery, Member, Request, form, session};
use crate::runtime::table::Table;
use crate::runtime::{App, flow};
use crate::site::url;
use crate::wire::Incoming;

/// The descriptor for a [`Member`].
#[pyclass(frozen, module = "pspages._native")]
struct Assignable(Member);

#[pymethods]
impl Assignable {
    fn __get__<'py>(
        slf: &Bound<'py, Self>,
        request: Option<&Bound<'py, Request>>,
        _owner: &Bound<PyAny>,
    ) -> PyResult<Bound<'py, PyAny>> {
        match request {
            Some(request) => request.get().member(slf.py(), slf.get().0),
            None => slf.into_bound_py_any(slf.py()),
        }
    }

    fn __set__(&self, request: &Bound<Request>, value: &Bound<PyAny>) -> PyResult<()> {
        request.get().set_member(request.py(), self.0, Some(value))
    }

    fn __delete__(&self, request: &Bound<Request>) -> PyResult<()> {
        request.get().set_member(request.py(), self.0, None)
    }
}

fn incoming<'a>(request: &'a Request, py: Python) -> PyResult<&'a Incoming> {
    request.exchange.check_open(py).map(|()| &request.exchange.incoming)
}

fn set_attribute(
    request: &Bound<Request>,
    name: &Bound<PyString>,
    value: Option<&Bound<PyAny>>,
) -> PyResult<()> {
    request.get().exchange.check_open(request.py())?;
    if name == "write" {
        request.get().write_replaced.store(value.is_some(), Ordering::Relaxed);
    }
    let value = value.map_or(std::ptr::null_mut(), Bound::as_ptr);
    // SAFETY: the objects are alive and the GIL is held; a null value deletes the attribute.
    match unsafe { ffi::PyObject_GenericSetAttr(request.as_ptr(), name.as_ptr(), value) } {
        0 => Ok(()),
        _ => Err(PyErr::fetch(request.py())),
    }
}

#[pymethods]
#[allow(non_upper_case_globals, reason = "these are the names in Python")]
impl Request {
    #[classattr]
    const uri: Assignable = Assignable(Member::Uri);
    #[classattr]
    const args: Assignable = Assignable(Member::Args);
    #[classattr]
    #[pyo3(name = "filename")]
    const file: Assignable = Assignable(Member::Filename);
    #[classattr]
    const path_info: Assignable = Assignable(Member::PathInfo);
    #[classattr]
    const user: Assignable = Assignable(Member::User);
    #[classattr]
    const ap_auth_type: Assignable = Assignable(Member::AuthType);
    #[classattr]
    const next: Assignable = Assignable(Member::Next);
    #[classattr]
    const phase: Assignable = Assignable(Member::Phase);
    #[classattr]
    const allowed_methods: Assignable = Assignable(Member::AllowedMethods);
    #[classattr]
    const subprocess_env: Assignable = Assignable(Member::SubprocessEnv);

    #[new]
    fn new() -> PyResult<Self> {
        Self::take_unborn().ok_or_else(|| PyTypeError::new_err("only pspages makes requests"))
    }

    /// The rest of what a request holds is dropped when it closes, which it always does.
    fn __traverse__(&self, visit: PyVisit) -> Result<(), PyTraverseError> {
        visit.call(self.redirect.as_ref().map(|redirect| &redirect.from))
    }

    fn __setattr__(
        slf: &Bound<Self>,
        name: &Bound<PyString>,
        value: &Bound<PyAny>,
    ) -> PyResult<()> {
        set_attribute(slf, name, Some(value))
    }

    fn __delattr__(slf: &Bound<Self>, name: &Bound<PyString>) -> PyResult<()> {
        set_attribute(slf, name, None)
    }

    #[getter]
    fn method(&self, py: Python) -> PyResult<&str> {
        let is_disarmed = self.exchange.open_state(py)?.forgery == Forgery::Disarmed;
        let method = self.exchange.incoming.head.method.as_str();
        Ok(if is_disarmed && self.redirect.is_some() { "GET" } else { method })
    }

    #[getter]
    fn protocol(&self, py: Python) -> PyResult<String> {
        Ok(format!("{:?}", incoming(self, py)?.head.version))
    }

    #[getter]
    fn unparsed_uri(&self, py: Python) -> PyResult<String> {
        let omitted = if self.route.omits_prefix { self.site().url_prefix() } else { "" };
        Ok(url::encode_path(&format!("{}{omitted}", incoming(self, py)?.mount)) + self.target())
    }

    #[getter]
    fn _visitors_path(&self, py: Python) -> PyResult<String> {
        let Incoming { mount, head, .. } = incoming(self, py)?;
        Ok(format!("{mount}{}", url::as_shown(head.uri.path())))
    }

    #[getter]
    fn request_time(&self, py: Python) -> PyResult<f64> {
        let since_1970 = incoming(self, py)?.received.duration_since(UNIX_EPOCH);
        Ok(since_1970.unwrap_or_default().as_secs_f64())
    }

    #[getter]
    fn headers_in(&self, py: Python) -> PyResult<Py<Table>> {
        self.exchange.headers_in(py)
    }

    fn is_https(&self, py: Python) -> PyResult<i32> {
        Ok(incoming(self, py)?.https.into())
    }

    #[getter]
    fn prev(&self, py: Python) -> PyResult<Option<&Py<Self>>> {
        self.exchange.check_open(py).map(|()| self.redirect.as_ref().map(|redirect| &redirect.from))
    }

    fn internal_redirect(slf: &Bound<Self>, new_uri: &str) -> PyResult<()> {
        flow::internal_redirect(slf, new_uri)
    }

    fn _include(slf: &Bound<Self>, url: &str) -> PyResult<()> {
        flow::include(slf, url)
    }

    #[getter]
    fn form<'py>(slf: &Bound<'py, Self>) -> PyResult<Bound<'py, PyAny>> {
        form::current(slf)
    }

    #[setter]
    fn set_form(&self, py: Python, form: Py<PyAny>) -> PyResult<()> {
        self.exchange.replace(py, |state| &mut state.assigned_form, Some(form))
    }

    #[deleter]
    fn delete_form(&self, py: Python) -> PyResult<()> {
        self.exchange.replace(py, |state| &mut state.assigned_form, None)
    }

    #[getter]
    fn session<'py>(slf: &Bound<'py, Self>) -> PyResult<Bound<'py, PyAny>> {
        session::current(slf)
    }

    #[setter]
    fn set_session(&self, py: Python, session: Option<Py<PyAny>>) -> PyResult<()> {
        self.exchange.replace(py, |state| &mut state.assigned_session, session)
    }

    #[deleter]
    fn delete_session(&self, py: Python) -> PyResult<()> {
        self.set_session(py, None)
    }

    #[pyo3(signature = (callable, data = None))]
    fn register_cleanup(&self, callable: Bound<PyAny>, data: Option<Py<PyAny>>) -> PyResult<()> {
        if !callable.is_callable() {
            return Err(PyValueError::new_err("a cleanup must be callable"));
        }
        let py = callable.py();
        let cleanup = (callable.unbind(), data.unwrap_or_else(|| py.None()));
        self.exchange.open_state(py)?.cleanups.push(cleanup);
        Ok(())
    }

    #[getter]
    fn _app(&self, py: Python) -> PyResult<&Py<App>> {
        self.exchange.check_open(py).map(|()| &self.exchange.app)
    }

    /// `filename`, before any handler has changed it.
    #[getter]
    fn _routed_file(&self) -> &std::ffi::OsStr {
        self.route.file.as_os_str()
    }

    #[getter]
    fn _endpoints<'py>(&self, py: Python<'py>) -> PyResult<Bound<'py, PyDict>> {
        let Incoming { connection, client_address, .. } = incoming(self, py)?;
        let endpoints = PyDict::new(py);
        for (name, address) in [("client_address", *client_address), ("local", connection.local)] {
            let pair = address.map(|at| (at.ip().to_canonical().to_string(), at.port()));
            endpoints.set_item(name, pair.unwrap_or(("127.0.0.1".into(), 0)))?;
        }
        endpoints.set_item("id", connection.id)?;
        let tls = connection.tls.as_ref().map(|tls| (&tls.protocol, &tls.cipher, &tls.server_name));
        endpoints.set_item("tls", tls).map(|()| endpoints)
    }

    #[getter]
    fn _authorization(&self, py: Python) -> PyResult<Option<String>> {
        self.exchange.check_open(py).map(|()| self.exchange.header_in(py, &AUTHORIZATION))
    }

    fn _check_open(&self, py: Python) -> PyResult<()> {
        self.exchange.check_open(py)
    }

    #[getter]
    fn _shared_form<'py>(slf: &Bound<'py, Self>) -> PyResult<Bound<'py, PyAny>> {
        form::shared(slf)
    }

    /// The query's fields and then the body's. The callbacks count if the body is still unread.
    fn _fields<'py>(
        slf: &Bound<'py, Self>,
        file_callback: Option<Bound<'py, PyAny>>,
        field_callback: Option<Bound<'py, PyAny>>,
    ) -> PyResult<Vec<Bound<'py, PyAny>>> {
        form::fields(slf, &form::Callbacks { file: file_callback, field: field_callback })
    }

    /// Has a stream flushed when the request ends.
    fn _flush_later(&self, stream: &Bound<PyAny>) {
        if let Ok(mut state) = self.exchange.open_state(stream.py())
            && !state.unflushed.iter().any(|known| known.is(stream))
        {
            state.unflushed.push(stream.clone().unbind());
        }
    }
}
