//! The front's side of one page process: a request goes in, and a response comes out.

use std::fs::File;
use std::io;
use std::path::PathBuf;
use std::sync::Arc;
use std::time::Duration;

use bytes::Bytes;
use http::StatusCode;
use tokio::net::UnixStream;
use tokio::sync::{mpsc, oneshot};

use super::link::{Frame, Inbox};
use super::messages::{RequestHead, Requests, ToFront, ToPages};
use super::queue::QueuedRequest;
use super::turns::Turns;
use super::waiting_room::WaitingRoom;
use crate::log;
use crate::server::http::reply::{Content, EventStream, Piece, Reply, plain_reply};
use crate::wire::Payload;
use crate::wire::body::CHUNK;

/// What a page process tells the front besides its responses.
pub enum Notice {
    TimedOut,
    Sources(Vec<PathBuf>),
}

pub struct ProcessChannel<'a> {
    socket: UnixStream,
    inbox: Inbox,
    room: &'a WaitingRoom,
    report: &'a (dyn Fn(Notice) + Send + Sync),
    pub turns: Arc<Turns>,
    /// The number of the next request that is handed over.
    next_turn: u32,
    pub is_retiring: bool,
}

impl<'a> ProcessChannel<'a> {
    pub fn new(
        socket: UnixStream,
        turns: Turns,
        room: &'a WaitingRoom,
        report: &'a (dyn Fn(Notice) + Send + Sync),
    ) -> Self {
        Self {
            socket,
            inbox: Inbox::new(),
            room,
            report,
            turns: Arc::new(turns),
            next_turn: 0,
            is_retiring: false,
        }
    }

    /// Sends the process its assignment, and returns when it is ready for a request.
    pub async fn assign(&mut self, assignment: &[u8], turns: File) -> io::Result<()> {
        Frame::new(&ToPages::Assignment, assignment, Some(&turns))?.send(&self.socket).await?;
        while !matches!(self.listen().await?, (ToFront::Free, _)) {}
        Ok(())
    }

    /// The next message, after noting what may be said at any time.
    pub async fn listen(&mut self) -> io::Result<(ToFront, Bytes)> {
        let (mut message, data) = self.inbox.receive(&self.socket).await?;
        match &mut message {
            ToFront::Retiring => self.is_retiring = true,
            ToFront::TimedOut => (self.report)(Notice::TimedOut),
            ToFront::Sources(files) => (self.report)(Notice::Sources(std::mem::take(files))),
            _ => {}
        }
        Ok((message, data))
    }

    /// Sends the process a batch of requests. Only the first may have its body in a file.
    pub async fn hand_over(&mut self, requests: &[QueuedRequest]) -> io::Result<()> {
        let [first, others @ ..] = requests else { return Ok(()) };
        let (bytes, file) = first.body.parts();
        let with_body = |other: &QueuedRequest| {
            (RequestHead::of(&other.incoming, None), Bytes::copy_from_slice(other.body.parts().0))
        };
        let batch = Requests {
            turn: self.next_turn,
            first: RequestHead::of(&first.incoming, file.map(|_| first.body.len())),
            others: others.iter().map(with_body).collect(),
        };
        self.turns.offer(self.next_turn, requests.len() as u32);
        self.next_turn = self.next_turn.wrapping_add(requests.len() as u32);
        Frame::new(&ToPages::Requests(Box::new(batch)), bytes, file)?.send(&self.socket).await
    }

    /// Passes the response on, and returns when the process is free. `patience` is for the client.
    pub async fn relay(
        &mut self,
        reply: &mut Option<oneshot::Sender<Reply>>,
        patience: Duration,
        on_event_stream: impl Fn(),
    ) -> io::Result<()> {
        let mut stream: Option<mpsc::Sender<Piece>> = None;
        let (mut places, mut stream_places) = (Vec::new(), None);
        loop {
            // The process ends soon, also if its page is waiting for the next event.
            if let Some(sender) = stream.take_if(|_| self.is_retiring && stream_places.is_some()) {
                tokio::spawn(async move { sender.send(None).await });
            }
            let (message, data) = self.listen().await?;
            let (head, content) = match message {
                ToFront::Free => return Ok(()),
                ToFront::Whole(head) => (head, Content::Whole(data)),
                ToFront::File(head, range) => match self.inbox.file() {
                    Ok(file) => (head, Payload::File(file, range).into()),
                    Err(_) => {
                        log::error("503: the front has no descriptor left for a download");
                        let refusal = plain_reply(StatusCode::SERVICE_UNAVAILABLE);
                        reply.take().map(|reply| reply.send(refusal));
                        continue;
                    }
                },
                ToFront::Start(head) => {
                    let (sender, content) = Content::stream(None);
                    stream = Some(sender);
                    (head, content)
                }
                ToFront::Piece => {
                    self.answer(forward(stream.as_ref(), data, patience).await.is_some()).await?;
                    continue;
                }
                ToFront::End { is_complete } => {
                    if let Some(sender) = stream.take().filter(|_| is_complete) {
                        tokio::spawn(async move { sender.send(None).await });
                    }
                    continue;
                }
                ToFront::MayWait => {
                    let place = self.room.enter().await;
                    self.answer(place.is_some()).await?;
                    places.extend(place);
                    continue;
                }
                ToFront::MayStream => {
                    if stream_places.is_none() {
                        stream_places =
                            self.room.enter_for_stream().await.inspect(|_| on_event_stream());
                    }
                    self.answer(stream_places.is_some()).await?;
                    continue;
                }
                ToFront::Resumed => {
                    drop(places.pop());
                    continue;
                }
                ToFront::Retiring | ToFront::TimedOut | ToFront::Sources(_) => continue,
            };
            let mut response = head.with_body(content).map_err(io::Error::other)?;
            if stream_places.is_some() && stream.is_some() {
                response.extensions_mut().insert(EventStream);
            }
            reply.take().map(|reply| reply.send(response));
        }
    }

    async fn answer(&self, is_yes: bool) -> io::Result<()> {
        Frame::of(&ToPages::Answer(is_yes))?.send(&self.socket).await
    }
}

/// Nobody is left to take the responses, so no more may be started.
impl Drop for ProcessChannel<'_> {
    fn drop(&mut self) {
        self.turns.withdraw(u32::MAX);
    }
}

async fn forward(
    stream: Option<&mpsc::Sender<Piece>>,
    mut bytes: Bytes,
    patience: Duration,
) -> Option<()> {
    while !bytes.is_empty() {
        stream?.send_timeout(Some(bytes.split_to(bytes.len().min(CHUNK))), patience).await.ok()?;
    }
    Some(())
}
