//! A response on its way from whatever made it to the connection.

use std::fs::File;
use std::ops::Range;
use std::os::unix::fs::FileExt;
use std::sync::Arc;

use bytes::Bytes;
use http::{HeaderValue, Response, StatusCode, header};
use tokio::sync::mpsc;

use crate::wire::body::CHUNK;
use crate::wire::{Payload, plain_response};

pub type Reply = Response<Content>;

/// A short page that names a status.
pub fn plain_reply(status: StatusCode) -> Reply {
    plain_response(status).map(Content::from)
}

/// Among a reply's extensions, this marks server-sent events, which have no end to wait for.
#[derive(Clone, Copy)]
pub struct EventStream;

/// A piece, or `None` for the end. A stream that stops without the end is broken.
pub type Piece = Option<Bytes>;

pub enum Content {
    Whole(Bytes),
    Stream { pieces: mpsc::Receiver<Piece>, length: Option<u64> },
}

impl Default for Content {
    fn default() -> Self {
        Self::Whole(Bytes::new())
    }
}

impl Content {
    pub fn text(text: String) -> Self {
        Self::Whole(text.into())
    }

    pub fn stream(length: Option<u64>) -> (mpsc::Sender<Piece>, Self) {
        let (sender, pieces) = mpsc::channel(4);
        (sender, Self::Stream { pieces, length })
    }

    pub fn length(&self) -> Option<u64> {
        match self {
            Self::Whole(bytes) => Some(bytes.len() as u64),
            Self::Stream { length, .. } => *length,
        }
    }

    /// A 200 response that is not to be cached.
    pub fn into_reply(self, content_type: &'static str) -> Response<Self> {
        let mut reply = Response::new(self);
        reply.headers_mut().insert(header::CONTENT_TYPE, HeaderValue::from_static(content_type));
        reply.headers_mut().insert(header::CACHE_CONTROL, HeaderValue::from_static("no-store"));
        reply
    }

    /// Passes each piece through `change`, with whether it is the last.
    pub fn transform(self, mut change: impl FnMut(Bytes, bool) -> Bytes + Send + 'static) -> Self {
        let mut pieces = match self {
            Self::Whole(bytes) => return Self::Whole(change(bytes, true)),
            Self::Stream { pieces, .. } => pieces,
        };
        let (sender, changed) = Self::stream(None);
        tokio::spawn(async move {
            loop {
                let piece = tokio::select! {
                    piece = pieces.recv() => piece?,
                    () = sender.closed() => return Some(()),
                };
                let is_last = piece.is_none();
                sender.send(Some(change(piece.unwrap_or_default(), is_last))).await.ok()?;
                if is_last {
                    sender.send(None).await.ok()?;
                }
            }
        });
        changed
    }
}

/// A file is read by a task, so this needs to be inside the runtime.
impl From<Payload> for Content {
    fn from(payload: Payload) -> Self {
        let length = payload.len();
        match payload {
            Payload::Bytes(bytes) => Self::Whole(bytes),
            Payload::File(file, range) => {
                let (sender, content) = Self::stream(Some(length));
                tokio::spawn(send_file(Arc::new(file), range, sender));
                content
            }
        }
    }
}

async fn send_file(file: Arc<File>, range: Range<u64>, sender: mpsc::Sender<Piece>) -> Option<()> {
    const STEP: usize = 2 * CHUNK;
    for start in range.clone().step_by(STEP) {
        let permit = sender.reserve().await.ok()?;
        let (file, mut piece) =
            (file.clone(), vec![0; (range.end - start).min(STEP as u64) as usize]);
        let read = tokio::task::spawn_blocking(move || {
            file.read_exact_at(&mut piece, start).map(|()| piece)
        });
        permit.send(Some(read.await.ok()?.ok()?.into()));
    }
    sender.send(None).await.ok()
}
