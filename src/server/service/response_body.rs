//! A response's body as hyper takes it, counted on the way.

use std::io;
use std::pin::Pin;
use std::sync::Arc;
use std::task::{Context, Poll, ready};
use std::time::SystemTime;

use bytes::{Buf, Bytes};
use http::StatusCode;
use hyper::body::{Frame, SizeHint};

use super::state::ServerState;
use crate::server::http::access_log;
use crate::server::http::activity::{Activity, Unsent};
use crate::server::http::reply::Content;

/// Lives as long as a response, and then accounts for it.
pub struct Receipt {
    pub server: Arc<ServerState>,
    pub activity: Arc<Activity>,
    pub started: SystemTime,
    pub status: Option<StatusCode>,
    pub entry: Option<Box<access_log::Entry>>,
    pub bytes: u64,
    pub is_multiplexed: bool,
}

impl Receipt {
    fn unsent(&self) -> Option<Unsent> {
        self.is_multiplexed.then(|| Unsent::new(&self.activity))
    }
}

impl Drop for Receipt {
    fn drop(&mut self) {
        let server = &self.server;
        self.activity.end_request();
        let Some(status) =
            self.status.filter(|_| self.entry.is_some() || server.settings.metrics.is_some())
        else {
            return;
        };
        let duration = self.started.elapsed().unwrap_or_default();
        server.metrics.count_response(status, self.bytes, duration);
        if let Some(entry) = &self.entry {
            entry.write(server.access_log, status, self.bytes, duration);
        }
    }
}

/// HTTP/2 keeps a piece long after its body has ended, so the piece tells when it moves.
pub struct Outgoing {
    bytes: Bytes,
    unsent: Option<Unsent>,
}

impl Buf for Outgoing {
    fn remaining(&self) -> usize {
        self.bytes.len()
    }

    fn chunk(&self) -> &[u8] {
        &self.bytes
    }

    fn advance(&mut self, count: usize) {
        self.bytes.advance(count);
        if let Some(unsent) = &self.unsent {
            unsent.note_progress(count);
        }
    }
}

pub struct Body {
    content: Content,
    receipt: Receipt,
    is_broken: bool,
    /// Held except while the body waits for its page.
    unsent: Option<Unsent>,
}

impl Body {
    pub fn new(content: Content, receipt: Receipt) -> Self {
        Self { content, unsent: receipt.unsent(), receipt, is_broken: false }
    }
}

impl hyper::body::Body for Body {
    type Data = Outgoing;
    type Error = io::Error;

    fn poll_frame(
        self: Pin<&mut Self>,
        context: &mut Context,
    ) -> Poll<Option<io::Result<Frame<Outgoing>>>> {
        let this = self.get_mut();
        let unsent = this.unsent.take();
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
        this.receipt.bytes += piece.as_ref().map_or(0, |piece| piece.len() as u64);
        this.unsent = unsent.or_else(|| this.receipt.unsent());
        Poll::Ready(
            piece.map(|bytes| Ok(Frame::data(Outgoing { bytes, unsent: this.receipt.unsent() }))),
        )
    }

    fn is_end_stream(&self) -> bool {
        matches!(&self.content, Content::Whole(bytes) if bytes.is_empty())
    }

    fn size_hint(&self) -> SizeHint {
        self.content.length().map_or_else(SizeHint::default, SizeHint::with_exact)
    }
}
