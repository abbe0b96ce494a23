//! The runtime's view of whoever sent a request: the server or a WSGI container.

use std::fs::File;
use std::io;
use std::net::SocketAddr;
use std::ops::Range;
use std::sync::Arc;
use std::time::{Duration, SystemTime};

use bytes::Bytes;
use http::{Response, StatusCode, request};
use serde::{Deserialize, Serialize};

use super::body::Spool;
use crate::session::Locks;

#[derive(Debug, Clone, Default, Serialize, Deserialize)]
pub struct Tls {
    pub protocol: String,
    pub cipher: String,
    pub server_name: Option<String>,
}

#[derive(Debug, Clone, Default, Serialize, Deserialize)]
pub struct Connection {
    pub id: u64,
    /// The address of the connection's other end. `None` on a Unix socket.
    pub peer: Option<SocketAddr>,
    pub local: Option<SocketAddr>,
    pub tls: Option<Tls>,
}

pub struct Incoming {
    pub head: request::Parts,
    pub connection: Arc<Connection>,
    /// The client's address, which behind a trusted proxy is not the peer's.
    pub client_address: Option<SocketAddr>,
    pub https: bool,
    /// The URL path that a WSGI container mounts the site at.
    pub mount: String,
    pub received: SystemTime,
    /// The client may see tracebacks and source.
    pub shows_errors: bool,
    pub locks: Arc<Locks>,
}

impl Incoming {
    pub fn new(head: request::Parts, connection: Arc<Connection>) -> Self {
        Self {
            head,
            client_address: connection.peer,
            https: connection.tls.is_some(),
            connection,
            mount: String::new(),
            received: SystemTime::now(),
            shows_errors: false,
            locks: Arc::default(),
        }
    }
}

pub enum Payload {
    Bytes(Bytes),
    File(File, Range<u64>),
}

/// Methods that may block are called without the GIL.
pub trait Client: Send + Sync {
    /// The whole request body. May block.
    fn body(&self) -> Result<Spool, StatusCode>;
    /// Sends a whole response.
    fn respond(&self, response: Response<Payload>);
    /// Starts a response whose body follows in pieces.
    fn start(&self, head: Response<()>) -> io::Result<()>;
    /// Sends a piece. Blocks while the client is behind.
    fn send(&self, piece: Bytes) -> io::Result<()>;
    /// Ends a started response. The client can tell one that is not `complete`.
    fn end(&self, complete: bool);
    /// Gives the request this long from now, in place of `page_timeout`.
    fn set_time_limit(&self, _limit: Duration) {}
    /// Runs something that waits for others, and lets another request run meanwhile.
    /// Returns false, without running it, when too many are waiting already.
    fn wait(&self, waiting: &mut dyn FnMut()) -> bool {
        waiting();
        true
    }
    /// Like [`Self::wait`], for what has to be done however many are waiting.
    fn wait_regardless(&self, waiting: &mut dyn FnMut()) {
        if !self.wait(waiting) {
            waiting();
        }
    }
    /// Runs `send_all`, which sends server-sent events for as long as the client listens.
    /// Returns false, without running it, when too many streams are open.
    fn stream_events(&self, send_all: &mut dyn FnMut()) -> bool {
        self.wait(send_all)
    }
}

impl Payload {
    pub fn len(&self) -> u64 {
        match self {
            Self::Bytes(bytes) => bytes.len() as u64,
            Self::File(_, range) => range.end - range.start,
        }
    }

    pub fn is_empty(&self) -> bool {
        self.len() == 0
    }
}
