//! Ends pages that run too long, and workers that grow too large. It never waits for the GIL.

use std::ffi::c_ulong;
use std::sync::Arc;
use std::sync::atomic::Ordering;
use std::time::{Duration, Instant};

use http::StatusCode;
use pyo3::PyTypeInfo;
use pyo3::prelude::*;

use super::call::Call;
use super::pool::Thread;
use super::worker::Worker;
use crate::hooks;
use crate::runtime::errors::PageTimeout;

const PERIOD: Duration = Duration::from_millis(200);
/// How long an interrupted page has to end before its worker is given up.
const PATIENCE: Duration = Duration::from_secs(2);

pub fn start(worker: Arc<Worker>) -> std::io::Result<()> {
    let watch = move || loop {
        std::thread::sleep(PERIOD);
        for thread in worker.pool.threads() {
            let serving = thread.serving.lock().clone();
            if let Some((call, id)) = serving.filter(|(call, _)| {
                call.is_overdue() && !call.timed_out.swap(true, Ordering::Relaxed)
            }) {
                let worker = worker.clone();
                let _ = std::thread::Builder::new()
                    .spawn(move || time_out(&worker, &thread, &call, id));
            }
        }
        if worker
            .settings
            .max_memory
            .is_some_and(|most| worker.pool.has_served() && resident_bytes() > most.0)
        {
            worker.retire("it has grown past `max_memory`");
        }
    };
    std::thread::Builder::new().name("psp-watchdog".into()).spawn(watch).map(drop)
}

fn is_serving(thread: &Thread, call: &Arc<Call>) -> bool {
    thread.serving.lock().as_ref().is_some_and(|(current, _)| Arc::ptr_eq(current, call))
}

fn log(call: &Call, message: impl std::fmt::Display) {
    let (method, uri) = &call.request_line;
    crate::log::entry("error", &format!("{method} {}", uri.path()), message);
}

fn time_out(worker: &Worker, thread: &Arc<Thread>, call: &Arc<Call>, id: c_ulong) {
    let interruption = {
        let (thread, call) = (thread.clone(), call.clone());
        std::thread::Builder::new()
            .spawn(move || Python::attach(|py| interrupt(py, &thread, &call, id)))
    };
    call.abandon(StatusCode::GATEWAY_TIMEOUT);
    worker.metrics.count_timeout();
    let deadline = Instant::now() + PATIENCE;
    while is_serving(thread, call) {
        if Instant::now() > deadline {
            if !interruption.is_ok_and(|interruption| interruption.is_finished()) {
                log(
                    call,
                    "504: the page ran past `page_timeout` and holds the GIL; its stack follows",
                );
                dump_stack(thread, call);
                // Time to print it, since a worker with no other request ends at once.
                std::thread::sleep(PERIOD);
                worker.retire("a page holds the GIL");
                worker.pool.refuse_queued();
            }
            return worker.retire("a page could not be interrupted");
        }
        std::thread::sleep(Duration::from_millis(20));
    }
}

fn interrupt(py: Python, thread: &Thread, call: &Arc<Call>, id: c_ulong) {
    let stack = hooks::DESCRIBE_THREAD.call(py, (id,)).and_then(|stack| stack.extract::<String>());
    log(
        call,
        format_args!(
            "504: the page ran past `page_timeout`, and was at:\n{}",
            stack.unwrap_or_else(|error| error.to_string())
        ),
    );
    // With the GIL held, the thread cannot move on to another request in between.
    if is_serving(thread, call) {
        // SAFETY: the GIL is held, and the type object lives as long as the interpreter.
        unsafe {
            pyo3::ffi::PyThreadState_SetAsyncExc(id as _, PageTimeout::type_object_raw(py).cast())
        };
    }
}

/// `pspages._worker` has `faulthandler` print the stack of the thread that gets this signal.
fn dump_stack(thread: &Thread, call: &Arc<Call>) {
    if let Some((_, id)) =
        thread.serving.lock().as_ref().filter(|(current, _)| Arc::ptr_eq(current, call))
    {
        // SAFETY: the thread is alive, since it cannot leave its request while `serving` is locked.
        unsafe { libc::pthread_kill(*id as libc::pthread_t, libc::SIGUSR1) };
    }
}

#[cfg(target_os = "linux")]
fn resident_bytes() -> u64 {
    let pages = std::fs::read_to_string("/proc/self/statm")
        .ok()
        .and_then(|numbers| numbers.split(' ').nth(1)?.parse::<u64>().ok());
    pages.unwrap_or(0) * rustix::param::page_size() as u64
}

/// The peak, which macOS gives in bytes.
#[cfg(not(target_os = "linux"))]
fn resident_bytes() -> u64 {
    let mut usage = std::mem::MaybeUninit::<libc::rusage>::zeroed();
    // SAFETY: all zeros is a valid `rusage`, and the call only fills it in.
    unsafe {
        libc::getrusage(libc::RUSAGE_SELF, usage.as_mut_ptr());
        usage.assume_init().ru_maxrss as u64
    }
}
