//! The module's small functions.

use std::borrow::Cow;
use std::collections::BTreeMap;
use std::ffi::OsString;
use std::path::PathBuf;

use encoding_rs::{Encoding, UTF_8};
use pyo3::exceptions::PyRuntimeError;
use pyo3::prelude::*;
use pyo3::types::{PyBytes, PyString};

use crate::check;
use crate::compile::codegen::relocate;
use crate::compile::python2;
use crate::runtime::exchange::{Request, current};
use crate::runtime::page;
use crate::session::Id;
use crate::site::{Stamp, probe};
use crate::syntax::decode::encoding_named;
use crate::wire::form_charset::Charsets;
use crate::wire::{form, header};

pub fn register(module: &Bound<PyModule>) -> PyResult<()> {
    module.add_function(wrap_pyfunction!(current_request, module)?)?;
    module.add_function(wrap_pyfunction!(decode_document, module)?)?;
    module.add_function(wrap_pyfunction!(escape, module)?)?;
    module.add_function(wrap_pyfunction!(examine, module)?)?;
    module.add_function(wrap_pyfunction!(guess_type, module)?)?;
    module.add_function(wrap_pyfunction!(has_only_formats, module)?)?;
    module.add_function(wrap_pyfunction!(import_file, module)?)?;
    module.add_function(wrap_pyfunction!(is_file, module)?)?;
    module.add_function(wrap_pyfunction!(is_session_id, module)?)?;
    module.add_function(wrap_pyfunction!(log, module)?)?;
    module.add_function(wrap_pyfunction!(main, module)?)?;
    module.add_function(wrap_pyfunction!(nearest_name, module)?)?;
    module.add_function(wrap_pyfunction!(parse_header, module)?)?;
    module.add_function(wrap_pyfunction!(parse_query, module)?)?;
    module.add_function(wrap_pyfunction!(python2_hint, module)?)?;
    module.add_function(wrap_pyfunction!(real_place, module)?)?;
    module.add_function(wrap_pyfunction!(real_request, module)?)
}

#[pyfunction]
fn current_request(py: Python<'_>) -> Option<Bound<'_, Request>> {
    current::request(py)
}

/// The request that `req` is or stands in for. It must not be another client's.
#[pyfunction]
fn real_request<'py>(req: &Bound<'py, PyAny>) -> PyResult<Bound<'py, Request>> {
    let Ok(request) = req.cast::<Request>() else {
        let why = "this needs a request, and the thread is not serving one";
        return current::request(req.py()).ok_or_else(|| PyRuntimeError::new_err(why));
    };
    if current::is_another_than(request) {
        current::caller_for(request)?;
    }
    Ok(request.clone())
}

/// Decodes a document by its byte-order mark, as UTF-8 or in the site's encoding; else `None`.
#[pyfunction]
fn decode_document(data: &[u8], site_encoding: Option<&str>) -> Option<String> {
    let (first, mark) = Encoding::for_bom(data).unwrap_or((UTF_8, 0));
    let mut encodings = std::iter::once(first).chain(site_encoding.and_then(encoding_named));
    encodings
        .find_map(|one| one.decode_without_bom_handling_and_without_replacement(&data[mark..]))
        .map(Cow::into_owned)
}

#[pyfunction]
fn escape(text: &str, quotes: bool) -> Cow<'_, str> {
    if quotes { html_escape::encode_quoted_attribute(text) } else { html_escape::encode_text(text) }
}

#[pyfunction]
fn examine<'py>(
    py: Python<'py>,
    job: &str,
    files: Vec<PathBuf>,
    are_imported: bool,
) -> PyResult<Vec<(String, Option<Bound<'py, PyBytes>>)>> {
    check::examine_batch(py, job, files, are_imported)
}

/// The content type that goes with a file's name.
#[pyfunction]
fn guess_type(name: &str) -> String {
    mime_guess::from_path(name).first_or_octet_stream().to_string()
}

#[pyfunction]
fn has_only_formats(text: &[u8]) -> bool {
    crate::syntax::tags::has_only_formats(text)
}

/// Carries out `<%@ import %>`.
#[pyfunction]
#[pyo3(signature = (req, path, /))]
fn import_file<'py>(
    req: &Bound<'py, PyAny>,
    path: &Bound<'py, PyString>,
) -> PyResult<Bound<'py, PyAny>> {
    page::import(req, &real_request(req)?, path)
}

/// `os.path.isfile`, except that an error in looking is raised and not taken for "no".
#[pyfunction]
fn is_file(path: PathBuf) -> PyResult<bool> {
    Ok(probe::is_file(&path)?)
}

#[pyfunction]
fn is_session_id(text: &Bound<PyAny>) -> bool {
    text.extract().is_ok_and(|text| Id::parse(text).is_some())
}

/// Writes to the log, tagged with `request` or else with the current one.
#[pyfunction]
#[pyo3(signature = (level, message, request = None))]
fn log(py: Python, level: &str, message: &Bound<PyString>, request: Option<Bound<Request>>) {
    match request.or_else(|| current::request(py)) {
        Some(request) => request.get().log(level, message.to_string_lossy()),
        None => crate::log::entry(level, "", message.to_string_lossy()),
    }
}

#[pyfunction]
fn main(py: Python, arguments: Vec<OsString>) -> i32 {
    crate::cli::main(py, arguments)
}

#[pyfunction]
fn nearest_name(name: &str, own: Vec<String>, given: Vec<String>) -> Option<String> {
    let all = own.into_iter().chain(given.iter().cloned()).collect();
    check::nearest(name, &all, &given.into_iter().collect()).cloned()
}

#[pyfunction]
fn parse_header(line: &str) -> (String, BTreeMap<String, String>) {
    header::parse_header(line)
}

#[pyfunction]
fn parse_query(query: &[u8]) -> Vec<(Cow<'_, str>, Cow<'_, str>)> {
    form::fields(query, Charsets::default()).collect()
}

#[pyfunction]
fn python2_hint(message: &str, line: &str) -> Option<&'static str> {
    python2::hint(message, line)
}

#[pyfunction]
fn real_place(code: &Bound<PyAny>, line: i64) -> PyResult<(String, i64)> {
    relocate::real_place(code, line)
}

#[pymethods]
impl Stamp {
    #[new]
    fn of(path: PathBuf) -> Self {
        Self::read(&path).1
    }

    fn has_changed(&self) -> bool {
        !self.is_current()
    }
}
