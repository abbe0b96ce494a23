//! A request's passage from the I/O thread to a Python thread, and its response's way back.

use std::io;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::{Duration, Instant};

use bytes::Bytes;
use http::{Response, StatusCode, Uri};
use parking_lot::Mutex;
use pyo3::prelude::*;
use tokio::sync::mpsc::error::TrySendError;
use tokio::sync::{mpsc, oneshot};

use super::response_body::{Content, Piece};
use super::service::refuse;
use super::upload::Pending;
use super::worker::Worker;
use crate::runtime::body::{CHUNK, Spool};
use crate::runtime::{App, Client, Incoming, Payload, serve};
use crate::session::Locks;
use crate::site::Route;

pub type Reply = Response<Content>;

pub struct Job {
    pub call: Arc<Call>,
    incoming: Incoming,
    route: Arc<Route>,
}

pub struct Call {
    worker: Arc<Worker>,
    app: Arc<Py<App>>,
    pub request_line: (http::Method, Uri),
    locks: Arc<Locks>,
    upload: Mutex<Pending>,
    outlet: Mutex<Outlet>,
    /// When its time is up. `None` while it waits for others, which does not count.
    deadline: Mutex<Option<Instant>>,
    pub timed_out: AtomicBool,
}

#[derive(Default)]
enum Outlet {
    Waiting(oneshot::Sender<Reply>),
    Streaming(mpsc::Sender<Piece>),
    #[default]
    Closed,
}

pub async fn submit(
    worker: &Arc<Worker>,
    app: Arc<Py<App>>,
    incoming: Incoming,
    route: Arc<Route>,
    upload: Pending,
) -> Reply {
    let (sender, reply) = oneshot::channel();
    let call = Arc::new(Call {
        worker: worker.clone(),
        app,
        request_line: (incoming.head.method.clone(), incoming.head.uri.clone()),
        locks: incoming.locks.clone(),
        upload: Mutex::new(upload),
        outlet: Mutex::new(Outlet::Waiting(sender)),
        deadline: Mutex::new(None),
        timed_out: AtomicBool::new(false),
    });
    match worker.pool.submit(Job { call, incoming, route }) {
        None => return refuse(StatusCode::SERVICE_UNAVAILABLE),
        Some(count) if worker.settings.max_requests.is_some_and(|most| count >= most.get()) => {
            worker.retire("it has reached `max_requests`")
        }
        Some(_) => {}
    }
    reply.await.unwrap_or_else(|_| refuse(StatusCode::INTERNAL_SERVER_ERROR))
}

impl Job {
    pub fn run(self, py: Python) {
        let Self { call, incoming, route } = self;
        *call.deadline.lock() =
            Some(Instant::now() + call.app.get().site.settings.limits.page_timeout.0);
        let served = std::panic::catch_unwind(std::panic::AssertUnwindSafe(|| {
            serve(call.app.bind(py), incoming, route, call.clone())
        }));
        *call.deadline.lock() = None;
        if served.is_err() {
            call.abandon(StatusCode::INTERNAL_SERVER_ERROR);
        }
    }
}

impl Call {
    pub fn is_overdue(&self) -> bool {
        self.deadline.lock().is_some_and(|deadline| deadline < Instant::now())
    }

    /// Answers in the page's place and frees its session, whatever the page goes on to do.
    pub fn abandon(&self, status: StatusCode) {
        self.locks.revoke();
        self.reply(refuse(status), Outlet::Closed);
    }

    fn reply(&self, reply: Reply, next: Outlet) -> bool {
        let mut outlet = self.outlet.lock();
        let Outlet::Waiting(sender) = std::mem::take(&mut *outlet) else { return false };
        *outlet = next;
        drop(outlet);
        sender.send(reply).is_ok()
    }

    /// Waits for the I/O thread, without counting against the pool or the page's time.
    fn await_io<T>(&self, future: impl Future<Output = T>) -> Option<T> {
        let (mut future, mut result) = (std::pin::pin!(future), None);
        self.wait(&mut || result = Some(self.worker.runtime.block_on(&mut future)));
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
            matches!(response.body(), Payload::File(..)).then(|| self.worker.runtime.enter());
        self.reply(response.map(Content::from), Outlet::Closed);
    }

    fn start(&self, head: Response<()>) -> io::Result<()> {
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
            self.worker.runtime.spawn(async move { sender.send(None).await });
        }
    }

    fn wait(&self, waiting: &mut dyn FnMut()) -> bool {
        let (paused, deadline) = (Instant::now(), self.deadline.lock().take());
        let has_run =
            !self.timed_out.load(Ordering::Relaxed) && self.worker.pool.stand_aside(waiting);
        *self.deadline.lock() = deadline.map(|deadline| deadline + paused.elapsed());
        has_run
    }
}
