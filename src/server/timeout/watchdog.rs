//! Ends pages that run too long, and workers that grow too large. It never waits for the GIL.

use std::ffi::c_ulong;
use std::sync::Arc;
use std::time::{Duration, Instant};

use http::StatusCode;
use pyo3::PyTypeInfo;
use pyo3::prelude::*;

use super::slot::{Abortable, RequestSlot};
use crate::hooks;
use crate::runtime::errors::PageTimeout;
use crate::site::settings::Bytes;

const PERIOD: Duration = Duration::from_millis(200);
/// How long an interrupted page has to end before its worker is given up.
const PATIENCE: Duration = Duration::from_secs(2);

/// A supervised process: one that runs pages, as the watchdog sees it.
pub trait Supervised: Send + Sync {
    fn slots(&self) -> Vec<Arc<RequestSlot>>;
    fn has_served(&self) -> bool;
    fn count_timeout(&self);
    /// Asks to be drained and replaced.
    fn retire(&self, reason: &str);
    /// A page could not be interrupted. If it holds the GIL, nothing more can run.
    fn give_up(&self, holds_gil: bool);
    /// Lets the process make checks of its own. Called several times a second.
    fn look_around(&self) {}
}

pub fn start(process: Arc<dyn Supervised>, max_memory: Option<Bytes>) -> std::io::Result<()> {
    let watch = move || loop {
        std::thread::sleep(PERIOD);
        for slot in process.slots() {
            let overdue = slot.running().filter(|(call, _)| call.deadline().expire());
            if let Some((call, thread)) = overdue {
                let process = process.clone();
                let _ = std::thread::Builder::new()
                    .spawn(move || time_out(&*process, &slot, &call, thread));
            }
        }
        if max_memory.is_some_and(|most| process.has_served() && resident_bytes() > most.0) {
            process.retire("it has grown past `max_memory`");
        }
        process.look_around();
    };
    std::thread::Builder::new().name("psp-watchdog".into()).spawn(watch).map(drop)
}

fn time_out(
    process: &dyn Supervised,
    slot: &Arc<RequestSlot>,
    call: &Arc<dyn Abortable>,
    thread: c_ulong,
) {
    process.count_timeout();
    // First, or the interrupted page could answer before this does.
    call.abandon(StatusCode::GATEWAY_TIMEOUT);
    let interruption = {
        let (slot, call) = (slot.clone(), call.clone());
        std::thread::Builder::new()
            .spawn(move || Python::try_attach(|py| interrupt(py, &slot, &call, thread)))
    };
    let deadline = Instant::now() + PATIENCE;
    while slot.holds(call) {
        if Instant::now() > deadline {
            let holds_gil = !interruption.is_ok_and(|interruption| interruption.is_finished());
            if holds_gil {
                let message = "the page ran past `page_timeout` and holds the GIL";
                call.deadline().log(format_args!("504: {message}; its stack follows"));
                dump_stack(slot, call);
                // Time to print it, since a worker with no other request ends at once.
                std::thread::sleep(PERIOD);
            }
            return process.give_up(holds_gil);
        }
        std::thread::sleep(Duration::from_millis(20));
    }
}

fn interrupt(py: Python, slot: &RequestSlot, call: &Arc<dyn Abortable>, thread: c_ulong) {
    let stack = hooks::DESCRIBE_THREAD.call(py, (thread,)).and_then(|stack| stack.extract());
    let stack: String = stack.unwrap_or_else(|error| error.to_string());
    call.deadline()
        .log(format_args!("504: the page ran past `page_timeout`, and was at:\n{stack}"));
    // With the GIL held, the thread cannot move on to another request in between.
    if slot.holds(call) {
        let kind = PageTimeout::type_object_raw(py).cast();
        // SAFETY: the GIL is held, and the type object lives as long as the interpreter.
        unsafe { pyo3::ffi::PyThreadState_SetAsyncExc(thread as _, kind) };
    }
}

/// `pspages._process.start` has `faulthandler` print the stack of the thread that gets this signal.
fn dump_stack(slot: &RequestSlot, call: &Arc<dyn Abortable>) {
    let running = slot.0.lock();
    if let Some((_, thread)) = running.as_ref().filter(|(current, _)| Arc::ptr_eq(current, call)) {
        // SAFETY: the thread is alive, since it cannot leave its request while its slot is locked.
        unsafe { libc::pthread_kill(*thread as libc::pthread_t, libc::SIGUSR1) };
    }
}

#[cfg(target_os = "linux")]
fn resident_bytes() -> u64 {
    let pages = std::fs::read_to_string("/proc/self/statm")
        .ok()
        .and_then(|numbers| numbers.split(' ').nth(1)?.parse::<u64>().ok());
    pages.unwrap_or(0) * rustix::param::page_size() as u64
}

/// The process's peak resident size, which macOS gives in bytes.
#[cfg(not(target_os = "linux"))]
fn resident_bytes() -> u64 {
    let mut usage = std::mem::MaybeUninit::<libc::rusage>::zeroed();
    // SAFETY: all zeros is a valid `rusage`, and the call only fills it in.
    unsafe {
        libc::getrusage(libc::RUSAGE_SELF, usage.as_mut_ptr());
        usage.assume_init().ru_maxrss as u64
    }
}
