//! Ends pages that run too long, and workers that grow too large. It never waits for the GIL.

use std::ffi::c_ulong;
use std::sync::Arc;
use std::time::{Duration, Instant};

use http::StatusCode;
use pyo3::PyTypeInfo;
use pyo3::prelude::*;

use super::slot::{Seat, Supervised};
use crate::hooks;
use crate::runtime::errors::PageTimeout;
use crate::site::settings::Bytes;

const PERIOD: Duration = Duration::from_millis(200);
/// How long an interrupted page has to end before its worker is given up.
const PATIENCE: Duration = Duration::from_secs(2);

/// A process that runs pages.
pub trait Ward: Send + Sync {
    fn seats(&self) -> Vec<Arc<Seat>>;
    fn has_served(&self) -> bool;
    fn count_timeout(&self);
    /// Asks to be drained and replaced.
    fn retire(&self, reason: &str);
    /// A page could not be interrupted. If it holds the GIL, nothing more can run.
    fn give_up(&self, holds_gil: bool);
    /// Called several times a second.
    fn look_around(&self) {}
}

pub fn start(ward: Arc<dyn Ward>, max_memory: Option<Bytes>) -> std::io::Result<()> {
    let watch = move || loop {
        std::thread::sleep(PERIOD);
        for seat in ward.seats() {
            let overdue = seat.occupant().filter(|(call, _)| call.oversight().expire());
            if let Some((call, thread)) = overdue {
                let ward = ward.clone();
                let _ = std::thread::Builder::new()
                    .spawn(move || time_out(&*ward, &seat, &call, thread));
            }
        }
        if max_memory.is_some_and(|most| ward.has_served() && resident_bytes() > most.0) {
            ward.retire("it has grown past `max_memory`");
        }
        ward.look_around();
    };
    std::thread::Builder::new().name("psp-watchdog".into()).spawn(watch).map(drop)
}

fn time_out(ward: &dyn Ward, seat: &Arc<Seat>, call: &Arc<dyn Supervised>, thread: c_ulong) {
    ward.count_timeout();
    // First, or the interrupted page could answer before this does.
    call.abandon(StatusCode::GATEWAY_TIMEOUT);
    let interruption = {
        let (seat, call) = (seat.clone(), call.clone());
        std::thread::Builder::new()
            .spawn(move || Python::try_attach(|py| interrupt(py, &seat, &call, thread)))
    };
    let deadline = Instant::now() + PATIENCE;
    while seat.holds(call) {
        if Instant::now() > deadline {
            let holds_gil = !interruption.is_ok_and(|interruption| interruption.is_finished());
            if holds_gil {
                let message = "the page ran past `page_timeout` and holds the GIL";
                call.oversight().log(format_args!("504: {message}; its stack follows"));
                dump_stack(seat, call);
                // Time to print it, since a worker with no other request ends at once.
                std::thread::sleep(PERIOD);
            }
            return ward.give_up(holds_gil);
        }
        std::thread::sleep(Duration::from_millis(20));
    }
}

fn interrupt(py: Python, seat: &Seat, call: &Arc<dyn Supervised>, thread: c_ulong) {
    let stack = hooks::DESCRIBE_THREAD.call(py, (thread,)).and_then(|stack| stack.extract());
    let stack: String = stack.unwrap_or_else(|error| error.to_string());
    call.oversight()
        .log(format_args!("504: the page ran past `page_timeout`, and was at:\n{stack}"));
    // With the GIL held, the thread cannot move on to another request in between.
    if seat.holds(call) {
        let kind = PageTimeout::type_object_raw(py).cast();
        // SAFETY: the GIL is held, and the type object lives as long as the interpreter.
        unsafe { pyo3::ffi::PyThreadState_SetAsyncExc(thread as _, kind) };
    }
}

/// `pspages._process.start` has `faulthandler` print the stack of the thread that gets this signal.
fn dump_stack(seat: &Seat, call: &Arc<dyn Supervised>) {
    let occupant = seat.0.lock();
    if let Some((_, thread)) = occupant.as_ref().filter(|(current, _)| Arc::ptr_eq(current, call)) {
        // SAFETY: the thread is alive, since it cannot leave its request while its seat is locked.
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
