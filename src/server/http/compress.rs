//! Optional gzip.

use std::io::Write;

use flate2::Compression;
use flate2::write::GzEncoder;
use http::{HeaderMap, HeaderValue, StatusCode, header};

use super::reply::Reply;
use crate::wire::header::joined;

const MIN_SIZE: u64 = 512;

pub fn is_accepted(request: &HeaderMap) -> bool {
    let offers =
        request.get_all(header::ACCEPT_ENCODING).iter().filter_map(|line| line.to_str().ok());
    offers.flat_map(|line| line.split(',')).any(|offer| {
        let (name, weight) = offer.split_once(';').unwrap_or((offer, "q=1"));
        let weight =
            weight.split_once('=').and_then(|(_, weight)| weight.trim().parse::<f32>().ok());
        name.trim().eq_ignore_ascii_case("gzip") && weight.is_some_and(|weight| weight > 0.0)
    })
}

fn is_worthwhile(reply: &Reply) -> bool {
    let text_of = |name| joined(reply.headers(), &name).unwrap_or_default();
    let content_type = text_of(header::CONTENT_TYPE);
    let kind = content_type.split(';').next().unwrap_or_default();
    let length = match reply.status() {
        StatusCode::NOT_MODIFIED => text_of(header::CONTENT_LENGTH).parse().ok(),
        _ => reply.body().length(),
    };
    (kind.starts_with("text/")
        || ["json", "xml", "javascript", "wasm"].iter().any(|ending| kind.ends_with(ending)))
        && reply.status() != StatusCode::PARTIAL_CONTENT
        && !reply.headers().contains_key(header::CONTENT_ENCODING)
        && !text_of(header::CACHE_CONTROL).contains("no-transform")
        && length.is_none_or(|length| length >= MIN_SIZE)
}

pub fn apply(mut reply: Reply, is_accepted: bool) -> Reply {
    if !is_worthwhile(&reply) {
        return reply;
    }
    let has_body = reply.status() != StatusCode::NOT_MODIFIED;
    let headers = reply.headers_mut();
    headers.append(header::VARY, HeaderValue::from_static("Accept-Encoding"));
    if !is_accepted {
        return reply;
    }
    // The bytes differ from the file's, so its tag is only a weak one for them.
    if let Some(tag) = headers.get_mut(header::ETAG).filter(|tag| tag.as_bytes().starts_with(b"\""))
        && let Ok(weak) = HeaderValue::try_from([b"W/", tag.as_bytes()].concat())
    {
        *tag = weak;
    }
    if !has_body {
        return reply;
    }
    headers.insert(header::CONTENT_ENCODING, HeaderValue::from_static("gzip"));
    headers.remove(header::CONTENT_LENGTH);
    headers.remove(header::ACCEPT_RANGES);
    let mut encoder = GzEncoder::new(Vec::new(), Compression::new(4));
    reply.map(|content| {
        content.transform(move |piece, is_last| {
            // Writing to a vector cannot fail. Each piece is flushed, as its page intended.
            let _ = encoder
                .write_all(&piece)
                .and_then(|()| if is_last { encoder.try_finish() } else { encoder.flush() });
            std::mem::take(encoder.get_mut()).into()
        })
    })
}
