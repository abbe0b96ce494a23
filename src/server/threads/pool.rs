//! The Python threads.
//!
//! Switching threads is the dearest part of a short request, so one thread works through the queue
//! for as long as it can. When the queue stalls a second is woken. It gets the GIL only once the
//! first blocks or has run for long, and then wakes a third: the pool grows with the need.

use std::cell::Cell;
use std::collections::VecDeque;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::{Duration, Instant};

use http::StatusCode;
use parking_lot::{Condvar, Mutex, MutexGuard};
use pyo3::prelude::*;
use pyo3::types::PyCFunction;
use tokio::sync::Notify;

use super::call::Job;
use crate::hooks;
use crate::server::timeout::slot::{Abortable, RequestSlot, Running};

const STALL: Duration = Duration::from_millis(1);
const IDLE_LIFE: Duration = Duration::from_secs(60);
/// Threads that wait for a client or a session lock, beyond those that run.
const MAX_WAITING: usize = 1024;

thread_local! {
    static HAS_PLACE: Cell<bool> = const { Cell::new(false) };
}

pub struct Pool {
    state: Mutex<State>,
    submitted: Notify,
    max_running: usize,
    max_queued: usize,
}

struct State {
    queue: VecDeque<Job>,
    threads: Vec<Arc<Thread>>,
    /// The sleeping threads. The latest to fall asleep wakes first, so that spare ones can expire.
    asleep: Vec<Arc<Thread>>,
    /// Threads that have a request or are on their way to one, less those waiting.
    running: usize,
    waiting: usize,
    /// A thread has been woken and does not have the GIL yet.
    waking_since: Option<Instant>,
    /// A page holds the GIL for good, so nothing more can run.
    is_stuck: bool,
    taken: u64,
    last_taken: Instant,
}

#[derive(Default)]
struct Thread {
    slot: Arc<RequestSlot>,
    wake: Condvar,
    is_woken: AtomicBool,
}

impl Pool {
    pub fn new(max_running: usize, max_queued: usize) -> Arc<Self> {
        let state = State {
            queue: VecDeque::new(),
            threads: Vec::new(),
            asleep: Vec::new(),
            running: 0,
            waiting: 0,
            waking_since: None,
            is_stuck: false,
            taken: 0,
            last_taken: Instant::now(),
        };
        Arc::new(Self {
            state: Mutex::new(state),
            submitted: Notify::new(),
            max_running,
            max_queued,
        })
    }

    /// Queues a job. Returns how many requests have come so far, or `None` if the queue is full.
    pub fn submit(&self, job: Job) -> Option<u64> {
        let mut state = self.state.lock();
        if state.is_stuck
            || state.queue.len() + state.running.saturating_sub(state.waking_since.is_some().into())
                >= self.max_running + self.max_queued
        {
            return None;
        }
        state.queue.push_back(job);
        let count = state.taken + state.queue.len() as u64;
        drop(state);
        self.submitted.notify_one();
        Some(count)
    }

    /// Wakes threads for the queue. As a task it runs after the connections that are ready, so
    /// their requests go over as one batch.
    pub async fn dispatch(self: Arc<Self>) {
        loop {
            self.submitted.notified().await;
            while self.attend() {
                let _ = tokio::time::timeout(STALL, self.submitted.notified()).await;
            }
        }
    }

    /// Wakes a thread if the queue needs one. Returns whether anything is queued.
    fn attend(self: &Arc<Self>) -> bool {
        let mut state = self.state.lock();
        let has_queue = !state.queue.is_empty();
        if state.running == 0 || state.last_taken.elapsed() > STALL {
            self.wake_one(&mut state);
        }
        has_queue
    }

    fn wake_one(self: &Arc<Self>, state: &mut MutexGuard<State>) {
        if state.queue.is_empty()
            || state.waking_since.is_some()
            || state.running >= self.max_running
        {
            return;
        }
        state.running += 1;
        state.waking_since = Some(Instant::now());
        if let Some(thread) = state.asleep.pop() {
            thread.is_woken.store(true, Ordering::Relaxed);
            MutexGuard::unlocked(state, || thread.wake.notify_one());
            return;
        }
        let (pool, thread) = (self.clone(), Arc::new(Thread::default()));
        state.threads.push(thread.clone());
        let starter = thread.clone();
        let start = move || {
            if let Err(error) = Python::attach(|py| pool.start_thread(py, &starter)) {
                pool.state.lock().forget(&starter, &error);
            }
        };
        if let Err(error) = std::thread::Builder::new().spawn(start) {
            state.forget(&thread, &error);
        }
    }

    /// Starts a thread through `threading`, which forks, tracers and a page's threads all rely on.
    fn start_thread(self: &Arc<Self>, py: Python, thread: &Arc<Thread>) -> PyResult<()> {
        let (pool, thread) = (self.clone(), thread.clone());
        let work = PyCFunction::new_closure(py, Some(c"serve"), None, move |arguments, _| {
            pool.work(arguments.py(), &thread)
        })?;
        hooks::START_THREAD.call(py, (work,)).map(drop)
    }

    fn work(self: &Arc<Self>, py: Python, thread: &Arc<Thread>) {
        HAS_PLACE.set(true);
        loop {
            let mut previous = None;
            while let Some(job) = self.take(thread, &mut previous) {
                job.run(py, &thread.slot);
            }
            if !py.detach(|| self.sleep(thread)) {
                return;
            }
        }
    }

    /// The next job, or `None` if the thread should sleep. `previous` numbers its previous job.
    fn take(self: &Arc<Self>, thread: &Arc<Thread>, previous: &mut Option<u64>) -> Option<Job> {
        let mut state = self.state.lock();
        let is_new = previous.is_none();
        state.waking_since.take_if(|_| is_new);
        // A thread that was overtaken leaves the queue to the one that is on its way.
        let is_spare = state.running > self.max_running
            || (state.waking_since.is_some() && *previous != Some(state.taken));
        let Some(job) = state.queue.pop_front_if(|_| !is_spare) else {
            state.running -= 1;
            state.asleep.push(thread.clone());
            return None;
        };
        state.taken += 1;
        state.last_taken = Instant::now();
        *previous = Some(state.taken);
        if is_new && state.running > 1 {
            self.wake_one(&mut state);
        }
        Some(job)
    }

    /// Sleeps until the thread is woken. Returns false if it should end instead.
    fn sleep(&self, thread: &Arc<Thread>) -> bool {
        let mut state = self.state.lock();
        while !thread.is_woken.swap(false, Ordering::Relaxed) {
            let timed_out = thread.wake.wait_for(&mut state, IDLE_LIFE).timed_out();
            if timed_out && state.threads.len() > 1 && !thread.is_woken.load(Ordering::Relaxed) {
                state.asleep.retain(|other| !Arc::ptr_eq(other, thread));
                state.threads.retain(|other| !Arc::ptr_eq(other, thread));
                return false;
            }
        }
        true
    }

    /// Gives this thread's place to another while it waits. Returns false if too many do.
    pub fn stand_aside(self: &Arc<Self>, waiting: &mut dyn FnMut()) -> bool {
        let mut state = self.state.lock();
        if state.waiting >= MAX_WAITING {
            return false;
        }
        // A thread that a page started has no place to give, nor has one that waits already.
        let has_place = HAS_PLACE.replace(false);
        state.waiting += 1;
        state.running -= usize::from(has_place);
        self.wake_one(&mut state);
        MutexGuard::unlocked(&mut state, waiting);
        state.waiting -= 1;
        state.running += usize::from(has_place);
        HAS_PLACE.set(has_place);
        true
    }

    pub fn slots(&self) -> Vec<Arc<RequestSlot>> {
        self.state.lock().threads.iter().map(|thread| thread.slot.clone()).collect()
    }

    pub fn has_served(&self) -> bool {
        self.state.lock().taken > 0
    }

    /// How long the thread that was woken for the queue has been waiting for the GIL.
    pub fn wait_for_gil(&self) -> Duration {
        self.state.lock().waking_since.map_or(Duration::ZERO, |since| since.elapsed())
    }

    pub fn refuse_queued(&self, status: StatusCode) {
        self.state.lock().is_stuck = true;
        let queue = std::mem::take(&mut self.state.lock().queue);
        queue.iter().for_each(|job| job.call.abandon(status));
    }

    /// Whether any request is worth waiting for.
    pub fn has_work(&self) -> bool {
        let state = self.state.lock();
        let mut running = state.threads.iter().filter_map(|thread| thread.slot.running());
        !state.queue.is_empty() || running.any(|(call, _)| call.deadline().is_worth_waiting_for())
    }

    pub fn has_event_streams(&self) -> bool {
        let is_stream = |(call, _): Running| call.deadline().is_event_stream();
        self.slots().iter().filter_map(|slot| slot.running()).any(is_stream)
    }

    /// Gives up every request that is left. Returns whether any page is still running.
    pub fn cut_off(&self) -> bool {
        let queue = std::mem::take(&mut self.state.lock().queue);
        drop(queue);
        let running: Vec<_> = self.slots().iter().filter_map(|slot| slot.running()).collect();
        running.iter().for_each(|(call, _)| call.abandon(StatusCode::SERVICE_UNAVAILABLE));
        !running.is_empty()
    }

    pub fn is_stuck(&self) -> bool {
        self.state.lock().is_stuck
    }
}

impl State {
    /// Drops a thread that was woken and could not start, and refuses the next queued request.
    fn forget(&mut self, thread: &Arc<Thread>, cause: &dyn std::fmt::Display) {
        crate::log::error(format_args!("cannot start a thread: {cause}"));
        self.threads.retain(|other| !Arc::ptr_eq(other, thread));
        self.running -= 1;
        self.waking_since = None;
        if let Some(job) = self.queue.pop_front() {
            job.call.abandon(StatusCode::SERVICE_UNAVAILABLE);
        }
    }
}
