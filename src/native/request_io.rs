//! `req`: the body that came in, and the response that goes out.

use std::time::{Duration, UNIX_EPOCH};

use headers::{HeaderMapExt, LastModified};
use http::StatusCode;
use pyo3::buffer::PyBuffer;
use pyo3::exceptions::{PyTypeError, PyValueError};
use pyo3::prelude::*;
use pyo3::types::{PyBytes, PyString, PyTuple};

use super::table::Text;
use crate::runtime::exchange::{
    Member, Request, current, legacy_bytes, read_body, response, stream, whole_body,
};
use crate::runtime::page;
use crate::runtime::table::{Table, check_header};
use crate::wire::static_file;

/// None or a negative size means all.
fn limit(size: Option<i64>) -> usize {
    size.and_then(|size| usize::try_from(size).ok()).unwrap_or(usize::MAX)
}

#[pymethods]
impl Request {
    #[pyo3(signature = (len = None, /))]
    fn read(&self, py: Python, len: Option<i64>) -> PyResult<Vec<u8>> {
        read_body(&self.exchange, py, |body, start| body.read(start, limit(len)))
    }

    #[pyo3(signature = (len = None, /))]
    fn readline(&self, py: Python, len: Option<i64>) -> PyResult<Vec<u8>> {
        read_body(&self.exchange, py, |body, start| body.read_line(start, limit(len)))
    }

    fn _body_length(&self, py: Python) -> PyResult<u64> {
        Ok(whole_body(&self.exchange, py)?.len())
    }

    /// The whole request body, however much of it has been read.
    fn _whole_body(&self, py: Python) -> PyResult<Vec<u8>> {
        Ok(whole_body(&self.exchange, py)?.read(0, usize::MAX)?)
    }

    #[getter]
    fn read_length(&self, py: Python) -> PyResult<u64> {
        Ok(self.exchange.open_state(py)?.body_position)
    }

    /// Adds text or bytes to the response. It is sent at once only if `flush` is given and true.
    #[pyo3(signature = (string, flush = None))]
    fn write(
        slf: &Bound<Self>,
        string: &Bound<PyAny>,
        flush: Option<&Bound<PyAny>>,
    ) -> PyResult<()> {
        // A page's function that says `req.write` means the page that calls it, as its text does.
        let is_foreign = current::is_another_than(slf) && page::is_req_of_running_code(slf);
        let caller = is_foreign.then(|| current::caller_for(slf)).transpose()?;
        let slf = caller.as_ref().unwrap_or(slf);
        if let Ok(text) = string.cast::<PyString>() {
            legacy_bytes::write_text(slf, text, false)?;
        } else if let Ok(bytes) = string.cast::<PyBytes>() {
            stream::write(slf, |output| output.push_bytes(bytes.as_bytes()))?;
        } else if let Ok(buffer) = PyBuffer::<u8>::get(string) {
            let bytes = buffer.to_vec(slf.py())?;
            stream::write(slf, |output| output.push_bytes(&bytes))?;
        } else {
            let kind = string.get_type().name()?;
            return Err(PyTypeError::new_err(format!("write() takes str or bytes, not {kind}")));
        }
        if flush.map_or(Ok(false), |flush| flush.is_truthy())? {
            stream::flush(slf)
        } else {
            Ok(())
        }
    }

    fn flush(slf: &Bound<Self>) -> PyResult<()> {
        stream::flush(slf)
    }

    #[getter]
    fn status(&self, py: Python) -> PyResult<u16> {
        Ok(self.exchange.open_state(py)?.status.as_u16())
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
        let state = self.exchange.open_state(py)?;
        let default = state.is_html.then_some("text/html").or(state.guessed_type);
        Ok(state.content_type.clone().or_else(|| default.map(str::to_owned)))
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
    fn headers_out(&self, py: Python) -> PyResult<Py<Table>> {
        self.exchange.headers_out(py)
    }

    #[getter]
    fn err_headers_out(&self, py: Python) -> PyResult<Py<Table>> {
        self.exchange.err_headers_out(py)
    }

    #[getter]
    fn bytes_sent(&self, py: Python) -> PyResult<u64> {
        Ok(self.exchange.open_state(py)?.bytes_sent)
    }

    #[getter]
    fn _content_type_set(&self, py: Python) -> bool {
        self.exchange.state.get(py).content_type.is_some()
    }

    #[getter]
    fn _streaming(&self, py: Python) -> bool {
        self.exchange.is_streaming(py)
    }

    /// Adds to `allowed_methods`, and so to the `Allow` header that a 405 or a 501 will have.
    #[pyo3(signature = (methods, reset = None), text_signature = "($self, methods, reset=0)")]
    fn allow_methods(&self, methods: &Bound<PyAny>, reset: Option<&Bound<PyAny>>) -> PyResult<()> {
        let py = methods.py();
        let keeps = !reset.map_or(Ok(false), |reset| reset.is_truthy())?;
        let before = keeps.then(|| self.member(py, Member::AllowedMethods)).transpose()?;
        let mut allowed: Vec<Bound<PyString>> = Vec::new();
        for given in before.iter().chain([methods]) {
            for method in given.try_iter()? {
                let method = method?.cast_into::<PyString>()?;
                let name = method.to_str()?;
                if allowed.iter().all(|known| known != name) {
                    allowed.push(method);
                }
            }
        }
        let names = allowed.iter().map(|method| method.to_str()).collect::<PyResult<Vec<_>>>()?;
        self.exchange.open_state(py)?.allowed_methods = Some(names.join(", "));
        self.set_member(py, Member::AllowedMethods, Some(PyTuple::new(py, allowed)?.as_any()))
    }

    /// Makes `body` the whole response, whatever was or will be written.
    fn _settle(slf: &Bound<Self>, body: &Bound<PyAny>) -> PyResult<()> {
        let (py, exchange) = (slf.py(), &slf.get().exchange);
        slf.get().check_output_unsent(py)?;
        exchange.output.get(py).discard_own();
        exchange.output.get(py).sealed = false;
        Self::write(slf, body, None)?;
        exchange.output.get(py).settle();
        Ok(())
    }

    fn _failed_precondition(&self, py: Python, mtime: Option<f64>) -> PyResult<Option<u16>> {
        self.exchange.check_open(py)?;
        let incoming = &self.exchange.incoming;
        let mut headers = response::headers(&self.exchange, py);
        if let Some(mtime) = mtime.and_then(|mtime| Duration::try_from_secs_f64(mtime).ok()) {
            let modified = UNIX_EPOCH.checked_add(mtime).filter(|time| *time < incoming.received);
            headers.typed_insert(LastModified::from(modified.unwrap_or(incoming.received)));
        }
        Ok(static_file::failed_precondition(&incoming.head, &headers).map(|status| status.as_u16()))
    }
}
