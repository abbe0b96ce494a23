//! A request's passage from the I/O thread to a Python thread, and its response's way back.

use std::io;
use std::sync::Arc;
use std::time::Duration;

use bytes::Bytes;
use http::{Response, StatusCode};
use parking_lot::Mutex;
use pyo3::prelude::*;
use tokio::sync::mpsc::error::TrySendError;
use tokio::sync::{mpsc, oneshot};

use crate::runtime::{App, serve};
use crate::server::http::reply::{Content, EventStream, Piece, Reply, plain_reply};
use crate::server::http::upload::Pending;
use crate::server::timeout::slot::{Abortable, Deadline, RequestSlot};
use crate::site::Route;
use crate::wire::body::{CHUNK, Spool};
use crate::wire::{Client, Incoming, Payload};

/// What a call needs of the worker that it runs in.
pub struct Host {
    pub runtime: tokio::runtime::Handle,
    pub stand_aside: Box<StandAside>,
    pub replies: ReplySender,
}

/// Takes replies to the I/O thread. Waking a task from outside costs a system call, so one task is
/// woken for all the replies that are ready, and it wakes theirs.
pub struct ReplySender(mpsc::UnboundedSender<(oneshot::Sender<Reply>, Reply)>);

impl ReplySender {
    pub fn start() -> Self {
        let (sender, mut replies) = mpsc::unbounded_channel::<(oneshot::Sender<Reply>, Reply)>();
        tokio::spawn(async move {
            while let Some((waiting, reply)) = replies.recv().await {
                let _ = waiting.send(reply);
            }
        });
        Self(sender)
    }
}

/// Runs something that waits, with the thread's place given to another. False if too many wait.
type StandAside = dyn Fn(&mut dyn FnMut()) -> bool + Send + Sync;

pub struct Job {
    pub call: Arc<Call>,
    incoming: Box<Incoming>,
    route: Arc<Route>,
}

pub struct Call {
    host: Arc<Host>,
    app: Arc<Py<App>>,
    deadline: Deadline,
    upload: Mutex<Pending>,
    outlet: Mutex<Outlet>,
}

#[derive(Default)]
enum Outlet {
    Waiting(oneshot::Sender<Reply>),
    Streaming(mpsc::Sender<Piece>),
    #[default]
    Closed,
}

impl Job {
    /// Makes the call for a request. Also returns where the response will arrive.
    pub fn new(
        app: Arc<Py<App>>,
        incoming: Box<Incoming>,
        route: Arc<Route>,
        upload: Pending,
        host: Arc<Host>,
    ) -> (Self, oneshot::Receiver<Reply>) {
        let (sender, reply) = oneshot::channel();
        let call = Arc::new(Call {
            host,
            app,
            deadline: Deadline::of(&incoming),
            upload: Mutex::new(upload),
            outlet: Mutex::new(Outlet::Waiting(sender)),
        });
        (Self { call, incoming, route }, reply)
    }

    pub fn run(self, py: Python, slot: &RequestSlot) {
        let Self { call, incoming, route } = self;
        let limit = call.app.get().site.settings.limits.page_timeout.0;
        slot.run(py, call.clone(), limit, || {
            serve(call.app.bind(py), *incoming, route, call.clone())
        });
    }
}

impl Abortable for Call {
    fn deadline(&self) -> &Deadline {
        &self.deadline
    }

    fn answer_instead(&self, status: StatusCode) {
        self.reply(plain_reply(status), Outlet::Closed);
    }
}

impl Call {
    fn reply(&self, reply: Reply, next: Outlet) -> bool {
        let mut outlet = self.outlet.lock();
        let Outlet::Waiting(sender) = std::mem::take(&mut *outlet) else { return false };
        *outlet = next;
        drop(outlet);
        !sender.is_closed() && self.host.replies.0.send((sender, reply)).is_ok()
    }

    /// Waits for the I/O thread, without counting against the pool or the page's time.
    fn await_io<T>(&self, future: impl Future<Output = T>) -> Option<T> {
        let (mut future, mut result) = (std::pin::pin!(future), None);
        self.wait(&mut || result = Some(self.host.runtime.block_on(&mut future)));
        result
    }

    fn patience(&self) -> Duration {
        self.app.get().site.settings.limits.idle_timeout.0
    }
}

impl Client for Call {
    fn body(&self) -> Result<Spool, StatusCode> {
        let mut upload = std::mem::take(&mut *self.upload.lock());
        if !upload.is_complete() {
            self.await_io(upload.fetch()).unwrap_or(Err(StatusCode::SERVICE_UNAVAILABLE))?;
        }
        Ok(upload.spool)
    }

    fn respond(&self, response: Response<Payload>) {
        let _inside =
            matches!(response.body(), Payload::File(..)).then(|| self.host.runtime.enter());
        self.reply(response.map(Content::from), Outlet::Closed);
    }

    fn start(&self, mut head: Response<()>) -> io::Result<()> {
        if self.deadline.is_event_stream() {
            head.extensions_mut().insert(EventStream);
        }
        let (sender, content) = Content::stream(None);
        if self.reply(head.map(|()| content), Outlet::Streaming(sender)) {
            Ok(())
        } else {
            Err(io::ErrorKind::BrokenPipe.into())
        }
    }

    fn send(&self, mut bytes: Bytes) -> io::Result<()> {
        let sender = match &*self.outlet.lock() {
            Outlet::Streaming(sender) => sender.clone(),
            _ => return Err(io::ErrorKind::BrokenPipe.into()),
        };
        while !bytes.is_empty() {
            match sender.try_send(Some(bytes.split_to(bytes.len().min(CHUNK)))) {
                Ok(()) => {}
                Err(TrySendError::Closed(_)) => return Err(io::ErrorKind::BrokenPipe.into()),
                Err(TrySendError::Full(piece)) => {
                    let sent = self.await_io(sender.send_timeout(piece, self.patience()));
                    sent.and_then(Result::ok).ok_or(io::ErrorKind::TimedOut)?;
                }
            }
        }
        Ok(())
    }

    fn end(&self, complete: bool) {
        if let Outlet::Streaming(sender) = std::mem::take(&mut *self.outlet.lock())
            && complete
        {
            self.host.runtime.spawn(async move { sender.send(None).await });
        }
    }

    fn set_time_limit(&self, limit: Duration) {
        self.deadline.set_limit(limit);
    }

    fn stream_events(&self, send_all: &mut dyn FnMut()) -> bool {
        self.deadline.as_event_stream(|| self.wait(send_all))
    }

    fn wait(&self, waiting: &mut dyn FnMut()) -> bool {
        !self.deadline.has_timed_out() && self.deadline.paused(|| (self.host.stand_aside)(waiting))
    }
}
