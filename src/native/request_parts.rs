//! The members of `req` behind components, single blocks, downloads and events.

use std::os::fd::BorrowedFd;
use std::path::PathBuf;
use std::time::Duration;

use pyo3::prelude::*;

use super::page::PageHandle;
use crate::compile::tidy;
use crate::runtime::errors::page_error;
use crate::runtime::exchange::{FileToSend, Outcome, Request, current, events, form};
use crate::runtime::flow::around;
use crate::runtime::table::check_header;
use crate::wire::output::{self, Output};

#[pymethods]
impl Request {
    #[getter]
    fn _route_parameters(&self) -> Vec<(String, String)> {
        self.route.parameters.clone()
    }

    #[getter]
    fn _omits_prefix(&self) -> bool {
        self.route.omits_prefix
    }

    /// The `Blocks` of the page that is running, if it can choose one.
    #[getter(_blocks)]
    fn blocks(&self, py: Python) -> Option<Py<PyAny>> {
        self.view.get(py).blocks.as_ref().map(|blocks| blocks.clone_ref(py))
    }

    #[setter(_blocks)]
    fn set_blocks(&self, py: Python, blocks: Option<Py<PyAny>>) {
        let _replaced = std::mem::replace(&mut self.view.get(py).blocks, blocks);
    }

    /// The page in a file, for `PSP`.
    fn _page_at(&self, py: Python, path: PathBuf) -> PyResult<PageHandle> {
        self.exchange.check_open(py)?;
        let page = self.site().page_among(py, &path, &self.route.memo.nested);
        let page = page.map_err(|error| page_error(py, &tidy(&path), error))?;
        Ok(PageHandle::new(self.exchange.app.bind(py), page))
    }

    /// Turns the dropping of output on or off, and returns whether it was on.
    fn _mute(&self, py: Python, is_muted: bool) -> bool {
        self.exchange.output.get(py).set_muted(is_muted)
    }

    fn _discard_output(&self, py: Python) -> PyResult<()> {
        if !self.exchange.output.get(py).is_captured {
            self.check_output_unsent(py)?;
        }
        self.exchange.output.get(py).discard_own();
        Ok(())
    }

    /// Whether code that has no request may capture: no other thread and no other capture competes.
    #[getter]
    fn _may_capture(&self, py: Python) -> bool {
        self.exchange.is_on_its_thread() && !self.exchange.output.get(py).is_captured
    }

    #[getter]
    fn _is_included(&self) -> bool {
        self.is_included()
    }

    /// What `function` writes, which then goes nowhere else.
    fn _capture(slf: &Bound<Self>, function: &Bound<PyAny>) -> PyResult<String> {
        let (py, exchange) = (function.py(), &slf.get().exchange);
        exchange.check_open(py)?;
        let lacks_request = current::request(py).is_none();
        let _serving = lacks_request.then(|| current::serving(slf)).transpose()?;
        let apart = Output { limit: usize::MAX, is_captured: true, ..Output::default() };
        let outer = std::mem::replace(&mut *exchange.output.get(py), apart);
        let result = function.call0();
        let mut output = exchange.output.get(py);
        let captured = std::mem::replace(&mut *output, outer);
        // A redirect or the like has made that the whole response.
        if captured.is_settled() {
            output.discard_own();
            output.append(captured);
            output.settle();
            return result.map(|_| String::new());
        }
        drop(output);
        let charsets = form::guessed_charsets(exchange, py);
        result.map(|_| output::decode(&captured.buffer, &captured.binary, &charsets))
    }

    /// Keeps the output from being sent, or lets it go again. Returns whether it was being kept.
    fn _hold(&self, py: Python, is_held: bool) -> bool {
        std::mem::replace(&mut self.exchange.output.get(py).is_held, is_held)
    }

    /// Fails if this header could not be set now.
    fn _check_header(&self, py: Python, name: &str, value: &str) -> PyResult<()> {
        self.exchange.check_headers_unsent(py).and_then(|()| check_header(name, value))
    }

    fn _check_unsent(&self, py: Python) -> PyResult<()> {
        self.check_output_unsent(py)
    }

    /// Makes a file the response, by a descriptor of its own.
    fn _answer_with_file(&self, py: Python, descriptor: u32) -> PyResult<()> {
        // SAFETY: the number is not -1, and is used only to be copied. The caller holds its file.
        let borrowed = unsafe { BorrowedFd::borrow_raw(descriptor.try_into()?) };
        let file = FileToSend::Download(borrowed.try_clone_to_owned()?.into());
        self.exchange.set_verdict(py, Some(Outcome::File(file)));
        Ok(())
    }

    /// Keeps a cookie of this name when `Set-Cookie` is assigned.
    fn _keep_cookie(&self, py: Python, name: String) -> PyResult<()> {
        self.exchange.headers_out(py)?.borrow_mut(py).kept_cookies.push(name);
        Ok(())
    }

    fn _set_time_limit(&self, seconds: f64) {
        if let (Some(client), Ok(limit)) =
            (&self.exchange.client, Duration::try_from_secs_f64(seconds))
        {
            client.set_time_limit(limit);
        }
    }

    fn _run_detached(slf: &Bound<Self>, send_all: Py<PyAny>) -> PyResult<()> {
        if !slf.get().is_included() {
            around::leave_before_events(slf)?;
        }
        events::run_detached(slf, &send_all)
    }
}
