//! Starts page processes as they are needed, gives them requests, and lets them go.

use std::fs::File;
use std::hash::{BuildHasher, RandomState};
use std::io;
use std::os::fd::OwnedFd;
use std::sync::Arc;
use std::time::{Duration, Instant};

use http::header::COOKIE;
use parking_lot::Mutex;
use tokio::process::{Child, Command};
use tokio::sync::{Notify, oneshot, watch};
use tokio::time::{sleep, timeout};

use super::batch::Batches;
use super::channel::{Notice, ProcessChannel};
use super::queue::{Bounds, Queue, QueuedRequest, STALL};
use super::turns::Turns;
use super::waiting_room::WaitingRoom;
use crate::log;
use crate::server::Error;
use crate::server::control::{Assignment, START_TIMEOUT};
use crate::server::dev::reload::Development;
use crate::server::http::reply::Reply;
use crate::server::interpreter::FLUSH_TIME;
use crate::server::metrics::Metrics;
use crate::site::{Route, Settings, Site};
use crate::wire::Incoming;
use crate::wire::body::Spool;
use crate::wire::header::{cookie_values, joined};

/// How long a process above `workers` may be idle.
const IDLE_LIFE: Duration = Duration::from_secs(5);
const PAUSE_AFTER_FAILED_START: Duration = Duration::from_secs(1);

pub struct ProcessPool {
    assignment: Assignment,
    queue: Mutex<Queue>,
    room: WaitingRoom,
    metrics: Arc<Metrics>,
    dev: Option<Arc<Development>>,
    hasher: RandomState,
    /// Something has changed that may call for another process.
    changed: Notify,
    next_start: Mutex<Instant>,
    /// Every process has a receiver for as long as it lives.
    closing: watch::Sender<bool>,
}

/// Why a page process takes no more requests.
enum Exit {
    Spare,
    Retired,
    Broken(io::Error),
}

impl ProcessPool {
    /// Starts the process pool, and returns when the first `workers` processes are ready.
    pub async fn start(
        assignment: &Assignment,
        metrics: Arc<Metrics>,
        dev: Option<Arc<Development>>,
    ) -> Result<Arc<Self>, Error> {
        let server = &assignment.settings.server;
        let most = usize::from(server.max_workers.get());
        let least = server.wanted_workers(dev.is_some()).min(most);
        let bounds = Bounds { least, most, queue: server.queue as usize };
        let pool = Arc::new(Self {
            // Only the first may refuse a reload: later there are no old workers to fall back on.
            assignment: Assignment { is_reload: false, ..assignment.clone() },
            queue: Mutex::new(Queue::new(bounds)),
            room: WaitingRoom::new(bounds),
            metrics,
            dev,
            hasher: RandomState::new(),
            changed: Notify::new(),
            next_start: Mutex::new(Instant::now()),
            closing: watch::Sender::new(false),
        });
        for started in (0..least).map(|_| pool.launch(assignment)).collect::<Vec<_>>() {
            started.await.map_err(|_| "a page process ended before it could serve")?;
        }
        tokio::spawn(pool.clone().manage());
        Ok(pool)
    }

    pub fn submit(
        &self,
        site: &Site,
        route: &Route,
        incoming: Incoming,
        body: Spool,
    ) -> oneshot::Receiver<Reply> {
        let session = joined(&incoming.head.headers, &COOKIE).and_then(|cookies| {
            let name = site.rules(&route.locations).session_cookie_name();
            cookie_values(&cookies, name).next().map(|(_, value)| self.hasher.hash_one(value))
        });
        let (reply, receiver) = oneshot::channel();
        let mut queue = self.queue.lock();
        let had_requests = queue.has_requests();
        queue.admit(QueuedRequest {
            incoming,
            body,
            reply: Some(reply),
            failed_starts: 0,
            session,
            queued: Instant::now(),
        });
        if queue.has_requests() && !had_requests {
            self.changed.notify_one();
        }
        receiver
    }

    pub fn has_work(&self) -> bool {
        self.queue.lock().has_work()
    }

    pub fn has_event_streams(&self) -> bool {
        self.queue.lock().streams > 0
    }

    /// Lets every process go, and returns when all have ended.
    pub async fn close(&self) {
        self.closing.send_replace(true);
        self.queue.lock().refuse_queued();
        self.closing.closed().await;
    }

    async fn manage(self: Arc<Self>) {
        let at_once = 2 * std::thread::available_parallelism().map_or(1, usize::from);
        while !*self.closing.borrow() {
            let (shortage, has_requests) = {
                let mut queue = self.queue.lock();
                queue.expire(self.assignment.settings.sessions.lock_wait.0);
                (queue.shortage(at_once), queue.has_requests())
            };
            if Instant::now() >= *self.next_start.lock() {
                (0..shortage).for_each(|_| drop(self.launch(&self.assignment)));
            }
            if has_requests || shortage > 0 {
                sleep(STALL).await
            } else {
                self.changed.notified().await
            }
        }
    }

    /// Starts a process. The result is sent once it is ready, and dropped if it never is.
    fn launch(self: &Arc<Self>, assignment: &Assignment) -> oneshot::Receiver<()> {
        let (ready, readiness) = oneshot::channel();
        self.queue.lock().starting += 1;
        let (pool, assignment) = (self.clone(), assignment.clone());
        let closing = self.closing.subscribe();
        tokio::spawn(async move {
            match Turns::create().and_then(|turns| Ok((turns, spawn(&assignment)?))) {
                Ok((turns, (child, socket))) => {
                    pool.keep(child, socket, turns, &assignment, ready, closing).await
                }
                Err(error) => pool.fail_to_start(&error),
            }
        });
        readiness
    }

    fn fail_to_start(&self, cause: &dyn std::fmt::Display) {
        log::error(format_args!("cannot start a page process: {cause}"));
        *self.next_start.lock() = Instant::now() + PAUSE_AFTER_FAILED_START;
        let mut queue = self.queue.lock();
        queue.starting -= 1;
        if queue.serving + queue.starting == 0 {
            queue.refuse_queued();
        }
        self.changed.notify_one();
    }

    /// One process, from its start to its end.
    async fn keep(
        &self,
        mut child: Child,
        socket: tokio::net::UnixStream,
        (turns, turns_file): (Turns, File),
        assignment: &Assignment,
        ready: oneshot::Sender<()>,
        mut closing: watch::Receiver<bool>,
    ) {
        let pid = child.id().unwrap_or_default();
        let report = |notice| self.take_note(notice);
        let mut channel = ProcessChannel::new(socket, turns, &self.room, &report);
        let life = async {
            let json = serde_json::to_vec(assignment)?;
            timeout(START_TIMEOUT, channel.assign(&json, turns_file)).await??;
            self.count(|queue| {
                (queue.starting, queue.serving) = (queue.starting - 1, queue.serving + 1)
            });
            let _ = ready.send(());
            let exit = self.serve_with(pid, &mut channel).await;
            self.count(|queue| queue.serving -= 1);
            io::Result::Ok(exit)
        };
        let exit = tokio::select! {
            exit = life => exit,
            _ = closing.wait_for(|is_closing| *is_closing) => Ok(Exit::Spare),
        };
        // Closing its socket is what tells a process to leave.
        drop(channel);
        if matches!(exit, Ok(Exit::Retired | Exit::Broken(_))) {
            self.metrics.count_replacement();
        }
        let time_to_leave = assignment.settings.server.grace.0 + 2 * FLUSH_TIME;
        let time_to_leave = if exit.is_ok() { time_to_leave } else { FLUSH_TIME };
        if timeout(time_to_leave, child.wait()).await.is_err() {
            let _ = child.start_kill();
        }
        let status = child.wait().await.map_or("status unknown".into(), |it| it.to_string());
        match exit {
            Err(_) => self.fail_to_start(&format_args!("process {pid} ended ({status})")),
            Ok(Exit::Broken(cause)) if cause.kind() == io::ErrorKind::Other => {
                log::error(format_args!("worker {pid} failed ({cause}); starting another"));
            }
            Ok(Exit::Broken(_)) => {
                log::error(format_args!("worker {pid} ended ({status}); starting another"));
            }
            Ok(_) => {}
        }
    }

    fn count(&self, change: impl FnOnce(&mut Queue)) {
        let mut queue = self.queue.lock();
        change(&mut queue);
        self.metrics.set_workers(queue.serving);
        self.changed.notify_one();
    }

    fn take_note(&self, notice: Notice) {
        match notice {
            Notice::TimedOut => self.metrics.count_timeout(),
            Notice::Sources(files) => self.dev.iter().for_each(|dev| dev.note_sources(&files)),
        }
    }

    async fn serve_with(&self, pid: u32, channel: &mut ProcessChannel<'_>) -> Exit {
        let Settings { server, limits, .. } = &self.assignment.settings;
        let mut left = server.max_requests.map_or(u64::MAX, |most| most.get());
        let mut batches = Batches {
            queue: &self.queue,
            returned: &self.changed,
            patience: limits.idle_timeout.0,
            start_limit: limits.page_timeout.0,
            pace: Duration::MAX,
        };
        while left > 0 {
            let served = match self.next_request(pid, channel).await {
                Ok(request) => batches.serve(request, left, channel).await,
                Err(exit) => return exit,
            };
            match served {
                Ok(count) => left -= count,
                Err(error) => {
                    self.queue.lock().assign();
                    return if channel.is_retiring { Exit::Retired } else { Exit::Broken(error) };
                }
            }
            if channel.is_retiring {
                self.queue.lock().assign();
                return Exit::Retired;
            }
        }
        self.queue.lock().assign();
        log::notice(format_args!("worker {pid} is being replaced: it has reached `max_requests`"));
        Exit::Retired
    }

    async fn next_request(
        &self,
        pid: u32,
        channel: &mut ProcessChannel<'_>,
    ) -> Result<QueuedRequest, Exit> {
        let mut offer = {
            let mut queue = self.queue.lock();
            if let Some(request) = queue.take() {
                // The request that has just ended may have held back more than one.
                queue.assign();
                return Ok(request);
            }
            queue.park(pid)
        };
        let exit = loop {
            tokio::select! {
                biased;
                request = &mut offer => return request.map_err(|_| Exit::Spare),
                heard = channel.listen() => match heard {
                    Err(error) => break Exit::Broken(error),
                    Ok(_) if channel.is_retiring => break Exit::Retired,
                    Ok(_) => {}
                },
                () = sleep(IDLE_LIFE) => {
                    let queue = self.queue.lock();
                    if queue.serving > queue.bounds.least {
                        break Exit::Spare;
                    }
                }
            }
        };
        self.queue.lock().unpark(pid);
        Err(exit)
    }
}

fn spawn(assignment: &Assignment) -> io::Result<(Child, tokio::net::UnixStream)> {
    let (ours, theirs) = std::os::unix::net::UnixStream::pair()?;
    ours.set_nonblocking(true)?;
    let mut command = Command::new(&assignment.python);
    command.args(["-P", "-m", "pspages", "pages"]).stdin(OwnedFd::from(theirs));
    Ok((command.spawn()?, tokio::net::UnixStream::from_std(ours)?))
}
