//! Which request goes to which page process, and when another process is needed.

use std::collections::VecDeque;
use std::time::{Duration, Instant};

use http::StatusCode;
use rustc_hash::FxHashMap;
use tokio::sync::oneshot;

use crate::log;
use crate::server::http::reply::{Reply, plain_reply};
use crate::wire::Incoming;
use crate::wire::body::Spool;

/// More processes start when none has taken a request for this long, or one has waited that long.
pub const STALL: Duration = Duration::from_millis(10);
const LONG_WAIT: Duration = Duration::from_millis(100);
/// Requests that queue behind another of their own session, beyond `queue`.
const MAX_FOLLOWERS: usize = 1024;
const MAX_FOLLOWERS_OF_ONE: usize = 512;

pub struct QueuedRequest {
    pub incoming: Incoming,
    pub body: Spool,
    /// `None` once it has been answered.
    pub reply: Option<oneshot::Sender<Reply>>,
    /// How many processes have died or stalled while it was theirs to start.
    pub failed_starts: u8,
    /// A hash of the request's session cookie.
    pub session: Option<u64>,
    pub queued: Instant,
}

impl QueuedRequest {
    pub fn refuse(self) {
        if let Some(reply) = self.reply {
            let _ = reply.send(plain_reply(StatusCode::SERVICE_UNAVAILABLE));
        }
    }
}

#[derive(Clone, Copy)]
pub struct Bounds {
    pub least: usize,
    pub most: usize,
    pub queue: usize,
}

impl Bounds {
    /// How many processes may be taken by requests that wait for sessions. A quarter stay free.
    pub fn for_waiting(self) -> usize {
        (self.most - self.most.div_ceil(4)).max(1)
    }

    fn for_one_session(self) -> usize {
        (self.most / 4).max(2)
    }
}

#[derive(Default)]
struct SessionLoad {
    running: usize,
    queued: usize,
}

pub struct Queue {
    pub bounds: Bounds,
    requests: VecDeque<QueuedRequest>,
    sessions: FxHashMap<u64, SessionLoad>,
    /// The idle processes. The latest to come free is used first, so that spare ones can end.
    idle: Vec<(u32, oneshot::Sender<QueuedRequest>)>,
    /// Processes that take requests, and those that soon will.
    pub serving: usize,
    pub starting: usize,
    busy: usize,
    /// The busy ones that are sending events.
    pub streams: usize,
    last_taken: Instant,
}

impl Queue {
    pub fn new(bounds: Bounds) -> Self {
        Self {
            bounds,
            requests: VecDeque::new(),
            sessions: FxHashMap::default(),
            idle: Vec::new(),
            serving: 0,
            starting: 0,
            busy: 0,
            streams: 0,
            last_taken: Instant::now(),
        }
    }

    pub fn has_requests(&self) -> bool {
        !self.requests.is_empty()
    }

    pub fn has_work(&self) -> bool {
        self.has_requests() || self.busy > self.streams
    }

    pub fn admit(&mut self, request: QueuedRequest) {
        if self.is_full_for(&request) {
            return request.refuse();
        }
        if let Some(session) = request.session {
            self.sessions.entry(session).or_default().queued += 1;
        }
        self.requests.push_back(request);
        self.assign();
    }

    /// A crowd on one session has a queue of its own, so that it cannot fill that of the others.
    fn is_full_for(&self, request: &QueuedRequest) -> bool {
        let places = self.bounds.most + self.bounds.queue;
        match request.session.and_then(|session| self.sessions.get(&session)) {
            Some(own) => own.queued >= MAX_FOLLOWERS_OF_ONE || self.followers() >= MAX_FOLLOWERS,
            None if self.busy + self.requests.len() < places => false,
            None => self.busy + self.requests.len() - self.followers() >= places,
        }
    }

    fn followers(&self) -> usize {
        self.sessions.values().map(|one| one.queued - usize::from(one.running == 0)).sum()
    }

    /// A request whose session is in use may only wait for its lock, so few of those may start.
    fn may_start(&self, request: &QueuedRequest) -> bool {
        let own = request.session.and_then(|session| self.sessions.get(&session));
        own.is_none_or(|own| {
            own.running == 0
                || (own.running < self.bounds.for_one_session()
                    && self.busy < self.bounds.for_waiting())
        })
    }

    fn update_session(&mut self, session: Option<u64>, change: impl FnOnce(&mut SessionLoad)) {
        let Some(key) = session else { return };
        let own = self.sessions.entry(key).or_default();
        change(own);
        if own.running + own.queued == 0 {
            self.sessions.remove(&key);
        }
    }

    fn dequeue(&mut self, index: usize) -> Option<QueuedRequest> {
        let request = self.requests.remove(index)?;
        self.update_session(request.session, |own| own.queued -= 1);
        Some(request)
    }

    /// The next request that may start, which from now on counts as running.
    pub fn take(&mut self) -> Option<QueuedRequest> {
        self.take_if(|_| true)
    }

    pub fn take_if(&mut self, is_wanted: impl Fn(&QueuedRequest) -> bool) -> Option<QueuedRequest> {
        let next = self.requests.iter().position(|request| self.may_start(request));
        let request = self.dequeue(next.filter(|&index| is_wanted(&self.requests[index]))?)?;
        self.update_session(request.session, |own| own.running += 1);
        self.busy += 1;
        self.last_taken = Instant::now();
        Some(request)
    }

    /// How many of the queued requests would fall to each process.
    pub fn share_of_queue(&self) -> usize {
        self.requests.len() / self.serving.max(1)
    }

    /// Returns requests that were taken and never started to the head of the queue.
    pub fn put_back(&mut self, requests: VecDeque<QueuedRequest>) {
        for request in requests.into_iter().rev() {
            self.finish(request.session);
            self.update_session(request.session, |own| own.queued += 1);
            self.requests.push_front(request);
        }
        self.assign();
    }

    /// A running request has let go of its session for good, to send events.
    pub fn begin_stream(&mut self, session: Option<u64>) {
        self.update_session(session, |own| own.running -= 1);
        self.streams += 1;
        self.assign();
    }

    pub fn finish_stream(&mut self) {
        self.streams -= 1;
        self.finish(None);
    }

    pub fn finish(&mut self, session: Option<u64>) {
        self.update_session(session, |own| own.running -= 1);
        self.busy -= 1;
    }

    /// Gives requests to idle processes.
    pub fn assign(&mut self) {
        while !self.idle.is_empty()
            && let Some(request) = self.take()
        {
            if let Some((_, process)) = self.idle.pop()
                && let Err(request) = process.send(request)
            {
                self.finish(request.session);
                request.refuse();
            }
        }
    }

    pub fn park(&mut self, pid: u32) -> oneshot::Receiver<QueuedRequest> {
        let (sender, receiver) = oneshot::channel();
        self.idle.push((pid, sender));
        receiver
    }

    pub fn unpark(&mut self, pid: u32) {
        self.idle.retain(|(other, _)| *other != pid);
    }

    /// How many processes should be started now, at most `at_once` at a time.
    pub fn shortage(&self, at_once: usize) -> usize {
        let present = self.serving + self.starting;
        let mut waiting = self.requests.iter().filter(|request| self.may_start(request)).peekable();
        let is_stalled = waiting.peek().is_some_and(|first| {
            let waited = first.queued.elapsed();
            waited > LONG_WAIT || waited.min(self.last_taken.elapsed()) > STALL
        });
        let wanted = if is_stalled { waiting.take(at_once).count() } else { 0 };
        let for_load = wanted.saturating_sub(self.starting);
        for_load.max(self.bounds.least.saturating_sub(present)).min(self.bounds.most - present)
    }

    /// Refuses the requests that have been held back for their session for longer than `patience`.
    pub fn expire(&mut self, patience: Duration) {
        let is_overdue = |queue: &Self, index: usize| {
            queue
                .requests
                .get(index)
                .filter(|request| request.queued.elapsed() > patience)
                .map(|request| !queue.may_start(request))
        };
        let mut index = 0;
        while let Some(is_held_back) = is_overdue(self, index) {
            match is_held_back.then(|| self.dequeue(index)).flatten() {
                Some(request) => {
                    let head = &request.incoming.head;
                    let line = format!("{} {}", head.method, head.uri.path());
                    log::entry(
                        "error",
                        &line,
                        format_args!("503: {}", crate::session::Error::Busy),
                    );
                    request.refuse();
                }
                None => index += 1,
            }
        }
    }

    pub fn refuse_queued(&mut self) {
        while let Some(request) = self.dequeue(0) {
            request.refuse();
        }
    }
}

#[cfg(test)]
mod tests {
    use std::sync::Arc;

    use super::*;

    fn queue_for(most: usize, places: usize) -> Queue {
        Queue::new(Bounds { least: 1, most, queue: places })
    }

    /// Admits a request for `/name`, and returns where its reply would arrive.
    fn admit(queue: &mut Queue, name: &str, session: Option<u64>) -> oneshot::Receiver<Reply> {
        let request = http::Request::get(format!("/{name}")).body(()).expect("the URL is valid");
        let incoming = Incoming::new(request.into_parts().0, Arc::default());
        let (reply, receiver) = oneshot::channel();
        let (body, queued) = (Spool::default(), Instant::now());
        queue.admit(QueuedRequest {
            incoming,
            body,
            reply: Some(reply),
            failed_starts: 0,
            session,
            queued,
        });
        receiver
    }

    fn is_refused(mut reply: oneshot::Receiver<Reply>) -> bool {
        reply.try_recv().is_ok_and(|reply| reply.status() == StatusCode::SERVICE_UNAVAILABLE)
    }

    fn take_all(queue: &mut Queue) -> VecDeque<QueuedRequest> {
        std::iter::from_fn(|| queue.take()).collect()
    }

    fn names(requests: &VecDeque<QueuedRequest>) -> String {
        requests.iter().map(|request| &request.incoming.head.uri.path()[1..]).collect()
    }

    #[test]
    fn it_refuses_past_its_places_until_one_is_free() {
        let mut queue = queue_for(1, 1);
        let refused = ["a", "b", "c"].map(|name| is_refused(admit(&mut queue, name, None)));
        assert_eq!(refused, [false, false, true]);
        assert!(queue.take().is_some() && is_refused(admit(&mut queue, "d", None)));
        queue.finish(None);
        assert!(!is_refused(admit(&mut queue, "e", None)));
    }

    #[test]
    fn a_crowd_on_one_session_neither_fills_it_nor_holds_up_others() {
        let mut queue = queue_for(4, 0);
        assert!((0..20).all(|_| !is_refused(admit(&mut queue, "a", Some(1)))));
        assert!(!is_refused(admit(&mut queue, "b", Some(2))));
        assert_eq!(names(&take_all(&mut queue)), "aab");
        queue.finish(Some(1));
        assert_eq!(names(&take_all(&mut queue)), "a");
    }

    #[test]
    fn a_stream_holds_back_neither_its_session_nor_a_stop() {
        let mut queue = queue_for(8, 0);
        for _ in 0..3 {
            admit(&mut queue, "a", Some(1));
        }
        for _ in 0..3 {
            assert!(queue.take().is_some());
            queue.begin_stream(Some(1));
        }
        assert!(!queue.has_work() && queue.sessions.is_empty());
    }

    #[test]
    fn requests_that_come_back_keep_their_order_and_their_place() {
        let mut queue = queue_for(8, 8);
        for (name, session) in [("a", Some(1)), ("b", None)] {
            admit(&mut queue, name, session);
        }
        let taken = take_all(&mut queue);
        admit(&mut queue, "c", None);
        queue.put_back(taken);
        let again = take_all(&mut queue);
        assert_eq!(names(&again), "abc");
        again.iter().for_each(|request| queue.finish(request.session));
        assert!(!queue.has_work() && queue.sessions.is_empty());
    }

    #[test]
    fn the_process_that_was_idle_last_gets_the_request() {
        let mut queue = queue_for(4, 4);
        let [mut first, mut second, _gone] = [1, 2, 3].map(|pid| queue.park(pid));
        queue.unpark(3);
        admit(&mut queue, "a", None);
        assert!(first.try_recv().is_err() && second.try_recv().is_ok());
    }

    #[test]
    fn only_a_request_that_its_session_holds_back_expires() {
        let mut queue = queue_for(4, 4);
        let [_, _, held] = [(); 3].map(|()| admit(&mut queue, "a", Some(1)));
        assert_eq!(names(&take_all(&mut queue)), "aa");
        let other = admit(&mut queue, "b", None);
        queue.requests.iter_mut().for_each(|request| request.queued -= LONG_WAIT);
        queue.expire(STALL);
        assert!(is_refused(held) && !is_refused(other));
    }

    #[test]
    fn it_asks_for_processes_up_to_the_least_and_then_for_a_long_wait() {
        let mut queue = queue_for(3, 8);
        assert_eq!(queue.shortage(4), 1);
        queue.serving = 1;
        assert_eq!(queue.shortage(4), 0);
        for name in ["a", "b", "c"] {
            admit(&mut queue, name, None);
        }
        queue.requests.iter_mut().for_each(|request| request.queued -= 2 * LONG_WAIT);
        assert_eq!([queue.shortage(1), queue.shortage(4)], [1, 2]);
        queue.starting = 2;
        assert_eq!(queue.shortage(4), 0);
    }
}
