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

pub struct Ticket {
    pub incoming: Incoming,
    pub body: Spool,
    pub reply: oneshot::Sender<Reply>,
    /// A hash of its session cookie.
    pub visitor: Option<u64>,
    pub queued: Instant,
}

impl Ticket {
    pub fn refuse(self) {
        let _ = self.reply.send(plain_reply(StatusCode::SERVICE_UNAVAILABLE));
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

    fn for_one_visitor(self) -> usize {
        (self.most / 4).max(2)
    }
}

#[derive(Default)]
struct Visitor {
    running: usize,
    queued: usize,
}

pub struct Board {
    pub bounds: Bounds,
    queue: VecDeque<Ticket>,
    visitors: FxHashMap<u64, Visitor>,
    /// The latest to come free is the first to be used, so that spare ones can end.
    idle: Vec<(u32, oneshot::Sender<Ticket>)>,
    /// Processes that take requests, and those that soon will.
    pub serving: usize,
    pub starting: usize,
    busy: usize,
    last_taken: Instant,
}

impl Board {
    pub fn new(bounds: Bounds) -> Self {
        Self {
            bounds,
            queue: VecDeque::new(),
            visitors: FxHashMap::default(),
            idle: Vec::new(),
            serving: 0,
            starting: 0,
            busy: 0,
            last_taken: Instant::now(),
        }
    }

    pub fn has_queue(&self) -> bool {
        !self.queue.is_empty()
    }

    pub fn has_work(&self) -> bool {
        self.has_queue() || self.busy > 0
    }

    pub fn admit(&mut self, ticket: Ticket) {
        if self.is_full_for(&ticket) {
            return ticket.refuse();
        }
        if let Some(visitor) = ticket.visitor {
            self.visitors.entry(visitor).or_default().queued += 1;
        }
        self.queue.push_back(ticket);
        self.assign();
    }

    /// A crowd on one session has a queue of its own, so that it cannot fill that of the others.
    fn is_full_for(&self, ticket: &Ticket) -> bool {
        let places = self.bounds.most + self.bounds.queue;
        match ticket.visitor.and_then(|visitor| self.visitors.get(&visitor)) {
            Some(own) => own.queued >= MAX_FOLLOWERS_OF_ONE || self.followers() >= MAX_FOLLOWERS,
            None if self.busy + self.queue.len() < places => false,
            None => self.busy + self.queue.len() - self.followers() >= places,
        }
    }

    fn followers(&self) -> usize {
        self.visitors.values().map(|one| one.queued - usize::from(one.running == 0)).sum()
    }

    /// A request whose session is in use may only wait for its lock, so few of those may start.
    fn may_start(&self, ticket: &Ticket) -> bool {
        let own = ticket.visitor.and_then(|visitor| self.visitors.get(&visitor));
        own.is_none_or(|own| {
            own.running == 0
                || (own.running < self.bounds.for_one_visitor()
                    && self.busy < self.bounds.for_waiting())
        })
    }

    fn update_visitor(&mut self, visitor: Option<u64>, change: impl FnOnce(&mut Visitor)) {
        let Some(key) = visitor else { return };
        let own = self.visitors.entry(key).or_default();
        change(own);
        if own.running + own.queued == 0 {
            self.visitors.remove(&key);
        }
    }

    fn dequeue(&mut self, index: usize) -> Option<Ticket> {
        let ticket = self.queue.remove(index)?;
        self.update_visitor(ticket.visitor, |own| own.queued -= 1);
        Some(ticket)
    }

    /// The next request that may start, which from now on counts as running.
    pub fn take(&mut self) -> Option<Ticket> {
        self.take_if(|_| true)
    }

    pub fn take_if(&mut self, is_wanted: impl Fn(&Ticket) -> bool) -> Option<Ticket> {
        let next = self.queue.iter().position(|ticket| self.may_start(ticket));
        let ticket = self.dequeue(next.filter(|&index| is_wanted(&self.queue[index]))?)?;
        self.update_visitor(ticket.visitor, |own| own.running += 1);
        self.busy += 1;
        self.last_taken = Instant::now();
        Some(ticket)
    }

    /// How many of the queued requests would fall to each process.
    pub fn share_of_queue(&self) -> usize {
        self.queue.len() / self.serving.max(1)
    }

    /// Returns requests that were taken and never started to the head of the queue.
    pub fn put_back(&mut self, tickets: VecDeque<Ticket>) {
        for ticket in tickets.into_iter().rev() {
            self.finish(ticket.visitor);
            self.update_visitor(ticket.visitor, |own| own.queued += 1);
            self.queue.push_front(ticket);
        }
        self.assign();
    }

    pub fn finish(&mut self, visitor: Option<u64>) {
        self.update_visitor(visitor, |own| own.running -= 1);
        self.busy -= 1;
    }

    /// Gives requests to idle processes.
    pub fn assign(&mut self) {
        while !self.idle.is_empty()
            && let Some(ticket) = self.take()
        {
            if let Some((_, process)) = self.idle.pop()
                && let Err(ticket) = process.send(ticket)
            {
                self.finish(ticket.visitor);
                ticket.refuse();
            }
        }
    }

    pub fn park(&mut self, pid: u32) -> oneshot::Receiver<Ticket> {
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
        let mut waiting = self.queue.iter().filter(|ticket| self.may_start(ticket)).peekable();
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
        let is_overdue = |board: &Self, index: usize| {
            board
                .queue
                .get(index)
                .filter(|ticket| ticket.queued.elapsed() > patience)
                .map(|ticket| !board.may_start(ticket))
        };
        let mut index = 0;
        while let Some(is_held_back) = is_overdue(self, index) {
            match is_held_back.then(|| self.dequeue(index)).flatten() {
                Some(ticket) => {
                    let head = &ticket.incoming.head;
                    let request = format!("{} {}", head.method, head.uri.path());
                    log::entry(
                        "error",
                        &request,
                        format_args!("503: {}", crate::session::Error::Busy),
                    );
                    ticket.refuse();
                }
                None => index += 1,
            }
        }
    }

    pub fn refuse_queued(&mut self) {
        while let Some(ticket) = self.dequeue(0) {
            ticket.refuse();
        }
    }
}
