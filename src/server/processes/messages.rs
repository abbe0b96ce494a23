//! What the front and a page process say to each other.

use std::net::SocketAddr;
use std::ops::Range;
use std::path::PathBuf;
use std::sync::Arc;
use std::time::SystemTime;

use bytes::Bytes;
use http::{HeaderMap, HeaderName, HeaderValue, Response, StatusCode, Version};
use serde::{Deserialize, Serialize};

use crate::wire::{Connection, Incoming};

#[derive(Serialize, Deserialize)]
pub enum ToPages {
    /// Starts the page process. The frame has the assignment as JSON, and the file of the turns.
    Assignment,
    /// A batch of requests. The frame has the first one's body, as bytes or as a file.
    Requests(Box<Requests>),
    /// The answer to a [`ToFront::Piece`] or a [`ToFront::MayWait`].
    Answer(bool),
}

#[derive(Serialize, Deserialize)]
pub struct Requests {
    /// The first request's number, from which the others count on.
    pub turn: u32,
    pub first: RequestHead,
    /// The requests after the first, each with its body.
    pub others: Vec<(RequestHead, Bytes)>,
}

#[derive(Serialize, Deserialize)]
pub enum ToFront {
    /// The page process has started, or has finished a request.
    Free,
    /// A whole response. The frame has its body.
    Whole(ResponseHead),
    /// A response whose body is a range of a file. The frame has the file.
    File(ResponseHead, Range<u64>),
    Start(ResponseHead),
    /// A piece of a streamed body, as the frame's bytes. Answered when the client can take more.
    Piece,
    End {
        is_complete: bool,
    },
    /// Asks to wait for a session or its store, until `Resumed`.
    MayWait,
    Resumed,
    /// Asks to keep its process for an event stream, until it is free.
    MayStream,
    TimedOut,
    /// In development, the files that the process's pages are made from.
    Sources(Vec<PathBuf>),
    /// The page process wants no more requests. It serves any that is on its way.
    Retiring,
}

/// Names and values in turn, each ended by a line feed, which neither can hold.
#[derive(Serialize, Deserialize)]
struct Headers(Bytes);

impl Headers {
    fn of(headers: &HeaderMap) -> Self {
        let mut lines = Vec::with_capacity(128);
        for line in headers.iter().flat_map(|(name, value)| [name.as_ref(), value.as_bytes()]) {
            lines.extend_from_slice(line);
            lines.push(b'\n');
        }
        Self(lines.into())
    }

    fn into_map(self) -> http::Result<HeaderMap> {
        let (mut headers, mut lines) = (HeaderMap::new(), self.0.split(|&byte| byte == b'\n'));
        while let (Some(name), Some(value)) = (lines.next(), lines.next()) {
            let value = HeaderValue::from_maybe_shared(self.0.slice_ref(value))?;
            headers.try_append(HeaderName::from_bytes(name)?, value)?;
        }
        Ok(headers)
    }
}

const VERSIONS: [Version; 3] = [Version::HTTP_11, Version::HTTP_10, Version::HTTP_2];

#[derive(Serialize, Deserialize)]
pub struct RequestHead {
    method: String,
    target: String,
    version: usize,
    headers: Headers,
    connection: Arc<Connection>,
    client_address: Option<SocketAddr>,
    https: bool,
    received: SystemTime,
    shows_errors: bool,
    /// The length of a body that comes as a file.
    pub spooled: Option<u64>,
}

impl RequestHead {
    pub fn of(incoming: &Incoming, spooled: Option<u64>) -> Self {
        let head = &incoming.head;
        Self {
            method: head.method.as_str().into(),
            target: head.uri.to_string(),
            version: VERSIONS.iter().position(|known| *known == head.version).unwrap_or(0),
            headers: Headers::of(&head.headers),
            connection: incoming.connection.clone(),
            client_address: incoming.client_address,
            https: incoming.https,
            received: incoming.received,
            shows_errors: incoming.shows_errors,
            spooled,
        }
    }

    pub fn into_incoming(self) -> http::Result<Incoming> {
        let Self { client_address, https, received, shows_errors, .. } = self;
        let version = VERSIONS.get(self.version).copied().unwrap_or_default();
        let request = http::Request::builder().method(&*self.method).uri(self.target);
        let mut head = request.version(version).body(())?.into_parts().0;
        head.headers = self.headers.into_map()?;
        Ok(Incoming {
            client_address,
            https,
            received,
            shows_errors,
            ..Incoming::new(head, self.connection)
        })
    }
}

#[derive(Serialize, Deserialize)]
pub struct ResponseHead(u16, Headers);

impl ResponseHead {
    pub fn of<T>(response: &Response<T>) -> Self {
        Self(response.status().as_u16(), Headers::of(response.headers()))
    }

    pub fn with_body<T>(self, body: T) -> http::Result<Response<T>> {
        let mut response = Response::new(body);
        *response.status_mut() = StatusCode::from_u16(self.0)?;
        *response.headers_mut() = self.1.into_map()?;
        Ok(response)
    }
}
