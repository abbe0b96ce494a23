//! A process that runs one request at a time, on its main thread.

use std::collections::VecDeque;
use std::io;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

use arc_swap::ArcSwap;
use http::StatusCode;
use pyo3::prelude::*;
use rustix::event::{PollFd, PollFlags, Timespec, poll};
use signal_hook::consts::{SIGHUP, SIGINT, SIGTERM};

use super::messages::{RequestHead, Requests, ToFront, ToPages};
use super::relay::{Relay, Uplink};
use super::turns::Turns;
use crate::runtime::{App, serve};
use crate::server::control::Assignment;
use crate::server::dev::live_site::LiveSite;
use crate::server::timeout::slot::{Abortable, Deadline, RequestSlot};
use crate::server::timeout::watchdog;
use crate::server::timeout::watchdog::Supervised;
use crate::server::{Error, forget_keyboard_interrupts, interpreter};
use crate::site::Requester;
use crate::site::routing::router;
use crate::wire::Incoming;
use crate::wire::body::Spool;
use crate::{fork, log};

struct PageProcess {
    uplink: Arc<Uplink>,
    turns: Turns,
    slot: Arc<RequestSlot>,
    has_served: AtomicBool,
    is_retiring: AtomicBool,
    /// What `is_retiring` was at the watchdog's last look.
    seen_retiring: AtomicBool,
    got_sigterm: Arc<AtomicBool>,
}

/// Serves until the front closes its socket. Python's own exit follows.
pub fn run_pages(py: Python) -> Result<(), Error> {
    forget_keyboard_interrupts(py)?;
    let uplink = Arc::new(Uplink::new(interpreter::take_control_socket()?.into()));
    // The watchdog keeps the socket open to the last.
    std::mem::forget(fork::Withheld::new(&uplink.socket));
    let got_sigterm = Arc::new(AtomicBool::new(false));
    signal_hook::flag::register(SIGTERM, got_sigterm.clone())?;
    // A terminal sends these to every process, and they are the supervisor's to answer.
    signal_hook::flag::register(SIGINT, Arc::default())?;
    signal_hook::flag::register(SIGHUP, Arc::default())?;
    fork::withhold_signal_handlers();
    let first = uplink.inbox.lock().receive_blocking::<ToPages>(&uplink.socket);
    let (_, json) = first.map_err(|_| "this command is for `psp serve` to run")?;
    let turns = Turns::open(&uplink.inbox.lock().file()?)?;
    let assignment: Assignment = serde_json::from_slice(&json)?;
    let app = interpreter::open_site(py, &assignment)?;
    interpreter::prepare(py, &app, &assignment)?;
    let process = Arc::new(PageProcess {
        uplink,
        turns,
        slot: Arc::default(),
        has_served: AtomicBool::new(false),
        is_retiring: AtomicBool::new(false),
        seen_retiring: AtomicBool::new(false),
        got_sigterm,
    });
    watchdog::start(process.clone(), assignment.settings.server.max_memory)?;
    let ended = process.serve_all(py, app, &assignment);
    interpreter::limit_exit(assignment.settings.server.grace.0);
    match ended {
        Err(error) if error.kind() == io::ErrorKind::Other => Err(error.into()),
        _ => Ok(()),
    }
}

impl PageProcess {
    fn serve_all(&self, py: Python, app: Py<App>, assignment: &Assignment) -> io::Result<()> {
        let app = Arc::new(ArcSwap::from_pointee(app));
        let mut live =
            assignment.dev.map(|_| LiveSite::new(app.clone(), assignment.overrides.clone()));
        self.uplink.tell(&ToFront::Free)?;
        let mut batch = VecDeque::new();
        loop {
            let Some((turn, head, body)) = batch.pop_front() else {
                self.uplink.catch_up()?;
                batch = py.detach(|| self.next_batch())?;
                continue;
            };
            if !self.turns.claim(turn) {
                continue;
            }
            let incoming = head.into_incoming().map_err(io::Error::other)?;
            live.as_mut().map(LiveSite::refresh);
            let app = app.load_full();
            let relay = Arc::new(Relay::new(self.uplink.clone(), Deadline::of(&incoming), body));
            self.serve_one(app.bind(py), incoming, &relay);
            if live.is_some() {
                self.uplink.tell(&ToFront::Sources(app.get().site.source_files()))?;
            }
            self.has_served.store(true, Ordering::Relaxed);
            relay.finish()?;
        }
    }

    /// Each request with its number and its body.
    fn next_batch(&self) -> io::Result<VecDeque<(u32, RequestHead, Spool)>> {
        let mut inbox = self.uplink.inbox.lock();
        let (ToPages::Requests(requests), bytes) = inbox.receive_blocking(&self.uplink.socket)?
        else {
            return Err(io::Error::other("the front sent something other than a request"));
        };
        let Requests { turn, first, others } = *requests;
        let body = match first.spooled {
            Some(length) => Spool::of_file(inbox.file()?, length),
            None => Spool::of_bytes(bytes.into()),
        };
        let others = others.into_iter().map(|(head, body)| (head, Spool::of_bytes(body.into())));
        let all = std::iter::once((first, body)).chain(others).zip(0..);
        Ok(all.map(|((head, body), index)| (turn.wrapping_add(index), head, body)).collect())
    }

    fn serve_one(&self, app: &Bound<App>, incoming: Incoming, relay: &Arc<Relay>) {
        let site = &app.get().site;
        if let Err(error) = site.origin.enter() {
            relay.deadline().log(format_args!("503: {}", error.one_line()));
            return relay.answer_instead(StatusCode::SERVICE_UNAVAILABLE);
        }
        let route = router::route(site, incoming.head.uri.path(), Requester::Client);
        let limit = site.settings.limits.page_timeout.0;
        self.slot
            .run(app.py(), relay.clone(), limit, || serve(app, incoming, route, relay.clone()));
    }

    fn has_lost_front(&self) -> bool {
        let mut socket = [PollFd::new(&self.uplink.socket, PollFlags::IN)];
        poll(&mut socket, Some(&Timespec::default())).is_ok()
            && socket[0].revents().contains(PollFlags::HUP)
    }
}

impl Supervised for PageProcess {
    fn slots(&self) -> Vec<Arc<RequestSlot>> {
        vec![self.slot.clone()]
    }

    fn has_served(&self) -> bool {
        self.has_served.load(Ordering::Relaxed)
    }

    fn count_timeout(&self) {
        let _ = self.uplink.tell(&ToFront::TimedOut);
    }

    fn retire(&self, reason: &str) {
        if !self.is_retiring.swap(true, Ordering::Relaxed)
            && self.uplink.tell(&ToFront::Retiring).is_ok()
        {
            log::notice(format_args!("this worker is being replaced: {reason}"));
        }
    }

    fn give_up(&self, _holds_gil: bool) {
        self.retire("a page could not be interrupted");
        interpreter::flush_and_exit()
    }

    fn look_around(&self) {
        let _ = self.uplink.catch_up();
        // A page that sends events has had since the last look to notice that they are over.
        let was_retiring =
            self.seen_retiring.swap(self.is_retiring.load(Ordering::Relaxed), Ordering::Relaxed);
        if self.got_sigterm.load(Ordering::Relaxed) {
            self.retire("it got SIGTERM");
        }
        let Some((call, _)) = self.slot.running() else { return };
        let is_stream = call.deadline().is_event_stream();
        // Nobody is left to take the response, so the page must not save its session either.
        if self.has_lost_front() || (is_stream && was_retiring) {
            call.abandon(StatusCode::SERVICE_UNAVAILABLE);
            if is_stream {
                interpreter::exit_beside_stream()
            } else {
                interpreter::flush_and_exit()
            }
        }
    }
}
