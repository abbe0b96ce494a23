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
use super::channel::{Conversation, News, WaitingRoom};
use super::queue::{Board, Bounds, STALL, Ticket};
use super::turns::Turns;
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

pub struct Fleet {
    assignment: Assignment,
    board: Mutex<Board>,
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
enum Departure {
    Spare,
    Retired,
    Broken(io::Error),
}

impl Fleet {
    /// Returns when the first `workers` processes are ready.
    pub async fn start(
        assignment: &Assignment,
        metrics: Arc<Metrics>,
        dev: Option<Arc<Development>>,
    ) -> Result<Arc<Self>, Error> {
        let server = &assignment.settings.server;
        let most = usize::from(server.max_workers.get());
        let least = server.wanted_workers(dev.is_some()).min(most);
        let bounds = Bounds { least, most, queue: server.queue as usize };
        let fleet = Arc::new(Self {
            // Only the first may refuse a reload: later there are no old workers to fall back on.
            assignment: Assignment { is_reload: false, ..assignment.clone() },
            board: Mutex::new(Board::new(bounds)),
            room: WaitingRoom::new(bounds.for_waiting()),
            metrics,
            dev,
            hasher: RandomState::new(),
            changed: Notify::new(),
            next_start: Mutex::new(Instant::now()),
            closing: watch::Sender::new(false),
        });
        for started in (0..least).map(|_| fleet.launch(assignment)).collect::<Vec<_>>() {
            started.await.map_err(|_| "a page process ended before it could serve")?;
        }
        tokio::spawn(fleet.clone().manage());
        Ok(fleet)
    }

    pub fn submit(
        &self,
        site: &Site,
        route: &Route,
        incoming: Incoming,
        body: Spool,
    ) -> oneshot::Receiver<Reply> {
        let visitor = joined(&incoming.head.headers, &COOKIE).and_then(|cookies| {
            let name = site.rules(&route.locations).session_cookie_name();
            cookie_values(&cookies, name).next().map(|(_, value)| self.hasher.hash_one(value))
        });
        let (reply, receiver) = oneshot::channel();
        let mut board = self.board.lock();
        let had_queue = board.has_queue();
        board.admit(Ticket { incoming, body, reply, visitor, queued: Instant::now() });
        if board.has_queue() && !had_queue {
            self.changed.notify_one();
        }
        receiver
    }

    pub fn has_work(&self) -> bool {
        self.board.lock().has_work()
    }

    /// Lets every process go, and returns when all have ended.
    pub async fn close(&self) {
        self.closing.send_replace(true);
        self.board.lock().refuse_queued();
        self.closing.closed().await;
    }

    async fn manage(self: Arc<Self>) {
        let at_once = 2 * std::thread::available_parallelism().map_or(1, usize::from);
        while !*self.closing.borrow() {
            let (shortage, has_queue) = {
                let mut board = self.board.lock();
                board.expire(self.assignment.settings.sessions.lock_wait.0);
                (board.shortage(at_once), board.has_queue())
            };
            if Instant::now() >= *self.next_start.lock() {
                (0..shortage).for_each(|_| drop(self.launch(&self.assignment)));
            }
            if has_queue || shortage > 0 {
                sleep(STALL).await
            } else {
                self.changed.notified().await
            }
        }
    }

    /// The result is sent once the process is ready, and dropped if it never is.
    fn launch(self: &Arc<Self>, assignment: &Assignment) -> oneshot::Receiver<()> {
        let (ready, readiness) = oneshot::channel();
        self.board.lock().starting += 1;
        let (fleet, assignment) = (self.clone(), assignment.clone());
        let closing = self.closing.subscribe();
        tokio::spawn(async move {
            match Turns::create().and_then(|turns| Ok((turns, spawn(&assignment)?))) {
                Ok((turns, (child, socket))) => {
                    fleet.keep(child, socket, turns, &assignment, ready, closing).await
                }
                Err(error) => fleet.fail_to_start(&error),
            }
        });
        readiness
    }

    fn fail_to_start(&self, cause: &dyn std::fmt::Display) {
        log::error(format_args!("cannot start a page process: {cause}"));
        *self.next_start.lock() = Instant::now() + PAUSE_AFTER_FAILED_START;
        let mut board = self.board.lock();
        board.starting -= 1;
        if board.serving + board.starting == 0 {
            board.refuse_queued();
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
        let report = |news| self.take_note(news);
        let mut conversation = Conversation::new(socket, turns, &self.room, &report);
        let life = async {
            let json = serde_json::to_vec(assignment)?;
            timeout(START_TIMEOUT, conversation.assign(&json, turns_file)).await??;
            self.count(|board| {
                (board.starting, board.serving) = (board.starting - 1, board.serving + 1)
            });
            let _ = ready.send(());
            let departure = self.employ(pid, &mut conversation).await;
            self.count(|board| board.serving -= 1);
            io::Result::Ok(departure)
        };
        let departure = tokio::select! {
            departure = life => departure,
            _ = closing.wait_for(|is_closing| *is_closing) => Ok(Departure::Spare),
        };
        // Closing its socket is what tells a process to leave.
        drop(conversation);
        if matches!(departure, Ok(Departure::Retired | Departure::Broken(_))) {
            self.metrics.count_replacement();
        }
        let time_to_leave = assignment.settings.server.grace.0 + 2 * FLUSH_TIME;
        let time_to_leave = if departure.is_ok() { time_to_leave } else { FLUSH_TIME };
        if timeout(time_to_leave, child.wait()).await.is_err() {
            let _ = child.start_kill();
        }
        let status = child.wait().await.map_or("status unknown".into(), |it| it.to_string());
        match departure {
            Err(_) => self.fail_to_start(&format_args!("process {pid} ended ({status})")),
            Ok(Departure::Broken(cause)) if cause.kind() == io::ErrorKind::Other => {
                log::error(format_args!("worker {pid} failed ({cause}); starting another"));
            }
            Ok(Departure::Broken(_)) => {
                log::error(format_args!("worker {pid} ended ({status}); starting another"));
            }
            Ok(_) => {}
        }
    }

    fn count(&self, change: impl FnOnce(&mut Board)) {
        let mut board = self.board.lock();
        change(&mut board);
        self.metrics.set_workers(board.serving);
        self.changed.notify_one();
    }

    fn take_note(&self, news: News) {
        match news {
            News::TimedOut => self.metrics.count_timeout(),
            News::Sources(files) => self.dev.iter().for_each(|dev| dev.note_sources(&files)),
        }
    }

    async fn employ(&self, pid: u32, conversation: &mut Conversation<'_>) -> Departure {
        let Settings { server, limits, .. } = &self.assignment.settings;
        let mut left = server.max_requests.map_or(u64::MAX, |most| most.get());
        let mut batches = Batches {
            board: &self.board,
            returned: &self.changed,
            patience: limits.idle_timeout.0,
            pace: Duration::MAX,
        };
        while left > 0 {
            let served = match self.next_ticket(pid, conversation).await {
                Ok(ticket) => batches.serve(ticket, left, conversation).await,
                Err(departure) => return departure,
            };
            match served {
                Ok(count) => left -= count,
                Err(error) => {
                    self.board.lock().assign();
                    return Departure::Broken(error);
                }
            }
            if conversation.is_retiring {
                self.board.lock().assign();
                return Departure::Retired;
            }
        }
        self.board.lock().assign();
        log::notice(format_args!("worker {pid} is being replaced: it has reached `max_requests`"));
        Departure::Retired
    }

    async fn next_ticket(
        &self,
        pid: u32,
        conversation: &mut Conversation<'_>,
    ) -> Result<Ticket, Departure> {
        let mut offer = {
            let mut board = self.board.lock();
            if let Some(ticket) = board.take() {
                // The request that has just ended may have held back more than one.
                board.assign();
                return Ok(ticket);
            }
            board.park(pid)
        };
        let departure = loop {
            tokio::select! {
                biased;
                ticket = &mut offer => return ticket.map_err(|_| Departure::Spare),
                heard = conversation.listen() => match heard {
                    Err(error) => break Departure::Broken(error),
                    Ok(_) if conversation.is_retiring => break Departure::Retired,
                    Ok(_) => {}
                },
                () = sleep(IDLE_LIFE) => {
                    let board = self.board.lock();
                    if board.serving > board.bounds.least {
                        break Departure::Spare;
                    }
                }
            }
        };
        self.board.lock().unpark(pid);
        Err(departure)
    }
}

fn spawn(assignment: &Assignment) -> io::Result<(Child, tokio::net::UnixStream)> {
    let (ours, theirs) = std::os::unix::net::UnixStream::pair()?;
    ours.set_nonblocking(true)?;
    let mut command = Command::new(&assignment.python);
    command.args(["-P", "-m", "pspages", "pages"]).stdin(OwnedFd::from(theirs));
    Ok((command.spawn()?, tokio::net::UnixStream::from_std(ours)?))
}
