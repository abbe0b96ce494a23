//! A response's body on its way to hyper.

use std::fs::File;
use std::io;
use std::ops::Range;
use std::os::unix::fs::FileExt;
use std::pin::Pin;
use std::sync::Arc;
use std::task::{Context, Poll, ready};

use bytes::Bytes;
use http::{HeaderValue, Response, header};
use hyper::body::{Frame, SizeHint};
use tokio::sync::mpsc;

use super::service::Record;
use crate::runtime::Payload;
use crate::runtime::body::CHUNK;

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
            while let Some(piece) = pieces.recv().await {
                let is_last = piece.is_none();
                sender.send(Some(change(piece.unwrap_or_default(), is_last))).await.ok()?;
                if is_last {
                    sender.send(None).await.ok()?;
                }
            }
            Some(())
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

pub struct Body {
    content: Content,
    record: Record,
    is_broken: bool,
}

impl Body {
    pub fn new(content: Content, record: Record) -> Self {
        Self { content, record, is_broken: false }
    }
}

impl hyper::body::Body for Body {
    type Data = Bytes;
    type Error = io::Error;

    fn poll_frame(
        self: Pin<&mut Self>,
        context: &mut Context,
    ) -> Poll<Option<io::Result<Frame<Bytes>>>> {
        let this = self.get_mut();
        let piece = match &mut this.content {
            Content::Whole(bytes) => Some(std::mem::take(bytes)).filter(|bytes| !bytes.is_empty()),
            Content::Stream { pieces, .. } => match ready!(pieces.poll_recv(context)) {
                Some(piece) => piece,
                None if this.is_broken => {
                    return Poll::Ready(Some(Err(io::ErrorKind::UnexpectedEof.into())));
                }
                None => {
                    // One more turn lets hyper send what it has before it drops the connection.
                    this.is_broken = true;
                    context.waker().wake_by_ref();
                    return Poll::Pending;
                }
            },
        };
        this.record.bytes += piece.as_ref().map_or(0, |piece| piece.len() as u64);
        Poll::Ready(piece.map(|piece| Ok(Frame::data(piece))))
    }

    fn is_end_stream(&self) -> bool {
        matches!(&self.content, Content::Whole(bytes) if bytes.is_empty())
    }

    fn size_hint(&self) -> SizeHint {
        self.content.length().map_or_else(SizeHint::default, SizeHint::with_exact)
    }
}
