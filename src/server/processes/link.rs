//! Frames on a Unix socket: a message, some raw bytes and perhaps an open file.

use std::collections::VecDeque;
use std::fs::File;
use std::io::{self, IoSlice, IoSliceMut};
use std::mem::MaybeUninit;
use std::os::fd::{AsFd, BorrowedFd};

use bytes::{Buf, Bytes, BytesMut};
use rustix::net::{
    RecvAncillaryBuffer, RecvAncillaryMessage, RecvFlags, SendAncillaryBuffer,
    SendAncillaryMessage, SendFlags, recvmsg, sendmsg,
};
use serde::Serialize;
use serde::de::DeserializeOwned;
use tokio::io::Interest;

/// The lengths of the message and of the bytes after it.
const HEADER: usize = 16;
const READ_SIZE: usize = 64 << 10;

pub struct Frame<'a> {
    start: Bytes,
    data: &'a [u8],
    file: Option<BorrowedFd<'a>>,
}

impl<'a> Frame<'a> {
    pub fn new(
        message: &impl Serialize,
        data: &'a [u8],
        file: Option<&'a File>,
    ) -> io::Result<Self> {
        let mut start = Vec::with_capacity(256);
        start.resize(HEADER, 0);
        let mut start = postcard::to_extend(message, start).map_err(io::Error::other)?;
        let lengths =
            [start.len() - HEADER, data.len()].map(|length| (length as u64).to_le_bytes());
        start[..HEADER].copy_from_slice(lengths.as_flattened());
        Ok(Self { start: start.into(), data, file: file.map(AsFd::as_fd) })
    }

    pub fn of(message: &impl Serialize) -> io::Result<Self> {
        Self::new(message, &[], None)
    }

    /// This frame with a bare message before it, to be sent as one.
    pub fn after(self, message: &impl Serialize) -> io::Result<Self> {
        let start = [Self::of(message)?.start, self.start].concat().into();
        Ok(Self { start, ..self })
    }

    fn is_sent(&self) -> bool {
        self.start.is_empty() && self.data.is_empty()
    }

    fn send_some(&mut self, socket: impl AsFd) -> io::Result<()> {
        let mut space = [MaybeUninit::uninit(); rustix::cmsg_space!(ScmRights(1))];
        let mut files = SendAncillaryBuffer::new(&mut space);
        let attached = self.file;
        if attached.is_some() {
            files.push(SendAncillaryMessage::ScmRights(attached.as_slice()));
        }
        let parts = [IoSlice::new(&self.start), IoSlice::new(self.data)];
        let send = || sendmsg(&socket, &parts, &mut files, SendFlags::empty());
        let sent = rustix::io::retry_on_intr(send)?;
        let of_start = sent.min(self.start.len());
        self.start.advance(of_start);
        (self.data, self.file) = (&self.data[sent - of_start..], None);
        Ok(())
    }

    pub fn send_blocking(mut self, socket: impl AsFd) -> io::Result<()> {
        while !self.is_sent() {
            self.send_some(&socket)?;
        }
        Ok(())
    }

    pub async fn send(mut self, socket: &tokio::net::UnixStream) -> io::Result<()> {
        while !self.is_sent() {
            socket.async_io(Interest::WRITABLE, || self.send_some(socket)).await?;
        }
        Ok(())
    }
}

/// What has arrived and is not yet taken.
pub struct Inbox {
    bytes: BytesMut,
    files: VecDeque<File>,
    scratch: Box<[u8]>,
}

impl Inbox {
    pub fn new() -> Self {
        Self { bytes: BytesMut::new(), files: VecDeque::new(), scratch: vec![0; READ_SIZE].into() }
    }

    /// The file that came with the latest message.
    pub fn file(&mut self) -> io::Result<File> {
        self.files.pop_front().ok_or_else(|| io::Error::other("a file did not arrive"))
    }

    fn whole_frame<T: DeserializeOwned>(&mut self) -> io::Result<Option<(T, Bytes)>> {
        let Some(mut header) = self.bytes.get(..HEADER) else { return Ok(None) };
        let (message, data) = (header.get_u64_le() as usize, header.get_u64_le() as usize);
        if self.bytes.len() - HEADER < message.saturating_add(data) {
            return Ok(None);
        }
        let decoded = postcard::from_bytes(&self.bytes[HEADER..][..message]);
        self.bytes.advance(HEADER + message);
        let data = self.bytes.split_to(data).freeze();
        if data.len() > READ_SIZE {
            // What is left would keep the large buffer alive.
            self.bytes = BytesMut::from(&self.bytes[..]);
        }
        Ok(Some((decoded.map_err(io::Error::other)?, data)))
    }

    fn read_some(&mut self, socket: impl AsFd) -> io::Result<()> {
        #[cfg(target_os = "linux")]
        const FLAGS: RecvFlags = RecvFlags::CMSG_CLOEXEC;
        #[cfg(not(target_os = "linux"))]
        const FLAGS: RecvFlags = RecvFlags::empty();
        let mut space = [MaybeUninit::uninit(); rustix::cmsg_space!(ScmRights(1))];
        let mut files = RecvAncillaryBuffer::new(&mut space);
        let read =
            || recvmsg(&socket, &mut [IoSliceMut::new(&mut self.scratch)], &mut files, FLAGS);
        let count = rustix::io::retry_on_intr(read)?.bytes;
        for message in files.drain() {
            if let RecvAncillaryMessage::ScmRights(received) = message {
                self.files.extend(received.map(File::from));
            }
        }
        self.bytes.extend_from_slice(&self.scratch[..count]);
        if count == 0 { Err(io::ErrorKind::UnexpectedEof.into()) } else { Ok(()) }
    }

    pub fn receive_blocking<T: DeserializeOwned>(
        &mut self,
        socket: impl AsFd,
    ) -> io::Result<(T, Bytes)> {
        loop {
            if let Some(frame) = self.whole_frame()? {
                return Ok(frame);
            }
            self.read_some(&socket)?;
        }
    }

    /// Receives the next frame. Nothing is lost if the future is cancelled.
    pub async fn receive<T: DeserializeOwned>(
        &mut self,
        socket: &tokio::net::UnixStream,
    ) -> io::Result<(T, Bytes)> {
        loop {
            if let Some(frame) = self.whole_frame()? {
                return Ok(frame);
            }
            socket.async_io(Interest::READABLE, || self.read_some(socket)).await?;
        }
    }
}
