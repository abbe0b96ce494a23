//! A thread's request slot and its request's deadline, as the watchdog sees them.

use std::ffi::c_ulong;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::{Duration, Instant};

use http::{Method, StatusCode, Uri};
use parking_lot::Mutex;
use pyo3::prelude::*;

use crate::clock;
use crate::session::Locks;
use crate::wire::Incoming;

/// A request that another thread can end.
pub trait Abortable: Send + Sync {
    fn deadline(&self) -> &Deadline;
    /// Answers with a status if nothing has been sent, and refuses whatever the page sends later.
    fn answer_instead(&self, status: StatusCode);

    /// Answers in the page's place and frees its session, whatever the page goes on to do.
    fn abandon(&self, status: StatusCode) {
        self.deadline().locks.revoke();
        self.answer_instead(status);
    }
}

pub struct Deadline {
    request_line: (Method, Uri),
    locks: Arc<Locks>,
    /// When the request's time is up. `None` while it waits for others, which does not count.
    due: Mutex<Option<Instant>>,
    timed_out: AtomicBool,
    is_event_stream: AtomicBool,
}

impl Deadline {
    pub fn of(incoming: &Incoming) -> Self {
        Self {
            request_line: (incoming.head.method.clone(), incoming.head.uri.clone()),
            locks: incoming.locks.clone(),
            due: Mutex::new(None),
            timed_out: AtomicBool::new(false),
            is_event_stream: AtomicBool::new(false),
        }
    }

    /// True once, when the time is first found to be up.
    pub fn expire(&self) -> bool {
        self.due.lock().is_some_and(|deadline| deadline < Instant::now())
            && !self.timed_out.swap(true, Ordering::Relaxed)
    }

    pub fn set_limit(&self, limit: Duration) {
        if let Some(deadline) = &mut *self.due.lock() {
            *deadline = Instant::now() + limit;
        }
    }

    /// Runs something as an event stream, which a worker that is leaving does not wait for.
    pub fn as_event_stream<T>(&self, send_all: impl FnOnce() -> T) -> T {
        self.is_event_stream.store(true, Ordering::Relaxed);
        let result = send_all();
        self.is_event_stream.store(false, Ordering::Relaxed);
        result
    }

    pub fn is_event_stream(&self) -> bool {
        self.is_event_stream.load(Ordering::Relaxed)
    }

    /// Whether a worker that is leaving should let the request finish.
    pub fn is_worth_waiting_for(&self) -> bool {
        !self.has_timed_out() && !self.is_event_stream()
    }

    pub fn has_timed_out(&self) -> bool {
        self.timed_out.load(Ordering::Relaxed)
    }

    /// Runs something without counting its time.
    pub fn paused<T>(&self, waiting: impl FnOnce() -> T) -> T {
        let (paused, deadline) = (Instant::now(), self.due.lock().take());
        let result = waiting();
        // With none, another of the page's threads has paused it, and will set it going again.
        if let Some(deadline) = deadline {
            *self.due.lock() = Some(deadline + paused.elapsed());
        }
        result
    }

    pub fn log(&self, message: impl std::fmt::Display) {
        let (method, uri) = &self.request_line;
        crate::log::entry("error", &format!("{method} {}", uri.path()), message);
    }
}

/// A request, and the id that Python has for the thread that serves it.
pub type Running = (Arc<dyn Abortable>, c_ulong);

#[derive(Default)]
pub struct RequestSlot(pub Mutex<Option<Running>>);

impl RequestSlot {
    /// Serves a request on this thread, for at most `limit`.
    pub fn run(
        &self,
        _py: Python,
        call: Arc<dyn Abortable>,
        limit: Duration,
        serve: impl FnOnce(),
    ) {
        // SAFETY: `pthread_self` cannot fail. Python's id of a thread is this same value.
        let thread = unsafe { libc::pthread_self() } as c_ulong;
        *call.deadline().due.lock() = Some(clock::coarse() + limit);
        *self.0.lock() = Some((call.clone(), thread));
        if catch_unwind(AssertUnwindSafe(serve)).is_err() {
            call.abandon(StatusCode::INTERNAL_SERVER_ERROR);
        }
        *self.0.lock() = None;
        if call.deadline().has_timed_out() {
            // An interruption that came too late must not hit the next request.
            // SAFETY: the GIL is held; null clears the pending exception.
            unsafe { pyo3::ffi::PyThreadState_SetAsyncExc(thread as _, std::ptr::null_mut()) };
        }
    }

    pub fn running(&self) -> Option<Running> {
        self.0.lock().clone()
    }

    pub fn holds(&self, call: &Arc<dyn Abortable>) -> bool {
        self.0.lock().as_ref().is_some_and(|(current, _)| Arc::ptr_eq(current, call))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const HOUR: Duration = Duration::from_secs(3600);

    fn overdue() -> Deadline {
        let head = http::Request::new(()).into_parts().0;
        let deadline = Deadline::of(&Incoming::new(head, Arc::default()));
        *deadline.due.lock() = Some(Instant::now() - Duration::from_secs(1));
        deadline
    }

    #[test]
    fn it_expires_once() {
        let deadline = overdue();
        assert_eq!([deadline.expire(), deadline.expire()], [true, false]);
        assert!(deadline.has_timed_out());
    }

    #[test]
    fn it_stands_still_until_the_outermost_wait_is_over() {
        let deadline = overdue();
        let expired =
            deadline.paused(|| deadline.paused(|| deadline.expire()) || deadline.expire());
        assert_eq!([expired, deadline.expire()], [false, true]);
    }

    #[test]
    fn a_page_can_give_itself_longer() {
        let deadline = overdue();
        deadline.set_limit(HOUR);
        assert!(!deadline.expire());
    }
}
