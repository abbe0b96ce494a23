//! Answers with a file: types, validators, conditions and ranges.

use std::fs::File;
use std::io;
use std::ops::{Bound, Range};
use std::os::unix::fs::{FileExt, MetadataExt};
use std::path::Path;

use bytes::Bytes;
use headers::{
    AcceptRanges, ContentLength, ContentRange, ContentType, ETag, HeaderMapExt, IfMatch,
    IfModifiedSince, IfNoneMatch, IfUnmodifiedSince, LastModified,
};
use http::request::Parts;
use http::{HeaderMap, HeaderValue, Method, Response, StatusCode, header};

use super::Payload;
use super::body::CHUNK;
use super::response::{plain_response, with_body};

pub fn respond(path: &Path, request: &Parts) -> Response<Payload> {
    // POST too, as in Apache: forms and internal redirects lead to plain files.
    if !matches!(request.method, Method::GET | Method::HEAD | Method::POST) {
        let mut response = plain_response(StatusCode::METHOD_NOT_ALLOWED);
        response.headers_mut().insert(header::ALLOW, HeaderValue::from_static("GET, HEAD, POST"));
        return response;
    }
    let response = File::open(path).and_then(|file| try_respond(file, path, request));
    response.unwrap_or_else(|error| failure(path.display(), &error))
}

/// Answers with a file that a page has opened, whatever the method. The page gives it its type.
pub fn respond_with_download(file: File, request: &Parts) -> Response<Payload> {
    try_respond(file, Path::new(""), request).unwrap_or_else(|error| failure("a download", &error))
}

fn failure(file: impl std::fmt::Display, error: &io::Error) -> Response<Payload> {
    let status = match error.kind() {
        io::ErrorKind::NotFound => return plain_response(StatusCode::NOT_FOUND),
        io::ErrorKind::PermissionDenied => StatusCode::FORBIDDEN,
        _ => StatusCode::INTERNAL_SERVER_ERROR,
    };
    crate::log::error(format_args!("cannot read {file}: {error}"));
    plain_response(status)
}

fn try_respond(file: File, path: &Path, request: &Parts) -> io::Result<Response<Payload>> {
    let metadata = file.metadata()?;
    let size = metadata.len();
    let mut headers = HeaderMap::new();
    let tag = format!("\"{size:x}-{:x}.{:x}\"", metadata.mtime(), metadata.mtime_nsec());
    headers.extend(HeaderValue::try_from(tag).map(|tag| (header::ETAG, tag)));
    // HTTP dates run from 1970, and one in the future is not allowed.
    headers.typed_insert(LastModified::from(
        metadata.modified()?.clamp(std::time::UNIX_EPOCH, std::time::SystemTime::now()),
    ));
    if let Some(status) = failed_precondition(request, &headers) {
        // These two tell whether the file would have been compressed, and go no further.
        if status == StatusCode::NOT_MODIFIED {
            headers.typed_insert(ContentType::from(
                mime_guess::from_path(path).first_or_octet_stream(),
            ));
            headers.typed_insert(ContentLength(size));
        }
        return Ok(with_body(status, headers, Bytes::new()));
    }
    let (status, range) = match wanted_range(request, &headers, size) {
        None => (StatusCode::OK, 0..size),
        Some(range) if range.is_empty() => {
            let mut response = plain_response(StatusCode::RANGE_NOT_SATISFIABLE);
            response.headers_mut().typed_insert(ContentRange::unsatisfied_bytes(size));
            return Ok(response);
        }
        Some(range) => {
            headers
                .typed_insert(ContentRange::bytes(range.clone(), size).map_err(io::Error::other)?);
            (StatusCode::PARTIAL_CONTENT, range)
        }
    };
    let mut start = vec![0; (range.end - range.start).min(CHUNK as u64) as usize];
    file.read_exact_at(&mut start, range.start)?;
    headers.typed_insert(AcceptRanges::bytes());
    headers.extend(
        HeaderValue::try_from(content_type(path, &start)).map(|kind| (header::CONTENT_TYPE, kind)),
    );
    let is_whole = start.len() as u64 == range.end - range.start;
    Ok(with_body(status, headers, Bytes::new())
        .map(|_| if is_whole { Payload::Bytes(start.into()) } else { Payload::File(file, range) }))
}

/// Text is labelled UTF-8 only when it shows itself to be, so a legacy file keeps its own say.
fn content_type(path: &Path, start: &[u8]) -> String {
    let kind = mime_guess::from_path(path).first_or_octet_stream();
    let is_utf8 = || {
        !start.is_ascii()
            && std::str::from_utf8(start).err().is_none_or(|error| error.error_len().is_none())
    };
    if kind.type_() == "text" && is_utf8() {
        format!("{kind}; charset=utf-8")
    } else {
        kind.to_string()
    }
}

/// The one range that is asked for; empty if it lies past the end. Several get the whole file.
fn wanted_range(request: &Parts, response: &HeaderMap, size: u64) -> Option<Range<u64>> {
    let wanted =
        request.headers.typed_get::<headers::Range>().filter(|_| request.method == Method::GET)?;
    let is_current = |known: &HeaderValue| {
        [header::ETAG, header::LAST_MODIFIED].iter().any(|name| response.get(name) == Some(known))
    };
    if !request.headers.get(header::IF_RANGE).is_none_or(is_current) {
        return None;
    }
    let [(Bound::Included(start), end)] = wanted.satisfiable_ranges(size).collect::<Vec<_>>()[..]
    else {
        return None;
    };
    match end {
        Bound::Included(last) if last < start => None,
        Bound::Included(last) => Some(start..size.min(last.saturating_add(1))),
        _ => Some(start..size),
    }
}

/// 304 or 412, where a request's conditions call for it (RFC 9110, section 13.2.2).
pub fn failed_precondition(request: &Parts, response: &HeaderMap) -> Option<StatusCode> {
    let (tag, modified) = (response.typed_get::<ETag>(), response.typed_get::<LastModified>());
    let asked = &request.headers;
    let is_read = matches!(request.method, Method::GET | Method::HEAD);
    let is_expected = match (
        asked.typed_get::<IfMatch>(),
        asked.typed_get::<IfUnmodifiedSince>().zip(modified),
    ) {
        (Some(condition), _) => {
            condition.is_any() || tag.as_ref().is_some_and(|tag| condition.precondition_passes(tag))
        }
        (None, since) => {
            since.is_none_or(|(condition, modified)| condition.precondition_passes(modified.into()))
        }
    };
    let is_known = match (
        asked.typed_get::<IfNoneMatch>(),
        asked.typed_get::<IfModifiedSince>().zip(modified),
    ) {
        (Some(condition), _) => {
            condition == IfNoneMatch::any()
                || tag.is_some_and(|tag| !condition.precondition_passes(&tag))
        }
        (None, since) => {
            is_read
                && since
                    .is_some_and(|(condition, modified)| !condition.is_modified(modified.into()))
        }
    };
    match (is_expected, is_known) {
        (true, false) => None,
        (true, true) if is_read => Some(StatusCode::NOT_MODIFIED),
        _ => Some(StatusCode::PRECONDITION_FAILED),
    }
}
