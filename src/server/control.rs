//! What the supervisor and a child say to each other: lines of JSON on the child's standard input.

use std::io;
use std::os::fd::RawFd;
use std::path::PathBuf;
use std::time::Duration;

use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};
use tokio::io::{AsyncBufReadExt, AsyncWriteExt, BufReader, Lines};
use tokio::net::UnixStream;
use tokio::net::unix::{OwnedReadHalf, OwnedWriteHalf};

use crate::site::settings::Override;
use crate::site::{Origin, Settings};

/// How long a process has to report that it is ready.
pub const START_TIMEOUT: Duration = Duration::from_secs(60);

#[derive(Debug, Clone, Copy, Serialize, Deserialize)]
pub struct Dev {
    pub poll: bool,
    /// Show tracebacks and source to every client, not only to loopback ones.
    pub public_errors: bool,
}

/// The first thing that a worker or the front is told.
#[derive(Clone, Serialize, Deserialize)]
pub struct Assignment {
    pub origin: Origin,
    /// The settings at the start or the last good reload, whatever psp.toml says now.
    pub settings: Settings,
    pub overrides: Vec<Override>,
    pub dev: Option<Dev>,
    pub python: PathBuf,
    pub listener: RawFd,
    pub metrics: RawFd,
    /// Refuse to start if a handler cannot be imported, since there are workers to fall back on.
    pub is_reload: bool,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
pub enum Order {
    /// Finish up; others take over the socket.
    HandOver,
    Stop,
}

#[derive(Debug, Serialize, Deserialize)]
pub enum Report {
    Ready,
    /// The child has begun to finish up, and wants a replacement.
    Retiring,
}

pub struct Channel {
    lines: Lines<BufReader<OwnedReadHalf>>,
    writer: OwnedWriteHalf,
}

impl Channel {
    pub fn new(stream: std::os::unix::net::UnixStream) -> io::Result<Self> {
        stream.set_nonblocking(true)?;
        let (reader, writer) = UnixStream::from_std(stream)?.into_split();
        Ok(Self { lines: BufReader::new(reader).lines(), writer })
    }

    /// Sends a message. A failure means the other side is gone, which [`Self::receive`] will show.
    pub async fn send(&mut self, message: &impl Serialize) {
        if let Ok(line) = serde_json::to_string(message) {
            let _ = self.writer.write_all(format!("{line}\n").as_bytes()).await;
        }
    }

    /// The next message, or `None` once the other side is gone.
    pub async fn receive<T: DeserializeOwned>(&mut self) -> Option<T> {
        serde_json::from_str(&self.lines.next_line().await.ok()??).ok()
    }
}
