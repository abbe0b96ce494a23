//! A worker with threads, or the front, from its assignment to its exit.

use std::os::fd::{FromRawFd, OwnedFd, RawFd};
use std::pin::pin;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering};
use std::time::Duration;

use arc_swap::ArcSwap;
use pyo3::prelude::*;
use rustix::process::{Resource, Rlimit, getrlimit, setrlimit};
use tokio::signal::unix::{Signal, SignalKind, signal};
use tokio::sync::{Notify, Semaphore, watch};
use tokio::time::{sleep, timeout};

use super::connection;
use super::state::{PageRunner, ServerState, Threads};
use crate::fork::Withheld;
use crate::server::control::{Assignment, Channel, Order, Report};
use crate::server::dev::reload::Development;
use crate::server::http::listener::Listener;
use crate::server::http::tls;
use crate::server::metrics::Metrics;
use crate::server::processes::ProcessPool;
use crate::server::threads::call::{Host, ReplySender};
use crate::server::threads::pool::Pool;
use crate::server::timeout::watchdog;
use crate::server::{Error, interpreter};
use crate::session::Sessions;
use crate::site::settings::{AccessLog, Isolation, Server};
use crate::{fork, log};

/// How many threads read files and spool bodies. Each keeps memory of its own.
const FILE_THREADS: usize = 4;

/// The grace period of a worker or a front whose supervisor has died.
const ORPHAN_GRACE: Duration = Duration::from_secs(2);

/// How long the page of an event stream that has been ended may take to notice.
const STREAM_GRACE: Duration = Duration::from_millis(250);

const MAX_EARLY_STARTS: usize = 64;
const HAND_OVER_LIMIT: Duration = Duration::from_secs(3600);

/// Serves until told to stop, after which Python's own exit follows.
pub fn serve_http(py: Python) -> Result<(), Error> {
    crate::server::forget_keyboard_interrupts(py)?;
    schedule_in_batches();
    share_heaps();
    let runtime = tokio::runtime::Builder::new_current_thread()
        .max_blocking_threads(FILE_THREADS)
        .enable_all()
        .build()?;
    let control = interpreter::take_control_socket()?;
    let has_running_pages = py.detach(|| {
        let (server, grace) = runtime.block_on(run(control))?;
        runtime.shutdown_background();
        if server.pool().is_some_and(Pool::is_stuck) {
            Sessions::write_all_to_disk();
            interpreter::exit_now();
        }
        interpreter::limit_exit(grace);
        Ok::<_, Error>(server.pool().is_some_and(Pool::cut_off))
    })?;
    if has_running_pages { interpreter::exit_beside_pages(py) } else { Ok(()) }
}

/// Where the I/O thread and a Python thread share a core, each would otherwise push the other off
/// it at every wake-up: a thread switch for each request instead of one for each batch.
fn schedule_in_batches() {
    #[cfg(target_os = "linux")]
    // SAFETY: all zeros is a valid `sched_param`, which the call only reads.
    unsafe {
        if libc::sched_getscheduler(0) == libc::SCHED_OTHER {
            libc::sched_setscheduler(0, libc::SCHED_BATCH, &std::mem::zeroed());
        }
    }
}

/// glibc gives each thread a heap that keeps the most it ever held. Ours take turns under the GIL,
/// so that buys nothing, and every thread that stands in for a waiting page would add one.
fn share_heaps() {
    #[cfg(all(target_os = "linux", target_env = "gnu"))]
    if std::env::var_os("MALLOC_ARENA_MAX").is_none() {
        // SAFETY: it sets a number in the allocator, under the allocator's own lock.
        unsafe { libc::mallopt(libc::M_ARENA_MAX, 2) };
    }
}

/// Serves until the requests are done. Returns the state, and the time its threads may still take.
async fn run(control: OwnedFd) -> Result<(Arc<ServerState>, Duration), Error> {
    let mut terminate = signal(SignalKind::terminate())?;
    // A terminal sends these to every process, and they are the supervisor's to answer.
    let _ignored = (signal(SignalKind::interrupt())?, signal(SignalKind::hangup())?);
    let mut channel = Channel::new(control.into())?;
    let assignment: Assignment =
        channel.receive().await.ok_or("this command is for `psp serve` to run")?;
    // In a worker this prints a stack. The front has none to print, and must not end on it.
    let is_front = assignment.settings.server.isolation == Isolation::Process;
    let _ignored = is_front.then(|| signal(SignalKind::user_defined1())).transpose()?;
    fork::withhold_signal_handlers();
    let _sockets = fork::withhold_sockets(assignment.listener);
    let listener = Listener::new(inherit(assignment.listener)?)?;
    let listener = (Withheld::new(&assignment.listener), listener);
    let server = set_up(&assignment).await?;
    channel.send(&Report::Ready).await;
    let mut is_orphan = false;
    let mut order = tokio::select! {
        order = next_order(&mut channel, &mut terminate, &mut is_orphan) => order,
        () = server.retirement.notified() => Order::HandOver,
        never = accept(&server, listener) => match never {},
    };
    server.is_leaving.store(true, Ordering::Relaxed);
    server.leaving.send_replace(Some(order));
    channel.send(&Report::Retiring).await;
    // Others are serving, so a hand-over can wait for a long download. A stop cannot.
    let mut deadline = pin!(sleep(HAND_OVER_LIMIT));
    while order == Order::HandOver {
        tokio::select! {
            next = next_order(&mut channel, &mut terminate, &mut is_orphan) => order = next,
            () = drained(&server) => break,
            () = &mut deadline => order = Order::Stop,
        }
    }
    let grace = server.settings.grace.0.min(if is_orphan { ORPHAN_GRACE } else { Duration::MAX });
    if timeout(grace, drained(&server)).await.is_err() {
        log::warning("the grace period is over, so requests that still run are cut off");
    }
    if server.has_event_streams() {
        // A generator that yields often is closed at its next event, and its page then ends.
        let have_ended = || !server.has_event_streams() && !server.has_work();
        let _ = timeout(STREAM_GRACE, until(have_ended)).await;
    }
    if let PageRunner::Processes(pool) = &server.pages {
        pool.close().await;
    }
    if let Some(unpacked) = assignment.origin.unpacked.filter(|_| is_orphan) {
        let _ = std::fs::remove_dir_all(unpacked);
    }
    Ok((server, grace))
}

async fn next_order(channel: &mut Channel, terminate: &mut Signal, is_orphan: &mut bool) -> Order {
    tokio::select! {
        order = channel.receive() => {
            *is_orphan = order.is_none();
            order.unwrap_or(Order::Stop)
        }
        _ = terminate.recv() => Order::Stop,
    }
}

async fn drained(server: &ServerState) {
    until(|| !server.has_work()).await
}

async fn until(is_done: impl Fn() -> bool) {
    while !is_done() {
        sleep(Duration::from_millis(10)).await;
    }
}

fn inherit(descriptor: RawFd) -> std::io::Result<OwnedFd> {
    // SAFETY: the supervisor left this descriptor open for its child, and it is taken only once.
    let owned = unsafe { OwnedFd::from_raw_fd(descriptor) };
    rustix::io::fcntl_setfd(&owned, rustix::io::FdFlags::CLOEXEC)?;
    Ok(owned)
}

async fn set_up(assignment: &Assignment) -> Result<Arc<ServerState>, Error> {
    let Assignment { origin, settings, dev, overrides, .. } = assignment;
    raise_file_limit();
    let metrics = Arc::new(Metrics::open(inherit(assignment.metrics)?.into())?);
    let app = Python::attach(|py| interpreter::open_site(py, assignment))?;
    if settings.server.isolation == Isolation::Thread {
        Python::attach(|py| interpreter::prepare(py, &app, assignment))?;
    }
    let app = Arc::new(ArcSwap::from_pointee(app));
    let dev = dev.map(|flags| Arc::new(Development::new(flags, overrides.clone(), app.clone())));
    dev.as_deref().map(Development::refresh);
    let usual_log = if dev.is_some() { AccessLog::Combined } else { AccessLog::Off };
    let server = Arc::new(ServerState {
        app,
        access_log: settings.server.access_log.unwrap_or(usual_log),
        tls: tls::acceptor(&settings.server, &origin.root)?,
        pages: match settings.server.isolation {
            Isolation::Thread => PageRunner::Threads(start_threads(&settings.server)),
            Isolation::Process => PageRunner::Processes(
                ProcessPool::start(assignment, metrics.clone(), dev.clone()).await?,
            ),
        },
        dev,
        metrics,
        connections: AtomicUsize::new(0),
        leaving: watch::Sender::new(None),
        is_leaving: AtomicBool::new(false),
        retirement: Notify::new(),
        slow_routes: Arc::new(Semaphore::new(FILE_THREADS / 2)),
        settings: settings.server.clone(),
    });
    if settings.server.isolation == Isolation::Thread {
        watchdog::start(server.clone(), settings.server.max_memory)?;
    }
    Ok(server)
}

/// The usual soft limit of 1,024 files is soon reached by idle connections.
fn raise_file_limit() {
    let maximum = getrlimit(Resource::Nofile).maximum;
    let current = Some(maximum.unwrap_or(10_240).min(fork::MAX_FILES as u64));
    let _ = setrlimit(Resource::Nofile, Rlimit { current, maximum });
}

fn start_threads(server: &Server) -> Threads {
    let pool = Pool::new(server.threads.get().into(), server.queue as usize);
    tokio::spawn(pool.clone().dispatch());
    let shared = pool.clone();
    let host = Host {
        runtime: tokio::runtime::Handle::current(),
        stand_aside: Box::new(move |waiting| shared.stand_aside(waiting)),
        replies: ReplySender::start(),
    };
    Threads { pool, host: Arc::new(host), early_starts: Semaphore::new(MAX_EARLY_STARTS) }
}

async fn accept(
    server: &Arc<ServerState>,
    listener: (Withheld, Listener),
) -> std::convert::Infallible {
    for id in u64::from(std::process::id()) << 32.. {
        match listener.1.accept().await {
            Ok(accepted) => {
                connection::spawn(server.clone(), accepted, id);
                // Gives any other workers their share of a burst.
                tokio::task::yield_now().await;
            }
            Err(error) if error.kind() == std::io::ErrorKind::ConnectionAborted => {}
            Err(error) => {
                log::error(format_args!("cannot accept a connection: {error}"));
                sleep(Duration::from_millis(200)).await;
            }
        }
    }
    std::future::pending().await
}
