//! `multipart/form-data`, read from the spool a chunk at a time.

use std::collections::BTreeMap;
use std::fmt::Display;
use std::pin::pin;
use std::sync::atomic::{AtomicUsize, Ordering};
use std::task::{Context, Poll, Waker};

use http::StatusCode;
use multer::Multipart;
use pyo3::intern;
use pyo3::prelude::*;
use pyo3::types::{PyBytes, PyList};

use super::body::{CHUNK, Spool};
use super::errors::refuse;
use super::form::too_large;
use crate::site::settings::Limits;
use crate::syntax::decode::lenient;

/// The most that may stand between two parts' contents: a preamble, or a part's headers.
const MAX_HEADER_CHUNKS: usize = 3;

pub fn malformed(cause: impl Display) -> PyErr {
    refuse(StatusCode::BAD_REQUEST, format_args!("the multipart body is malformed: {cause}"))
}

/// Splits `text/html; charset="x"` into its lower-case value and its parameters.
#[pyfunction]
pub fn parse_header(line: &str) -> (String, BTreeMap<String, String>) {
    let (value, mut rest) = line.split_once(';').unwrap_or((line, ""));
    let mut parameters = BTreeMap::new();
    while let Some((before, after)) = rest.split_once('=') {
        let after = after.trim_start();
        let parameter;
        (parameter, rest) = match after.strip_prefix('"') {
            Some(quoted) => unquote(quoted),
            None => after
                .split_once(';')
                .map_or((after.trim().into(), ""), |(bare, rest)| (bare.trim().into(), rest)),
        };
        parameters.insert(
            before.rsplit(';').next().unwrap_or(before).trim().to_ascii_lowercase(),
            parameter,
        );
    }
    (value.trim().to_ascii_lowercase(), parameters)
}

/// Browsers do not escape backslashes, so `C:\dir\name` keeps its own and only `\"` is undone.
fn unquote(quoted: &str) -> (String, &str) {
    let closes = |&(at, _): &(usize, &str)| !quoted[..at].ends_with('\\') || at + 1 == quoted.len();
    let end = quoted.match_indices('"').find(closes).map_or(quoted.len(), |(at, _)| at);
    (quoted[..end].replace("\\\"", "\""), quoted.get(end + 1..).unwrap_or(""))
}

pub fn parts<'py>(
    body: &Spool,
    boundary: &str,
    limits: &Limits,
    open_part: &Bound<'py, PyAny>,
) -> PyResult<Bound<'py, PyList>> {
    let py = open_part.py();
    // multer buffers whatever its stream has ready, so chunks are let through one at a time.
    let allowed = AtomicUsize::new(0);
    let mut chunks = body.chunks();
    let stream = futures_util::stream::poll_fn(|_| match allowed.swap(0, Ordering::Relaxed) {
        0 => Poll::Pending,
        _ => Poll::Ready(chunks.next()),
    });
    let mut multipart = Multipart::new(stream, boundary);
    let fields = PyList::empty(py);
    let (mut data, mut files) = (0, 0);
    while let Some(mut part) = drive(multipart.next_field(), &allowed, MAX_HEADER_CHUNKS)? {
        let headers: Vec<_> = part
            .headers()
            .iter()
            .map(|(name, value)| (name.to_string(), lenient(value.as_bytes()).into_owned()))
            .collect();
        let disposition = headers.iter().find(|(name, _)| name == "content-disposition");
        let mut parameters = parse_header(
            &disposition.ok_or_else(|| malformed("a part has no Content-Disposition"))?.1,
        )
        .1;
        let name = parameters.remove("name").ok_or_else(|| malformed("a part has no name"))?;
        let filename = parameters.remove("filename").filter(|filename| !filename.is_empty());
        files += u32::from(filename.is_some());
        data += headers.iter().map(|(name, value)| (name.len() + value.len()) as u64).sum::<u64>();
        for (is_over, limit) in [
            (fields.len() >= limits.form_fields as usize, "form_fields"),
            (files > limits.form_files, "form_files"),
            (data > limits.form_data.0, "form_data"),
        ] {
            if is_over {
                return Err(too_large(limit));
            }
        }
        let file = open_part.call1((&filename,))?;
        let mut text = Vec::new();
        while let Some(chunk) = drive(part.chunk(), &allowed, usize::MAX)? {
            if filename.is_none() {
                data += chunk.len() as u64;
                if data > limits.form_data.0 {
                    return Err(too_large("form_data"));
                }
                text.extend_from_slice(&chunk);
            }
            if !file.is_none() {
                file.call_method1(intern!(py, "write"), (PyBytes::new(py, &chunk),))?;
            }
        }
        fields.append((name, lenient(&text), (filename, file, headers)))?;
    }
    Ok(fields)
}

/// Runs one of multer's steps, feeding it at most `max_chunks`.
fn drive<T>(
    step: impl Future<Output = multer::Result<T>>,
    allowed: &AtomicUsize,
    max_chunks: usize,
) -> PyResult<T> {
    let mut step = pin!(step);
    for _ in 0..=max_chunks {
        if let Poll::Ready(result) = step.as_mut().poll(&mut Context::from_waker(Waker::noop())) {
            return result.map_err(malformed);
        }
        allowed.store(1, Ordering::Relaxed);
    }
    Err(malformed(format_args!("no part starts within {} KiB", ((max_chunks - 1) * CHUNK) >> 10)))
}
