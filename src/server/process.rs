//! A worker process, from its assignment to its exit.

use std::os::fd::{AsFd, FromRawFd, OwnedFd, RawFd};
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

use super::call::Host;
use super::control::{Assignment, Channel, Order, Report};
use super::dev::Development;
use super::listener::Listener;
use super::metrics::Metrics;
use super::pool::Pool;
use super::worker::Worker;
use super::{Error, connection, tls, watchdog};
use crate::runtime::{App, errors};
use crate::site::Site;
use crate::site::settings::AccessLog;
use crate::{hooks, log};

/// The grace period of a worker whose supervisor has died.
const ORPHAN_GRACE: Duration = Duration::from_secs(2);

const MAX_EARLY_STARTS: usize = 64;
const HAND_OVER_LIMIT: Duration = Duration::from_secs(3600);

/// Serves until told to stop, and then ends the process.
pub fn work(py: Python) -> Result<(), Error> {
    super::forget_keyboard_interrupts(py)?;
    schedule_in_batches();
    let runtime = tokio::runtime::Builder::new_current_thread()
        .enable_all()
        .max_blocking_threads(32)
        .build()?;
    let control = std::io::stdin().as_fd().try_clone_to_owned()?;
    // Pages and their subprocesses must not read the supervisor's orders.
    rustix::stdio::dup2_stdin(std::fs::File::open("/dev/null")?)?;
    let worker = py
        .detach(|| runtime.block_on(run(control)))?
        .ok_or("this command is for `psp serve` to run");
    drop(worker?);
    let _ = hooks::STOP_WORKER.call(py, ());
    // Python's own exit would wait for threads that may never end.
    // SAFETY: `_exit` takes no pointers and does not return.
    unsafe { libc::_exit(0) }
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

async fn run(control: OwnedFd) -> Result<Option<Arc<Worker>>, Error> {
    let mut terminate = signal(SignalKind::terminate())?;
    // A terminal sends these to every process, and they are the supervisor's to answer.
    let _ignored = (signal(SignalKind::interrupt())?, signal(SignalKind::hangup())?);
    let mut channel = Channel::new(control.into())?;
    let Some(assignment) = channel.receive::<Assignment>().await else { return Ok(None) };
    let listener = Listener::new(inherit(assignment.listener)?)?;
    let worker = set_up(&assignment)?;
    channel.send(&Report::Ready).await;
    let mut is_orphan = false;
    let mut order = tokio::select! {
        order = next_order(&mut channel, &mut terminate, &mut is_orphan) => order,
        () = worker.retirement.notified() => Order::HandOver,
        never = accept(&worker, listener) => match never {},
    };
    worker.is_leaving.store(true, Ordering::Relaxed);
    worker.leaving.send_replace(Some(order));
    channel.send(&Report::Retiring).await;
    // Others are serving, so a hand-over can wait for a long download. A stop cannot.
    let mut deadline = pin!(sleep(HAND_OVER_LIMIT));
    while order == Order::HandOver {
        tokio::select! {
            next = next_order(&mut channel, &mut terminate, &mut is_orphan) => order = next,
            () = drained(&worker) => break,
            () = &mut deadline => order = Order::Stop,
        }
    }
    let grace = worker.settings.grace.0.min(if is_orphan { ORPHAN_GRACE } else { Duration::MAX });
    if timeout(grace, drained(&worker)).await.is_err() {
        log::warning("the grace period is over, so requests that still run are cut off");
    }
    if let Some(unpacked) = assignment.origin.unpacked.filter(|_| is_orphan) {
        let _ = std::fs::remove_dir_all(unpacked);
    }
    if !worker.pool.is_idle() {
        // The GIL may never be free again.
        // SAFETY: `_exit` takes no pointers and does not return.
        unsafe { libc::_exit(0) }
    }
    Ok(Some(worker))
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

async fn drained(worker: &Worker) {
    while worker.connections.load(Ordering::Relaxed) > 0 || worker.pool.has_work() {
        sleep(Duration::from_millis(10)).await;
    }
}

fn inherit(descriptor: RawFd) -> std::io::Result<OwnedFd> {
    // SAFETY: the supervisor left this descriptor open for the worker, and it is taken only once.
    let owned = unsafe { OwnedFd::from_raw_fd(descriptor) };
    rustix::io::fcntl_setfd(&owned, rustix::io::FdFlags::CLOEXEC)?;
    Ok(owned)
}

fn set_up(assignment: &Assignment) -> Result<Arc<Worker>, Error> {
    let Assignment { origin, settings, dev, .. } = assignment;
    // The usual soft limit of 1,024 files is soon reached by idle connections.
    let most = getrlimit(Resource::Nofile).maximum;
    let _ = setrlimit(
        Resource::Nofile,
        Rlimit { current: Some(most.unwrap_or(10_240).min(65_536)), maximum: most },
    );
    // Relative paths then mean the same for a folder and for its bundle.
    std::env::set_current_dir(&origin.root)?;
    let metrics = Metrics::open(inherit(assignment.metrics)?.into())?;
    let site = Site::new(origin.clone(), settings.clone(), dev.is_some())?;
    let app = Python::attach(|py| {
        let start = || {
            let app = Py::new(py, App::new(site))?;
            hooks::START_WORKER.call(py, (&app, assignment.is_reload))?;
            Ok(app)
        };
        start().map_err(|error: PyErr| errors::describe(py, &error))
    })?;
    let server = &settings.server;
    let app = Arc::new(ArcSwap::from_pointee(app));
    let pool = Pool::new(server.threads.get().into(), server.queue as usize);
    let host = Host {
        runtime: tokio::runtime::Handle::current(),
        stand_aside: Box::new({
            let pool = pool.clone();
            move |waiting| pool.stand_aside(waiting)
        }),
    };
    let worker = Arc::new(Worker {
        access_log: server.access_log.unwrap_or(if dev.is_some() {
            AccessLog::Combined
        } else {
            AccessLog::Off
        }),
        tls: tls::acceptor(server, &origin.root)?,
        dev: dev.map(|flags| Development::new(flags, assignment.overrides.clone(), app.clone())),
        app,
        pool,
        metrics,
        host: Arc::new(host),
        connections: AtomicUsize::new(0),
        early_starts: Semaphore::new(MAX_EARLY_STARTS),
        leaving: watch::Sender::new(None),
        is_leaving: AtomicBool::new(false),
        retirement: Notify::new(),
        settings: server.clone(),
    });
    if let Some(dev) = &worker.dev {
        dev.refresh();
    }
    tokio::spawn(worker.pool.clone().dispatch());
    watchdog::start(worker.clone())?;
    Ok(worker)
}

async fn accept(worker: &Arc<Worker>, listener: Listener) -> std::convert::Infallible {
    for id in u64::from(std::process::id()) << 32.. {
        match listener.accept().await {
            Ok(accepted) => {
                connection::spawn(worker.clone(), accepted, id);
                // Gives the other workers their share of a burst.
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
