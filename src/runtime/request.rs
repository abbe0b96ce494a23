//! The native half of `req`. `pspages._request` adds the rest of mod_python's API in a subclass.

use std::cell::RefCell;
use std::path::PathBuf;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicPtr, Ordering};
use std::time::{Duration, UNIX_EPOCH};

use headers::{HeaderMapExt, LastModified};
use http::StatusCode;
use pyo3::buffer::PyBuffer;
use pyo3::exceptions::{PyTypeError, PyValueError};
use pyo3::prelude::*;
use pyo3::sync::PyOnceLock;
use pyo3::types::{PyBytes, PyDict, PyList, PyString, PyType};
use pyo3::{ffi, intern};

use super::exchange::Exchange;
use super::output::Output;
use super::session_store::SessionStore;
use super::table::{Table, Text, check_header, request_headers};
use super::{App, form, pipeline, redirect, static_file};
use crate::site::{Route, Target, url};

/// The Python subclass that every request is an instance of.
pub static REQUEST_TYPE: AtomicPtr<ffi::PyTypeObject> = AtomicPtr::new(std::ptr::null_mut());

thread_local! {
    /// Carries a new request's state past Python's constructor call.
    static UNBORN: RefCell<Option<Request>> = const { RefCell::new(None) };
}

/// One view of an exchange. An internal redirect makes another.
#[pyclass(frozen, subclass, dict, weakref, module = "pspages._native")]
pub struct Request {
    pub exchange: Arc<Exchange>,
    pub route: Arc<Route>,
    pub redirect: Option<Redirect>,
    pub write_replaced: AtomicBool,
}

pub struct Redirect {
    pub from: Py<Request>,
    pub to: String,
    pub depth: usize,
}

impl Request {
    pub fn create(
        py: Python<'_>,
        exchange: Arc<Exchange>,
        route: Arc<Route>,
        redirect: Option<Redirect>,
    ) -> PyResult<Bound<'_, Self>> {
        static CLASS: PyOnceLock<Py<PyType>> = PyOnceLock::new();
        let class = CLASS.import(py, "pspages._request", "Request")?;
        exchange.state.get(py).session_policy =
            route.session.unwrap_or(exchange.app.get().site.settings.session);
        UNBORN.set(Some(Self {
            exchange,
            route,
            redirect,
            write_replaced: AtomicBool::new(false),
        }));
        let request = class.call0()?.cast_into::<Self>()?;
        REQUEST_TYPE.store(request.get_type_ptr(), Ordering::Relaxed);
        Ok(request)
    }

    /// Drops the attributes that were set on a request whose exchange has closed.
    pub fn forget(request: &Bound<Self>) {
        if let Ok(attributes) = request
            .getattr(intern!(request.py(), "__dict__"))
            .and_then(|dict| Ok(dict.cast_into::<PyDict>()?))
        {
            attributes.clear();
        }
    }

    pub fn write_with(&self, py: Python, write: impl FnOnce(&mut Output)) -> PyResult<()> {
        let mut output = self.exchange.output.get(py);
        if output.sealed {
            return self.exchange.check_open(py);
        }
        write(&mut output);
        let is_full = output.is_full();
        drop(output);
        if is_full { self.exchange.flush(py) } else { Ok(()) }
    }

    fn target(&self) -> &str {
        let original = || {
            self.exchange.incoming.head.uri.path_and_query().map_or("/", |target| target.as_str())
        };
        self.redirect.as_ref().map_or_else(original, |redirect| &redirect.to)
    }

    /// The query before any rule has changed it.
    pub fn raw_query(&self) -> Option<&str> {
        self.target().split_once('?').map(|(_, query)| query)
    }

    pub fn log(&self, level: &str, message: impl std::fmt::Display) {
        // Without the query, which may hold secrets.
        let path = self.target().split('?').next().unwrap_or_default();
        crate::log::entry(
            level,
            &format!("{} {path}", self.exchange.incoming.head.method),
            message,
        );
    }

    fn open(&self, py: Python) -> PyResult<&Exchange> {
        self.exchange.check_open(py).map(|()| &*self.exchange)
    }

    fn read_with<'py>(
        &self,
        py: Python<'py>,
        size: Option<i64>,
        line: bool,
    ) -> PyResult<Bound<'py, PyBytes>> {
        let body = self.exchange.body(py)?;
        let limit = size.and_then(|size| usize::try_from(size).ok()).unwrap_or(usize::MAX);
        let start = self.exchange.state.get(py).body_position;
        let bytes = if line { body.read_line(start, limit) } else { body.read(start, limit) }?;
        self.exchange.state.get(py).body_position += bytes.len() as u64;
        Ok(PyBytes::new(py, &bytes))
    }

    fn set_attribute(
        slf: &Bound<Self>,
        name: &Bound<PyString>,
        value: Option<&Bound<PyAny>>,
    ) -> PyResult<()> {
        slf.get().exchange.check_open(slf.py())?;
        if name == "write" {
            slf.get().write_replaced.store(value.is_some(), Ordering::Relaxed);
        }
        let value = value.map_or(std::ptr::null_mut(), Bound::as_ptr);
        // SAFETY: the objects are alive and the GIL is held; a null value deletes the attribute.
        match unsafe { ffi::PyObject_GenericSetAttr(slf.as_ptr(), name.as_ptr(), value) } {
            0 => Ok(()),
            _ => Err(PyErr::fetch(slf.py())),
        }
    }
}

#[pymethods]
impl Request {
    #[new]
    fn new() -> PyResult<Self> {
        UNBORN.take().ok_or_else(|| PyTypeError::new_err("only pspages makes requests"))
    }

    fn __setattr__(
        slf: &Bound<Self>,
        name: &Bound<PyString>,
        value: &Bound<PyAny>,
    ) -> PyResult<()> {
        Self::set_attribute(slf, name, Some(value))
    }

    fn __delattr__(slf: &Bound<Self>, name: &Bound<PyString>) -> PyResult<()> {
        Self::set_attribute(slf, name, None)
    }

    /// Adds text or bytes to the response. It is sent at once only if `flush` is given and true.
    #[pyo3(signature = (string, flush = None))]
    fn write(
        &self,
        py: Python,
        string: &Bound<PyAny>,
        flush: Option<&Bound<PyAny>>,
    ) -> PyResult<()> {
        if let Ok(text) = string.cast::<PyString>() {
            let text = text.to_str()?;
            self.write_with(py, |output| output.push_text(text))?;
        } else if let Ok(bytes) = string.cast::<PyBytes>() {
            self.write_with(py, |output| output.push_bytes(bytes.as_bytes()))?;
        } else if let Ok(buffer) = PyBuffer::<u8>::get(string) {
            let bytes = buffer.to_vec(py)?;
            self.write_with(py, |output| output.push_bytes(&bytes))?;
        } else {
            return Err(PyTypeError::new_err(format!(
                "write() takes str or bytes, not {}",
                string.get_type().name()?
            )));
        }
        if flush.map_or(Ok(false), |flush| flush.is_truthy())? { self.flush(py) } else { Ok(()) }
    }

    fn flush(&self, py: Python) -> PyResult<()> {
        self.exchange.flush(py)
    }

    #[pyo3(signature = (len = None, /))]
    fn read<'py>(&self, py: Python<'py>, len: Option<i64>) -> PyResult<Bound<'py, PyBytes>> {
        self.read_with(py, len, false)
    }

    #[pyo3(signature = (len = None, /))]
    fn readline<'py>(&self, py: Python<'py>, len: Option<i64>) -> PyResult<Bound<'py, PyBytes>> {
        self.read_with(py, len, true)
    }

    fn internal_redirect(slf: &Bound<Self>, new_uri: &str) -> PyResult<()> {
        redirect::internal_redirect(slf, new_uri)
    }

    #[getter]
    fn method(&self, py: Python) -> PyResult<&str> {
        Ok(self.open(py)?.incoming.head.method.as_str())
    }

    #[getter]
    fn protocol(&self, py: Python) -> PyResult<String> {
        Ok(format!("{:?}", self.open(py)?.incoming.head.version))
    }

    #[getter]
    fn unparsed_uri(&self, py: Python) -> PyResult<String> {
        Ok(url::encode_path(&self.open(py)?.incoming.mount) + self.target())
    }

    #[getter]
    fn request_time(&self, py: Python) -> PyResult<f64> {
        Ok(self
            .open(py)?
            .incoming
            .received
            .duration_since(UNIX_EPOCH)
            .unwrap_or_default()
            .as_secs_f64())
    }

    #[getter]
    fn prev(&self, py: Python) -> PyResult<Option<&Py<Self>>> {
        self.open(py).map(|_| self.redirect.as_ref().map(|redirect| &redirect.from))
    }

    #[getter]
    fn status(&self, py: Python) -> PyResult<u16> {
        Ok(self.open(py)?.state.get(py).status.as_u16())
    }

    #[setter]
    fn set_status(&self, py: Python, status: i64) -> PyResult<()> {
        // `req.status = apache.OK` is a common slip, which Apache forgives.
        let code = u16::try_from(if status == 0 { 200 } else { status })
            .ok()
            .filter(|code| (200..600).contains(code));
        let status = code.and_then(|code| StatusCode::from_u16(code).ok()).ok_or_else(|| {
            PyValueError::new_err(format!("{status} is not a status from 200 to 599"))
        })?;
        if status != self.status(py)? {
            self.exchange.check_headers_unsent(py)?;
        }
        self.exchange.state.get(py).status = status;
        Ok(())
    }

    #[getter]
    fn content_type(&self, py: Python) -> PyResult<Option<String>> {
        let state = self.open(py)?.state.get(py);
        Ok(state.content_type.clone().or_else(|| {
            state.is_html.then_some("text/html").or(state.guessed_type).map(str::to_owned)
        }))
    }

    #[setter]
    fn set_content_type(&self, py: Python, kind: Text) -> PyResult<()> {
        check_header("Content-Type", &kind.0)?;
        if self.content_type(py)?.as_ref() != Some(&kind.0) {
            self.exchange.check_headers_unsent(py)?;
        }
        self.exchange.state.get(py).content_type = Some(kind.0);
        Ok(())
    }

    #[getter]
    fn headers_in(&self, py: Python) -> PyResult<Py<Table>> {
        self.exchange.lazy(
            py,
            |state| &mut state.headers_in,
            || Py::new(py, request_headers(&self.exchange.incoming.head)),
        )
    }

    #[getter]
    fn headers_out(&self, py: Python) -> PyResult<Py<Table>> {
        self.exchange.outgoing(py, |state| &mut state.headers_out)
    }

    #[getter]
    fn err_headers_out(&self, py: Python) -> PyResult<Py<Table>> {
        self.exchange.outgoing(py, |state| &mut state.err_headers_out)
    }

    #[getter]
    fn bytes_sent(&self, py: Python) -> PyResult<u64> {
        Ok(self.open(py)?.state.get(py).bytes_sent)
    }

    #[getter]
    fn read_length(&self, py: Python) -> PyResult<u64> {
        Ok(self.open(py)?.state.get(py).body_position)
    }

    fn is_https(&self, py: Python) -> PyResult<i32> {
        Ok(self.open(py)?.incoming.https.into())
    }

    #[getter]
    fn _site(&self, py: Python) -> PyResult<&Py<App>> {
        Ok(&self.open(py)?.app)
    }

    #[getter]
    fn _shared(&self, py: Python) -> PyResult<Py<PyDict>> {
        self.exchange.lazy(py, |state| &mut state.shared, || Ok(PyDict::new(py).unbind()))
    }

    /// `uri`, `args`, `filename` and `path_info`, before any handler has changed them.
    #[getter]
    fn _routed(&self, py: Python) -> PyResult<(String, Option<String>, &std::ffi::OsStr, &str)> {
        let Route { uri, query, file, path_info, .. } = &*self.route;
        Ok((
            format!("{}{uri}", self.open(py)?.incoming.mount),
            query.apply(self.raw_query()),
            file.as_os_str(),
            path_info,
        ))
    }

    #[getter]
    fn _locations(&self) -> &[usize] {
        &self.route.locations
    }

    #[getter]
    fn _direct_locations(&self) -> &[usize] {
        &self.route.direct_locations
    }

    fn _locations_of_published(&self, module: PathBuf, path: &str) -> Option<Vec<Vec<usize>>> {
        self.exchange.app.get().site.locations_of_published(&self.route, &module, path)
    }

    /// Whether the route is settled, so that no content handler is asked.
    #[getter]
    fn _is_settled(&self) -> bool {
        matches!(self.route.target, Target::Redirect(..) | Target::PageSource)
    }

    #[getter]
    fn _endpoints<'py>(&self, py: Python<'py>) -> PyResult<Bound<'py, PyDict>> {
        let incoming = &self.open(py)?.incoming;
        let connection = &incoming.connection;
        let endpoints = PyDict::new(py);
        for (name, address) in
            [("visitor", incoming.visitor), ("peer", connection.peer), ("local", connection.local)]
        {
            endpoints.set_item(
                name,
                address.map_or(("127.0.0.1".into(), 0), |address| {
                    (address.ip().to_canonical().to_string(), address.port())
                }),
            )?;
        }
        endpoints.set_item("id", connection.id)?;
        endpoints.set_item(
            "tls",
            connection.tls.as_ref().map(|tls| (&tls.protocol, &tls.cipher, &tls.server_name)),
        )?;
        Ok(endpoints)
    }

    #[getter]
    fn _session_policy(&self, py: Python) -> PyResult<&'static str> {
        Ok(self.open(py)?.state.get(py).session_policy.name())
    }

    #[getter]
    fn _content_type_set(&self, py: Python) -> bool {
        self.exchange.state.get(py).content_type.is_some()
    }

    #[getter]
    fn _streaming(&self, py: Python) -> bool {
        self.exchange.is_streaming(py)
    }

    fn _check_open(&self, py: Python) -> PyResult<()> {
        self.exchange.check_open(py)
    }

    fn _check_headers_unsent(&self, py: Python) -> PyResult<()> {
        self.exchange.check_headers_unsent(py)
    }

    fn _session_store(&self, py: Python) -> PyResult<SessionStore> {
        self.open(py).map(|_| SessionStore::new(self.exchange.clone()))
    }

    /// The fields of a POST body. `open_part` may give a file for a multipart part to go to.
    fn _posted_fields<'py>(
        &self,
        open_part: &Bound<'py, PyAny>,
        already: usize,
    ) -> PyResult<Bound<'py, PyList>> {
        form::posted_fields(&self.exchange, open_part, already)
    }

    /// Makes this the whole response, whatever was or will be written.
    fn _settle(&self, py: Python, body: &Bound<PyAny>) -> PyResult<()> {
        self.exchange.check_headers_unsent(py)?;
        self.exchange.output.get(py).discard_since(0);
        self.exchange.output.get(py).sealed = false;
        self.write(py, body, None)?;
        self.exchange.output.get(py).sealed = true;
        Ok(())
    }

    /// Each filter takes a piece and whether it is the last, and returns a piece.
    fn _set_filters(
        &self,
        py: Python,
        input: Option<Py<PyAny>>,
        output: Option<Py<PyAny>>,
    ) -> PyResult<()> {
        let mut state = self.open(py)?.state.get(py);
        let replaced = (
            std::mem::replace(&mut state.input_filter, input),
            std::mem::replace(&mut state.output_filter, output),
        );
        drop(state);
        drop(replaced);
        Ok(())
    }

    /// Answers with the routed page or file, or with the file that a handler has chosen instead.
    fn _respond_by_default(slf: &Bound<Self>, filename: PathBuf) -> PyResult<()> {
        pipeline::respond_by_default(slf, filename)
    }

    fn _failed_precondition(&self, py: Python, mtime: Option<f64>) -> PyResult<Option<u16>> {
        let head = &self.open(py)?.incoming.head;
        let mut headers = self.exchange.headers(py);
        if let Some(mtime) = mtime.and_then(|mtime| {
            Duration::try_from_secs_f64(mtime.min(self.request_time(py).ok()?)).ok()
        }) {
            headers.typed_insert(LastModified::from(UNIX_EPOCH + mtime));
        }
        Ok(static_file::failed_precondition(head, &headers).map(|status| status.as_u16()))
    }
}
