//! `multipart/form-data`, read from the spool a chunk at a time.

use std::fmt::Display;
use std::pin::pin;
use std::sync::atomic::{AtomicUsize, Ordering};
use std::task::{Context, Poll, Waker};

use multer::Multipart;

use super::body::{CHUNK, Spool};
use super::form::FormError;
use super::header::parse_header;
use crate::site::settings::Limits;
use crate::syntax::decode::lenient;

/// The most that may stand between two parts' contents: a preamble, or a part's headers.
const MAX_HEADER_CHUNKS: usize = 3;

pub struct Part {
    pub name: String,
    pub filename: Option<String>,
    pub headers: Vec<(String, String)>,
}

pub enum Event<'a> {
    Start(&'a Part),
    Data(&'a [u8]),
    /// With the part's text, which for an upload is empty.
    End(Part, String),
}

fn malformed(cause: impl Display) -> FormError {
    FormError::Malformed(cause.to_string())
}

impl Part {
    fn of(headers: &http::HeaderMap) -> Result<Self, FormError> {
        let headers: Vec<_> = headers
            .iter()
            .map(|(name, value)| (name.to_string(), lenient(value.as_bytes()).into_owned()))
            .collect();
        let disposition = headers.iter().find(|(name, _)| name == "content-disposition");
        let (_, disposition) =
            disposition.ok_or_else(|| malformed("a part has no Content-Disposition"))?;
        let mut parameters = parse_header(disposition).1;
        let name = parameters.remove("name").ok_or_else(|| malformed("a part has no name"))?;
        let filename = parameters.remove("filename").filter(|filename| !filename.is_empty());
        Ok(Self { name, filename, headers })
    }
}

pub fn read<E: From<FormError>>(
    body: &Spool,
    boundary: &str,
    limits: &Limits,
    mut handle: impl FnMut(Event) -> Result<(), E>,
) -> Result<(), E> {
    // multer buffers whatever its stream has ready, so chunks are let through one at a time.
    let allowed = AtomicUsize::new(0);
    let mut chunks = body.chunks();
    let stream = futures_util::stream::poll_fn(|_| match allowed.swap(0, Ordering::Relaxed) {
        0 => Poll::Pending,
        _ => Poll::Ready(chunks.next()),
    });
    let mut multipart = Multipart::new(stream, boundary);
    let check = |is_over, limit| if is_over { Err(FormError::TooLarge(limit)) } else { Ok(()) };
    let (mut fields, mut files, mut data) = (0, 0, 0);
    while let Some(mut content) = drive(multipart.next_field(), &allowed, MAX_HEADER_CHUNKS)? {
        let part = Part::of(content.headers())?;
        fields += 1;
        files += u32::from(part.filename.is_some());
        data += part.headers.iter().map(|(name, value)| name.len() + value.len()).sum::<usize>();
        check(fields > limits.form_fields, "form_fields")?;
        check(files > limits.form_files, "form_files")?;
        check(data as u64 > limits.form_data.0, "form_data")?;
        handle(Event::Start(&part))?;
        let mut text = Vec::new();
        while let Some(chunk) = drive(content.chunk(), &allowed, usize::MAX)? {
            if part.filename.is_none() {
                data += chunk.len();
                check(data as u64 > limits.form_data.0, "form_data")?;
                text.extend_from_slice(&chunk);
            }
            handle(Event::Data(&chunk))?;
        }
        handle(Event::End(part, lenient(&text).into_owned()))?;
    }
    Ok(())
}

/// Runs one of multer's steps, feeding it at most `max_chunks`.
fn drive<T>(
    step: impl Future<Output = multer::Result<T>>,
    allowed: &AtomicUsize,
    max_chunks: usize,
) -> Result<T, FormError> {
    let mut step = pin!(step);
    for _ in 0..=max_chunks {
        if let Poll::Ready(result) = step.as_mut().poll(&mut Context::from_waker(Waker::noop())) {
            return result.map_err(malformed);
        }
        allowed.store(1, Ordering::Relaxed);
    }
    Err(malformed(format_args!("no part starts within {} KiB", ((max_chunks - 1) * CHUNK) >> 10)))
}
