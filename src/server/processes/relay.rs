//! A page process's way to its client, through the front.

use std::io;
use std::os::unix::net::UnixStream;
use std::sync::Arc;
use std::time::Duration;

use bytes::Bytes;
use http::{Response, StatusCode};
use parking_lot::Mutex;

use super::link::{Frame, Inbox};
use super::messages::{ResponseHead, ToFront, ToPages};
use crate::server::timeout::slot::{Abortable, Deadline};
use crate::wire::body::Spool;
use crate::wire::{Client, Payload, plain_response};

/// The socket to the front, which the watchdog and a page's own threads use too.
pub struct Uplink {
    pub socket: UnixStream,
    /// Held from a question to its answer.
    pub inbox: Mutex<Inbox>,
    /// Held while sending. A `Free` waits here to go with the next frame, which saves a call.
    owes_free: Mutex<bool>,
}

impl Uplink {
    pub fn new(socket: UnixStream) -> Self {
        Self { socket, inbox: Mutex::new(Inbox::new()), owes_free: Mutex::new(false) }
    }

    fn send(&self, frame: Frame) -> io::Result<()> {
        let mut owes_free = self.owes_free.lock();
        match std::mem::take(&mut *owes_free) {
            true => frame.after(&ToFront::Free)?.send_blocking(&self.socket),
            false => frame.send_blocking(&self.socket),
        }
    }

    /// Sends the `Free` that is owed, if one is.
    pub fn catch_up(&self) -> io::Result<()> {
        let mut owes_free = self.owes_free.lock();
        match std::mem::take(&mut *owes_free) {
            true => Frame::of(&ToFront::Free)?.send_blocking(&self.socket),
            false => Ok(()),
        }
    }

    pub fn tell(&self, message: &ToFront) -> io::Result<()> {
        self.send(Frame::of(message)?)
    }
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum Stage {
    Unanswered,
    Streaming,
    Answered,
    /// The front has moved on, so nothing more may be said about this request.
    Over,
}

pub struct Relay {
    uplink: Arc<Uplink>,
    deadline: Deadline,
    body: Mutex<Spool>,
    stage: Mutex<Stage>,
}

impl Relay {
    pub fn new(uplink: Arc<Uplink>, deadline: Deadline, body: Spool) -> Self {
        Self { uplink, deadline, body: Mutex::new(body), stage: Mutex::new(Stage::Unanswered) }
    }

    /// Ends the request. The front hears of that with the next frame, or at [`Uplink::catch_up`].
    pub fn finish(&self) -> io::Result<()> {
        *self.stage.lock() = Stage::Over;
        self.uplink.catch_up()?;
        *self.uplink.owes_free.lock() = true;
        Ok(())
    }

    /// Sends a frame if the response is at `stage`, which then becomes `next`.
    fn advance(&self, stage: Stage, next: Stage, frame: io::Result<Frame>) -> io::Result<()> {
        let mut current = self.stage.lock();
        if *current != stage {
            return Err(io::ErrorKind::BrokenPipe.into());
        }
        *current = next;
        self.uplink.send(frame?)
    }

    fn tell_unless_over(&self, message: &ToFront) -> io::Result<()> {
        let stage = self.stage.lock();
        if *stage == Stage::Over {
            Err(io::ErrorKind::BrokenPipe.into())
        } else {
            self.uplink.tell(message)
        }
    }

    fn ask(&self, question: impl FnOnce() -> io::Result<()>) -> io::Result<bool> {
        let mut inbox = self.uplink.inbox.lock();
        question()?;
        match inbox.receive_blocking(&self.uplink.socket)? {
            (ToPages::Answer(is_yes), _) => Ok(is_yes),
            _ => Err(io::Error::other("the front did not answer")),
        }
    }
}

impl Abortable for Relay {
    fn deadline(&self) -> &Deadline {
        &self.deadline
    }

    fn answer_instead(&self, status: StatusCode) {
        self.respond(plain_response(status));
        self.end(false);
    }
}

impl Client for Relay {
    fn body(&self) -> Result<Spool, StatusCode> {
        Ok(std::mem::take(&mut *self.body.lock()))
    }

    fn respond(&self, response: Response<Payload>) {
        let head = ResponseHead::of(&response);
        let frame = match response.body() {
            Payload::Bytes(bytes) => Frame::new(&ToFront::Whole(head), bytes, None),
            Payload::File(file, range) => {
                Frame::new(&ToFront::File(head, range.clone()), &[], Some(file))
            }
        };
        let _ = self.advance(Stage::Unanswered, Stage::Answered, frame);
    }

    fn start(&self, head: Response<()>) -> io::Result<()> {
        let frame = Frame::of(&ToFront::Start(ResponseHead::of(&head)));
        self.advance(Stage::Unanswered, Stage::Streaming, frame)
    }

    fn send(&self, piece: Bytes) -> io::Result<()> {
        let frame = Frame::new(&ToFront::Piece, &piece, None);
        let question = || self.advance(Stage::Streaming, Stage::Streaming, frame);
        let was_taken = self.deadline.paused(|| self.ask(question))?;
        if was_taken { Ok(()) } else { Err(io::ErrorKind::BrokenPipe.into()) }
    }

    fn end(&self, is_complete: bool) {
        let frame = Frame::of(&ToFront::End { is_complete });
        let _ = self.advance(Stage::Streaming, Stage::Answered, frame);
    }

    fn set_time_limit(&self, limit: Duration) {
        self.deadline.set_limit(limit);
    }

    fn wait(&self, waiting: &mut dyn FnMut()) -> bool {
        self.deadline.paused(|| {
            let may_wait = !self.deadline.has_timed_out()
                && self.ask(|| self.tell_unless_over(&ToFront::MayWait)).unwrap_or(false);
            if may_wait {
                waiting();
                let _ = self.tell_unless_over(&ToFront::Resumed);
            }
            may_wait
        })
    }

    fn stream_events(&self, send_all: &mut dyn FnMut()) -> bool {
        self.deadline.paused(|| {
            let may_stream = !self.deadline.has_timed_out()
                && self.ask(|| self.tell_unless_over(&ToFront::MayStream)).unwrap_or(false);
            if may_stream {
                self.deadline.as_event_stream(send_all);
            }
            may_stream
        })
    }

    fn wait_regardless(&self, waiting: &mut dyn FnMut()) {
        self.deadline.paused(waiting);
    }
}
