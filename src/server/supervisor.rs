//! Keeps its children running, and answers signals. They are the workers, or else the front.

use std::collections::HashMap;
use std::os::fd::{AsRawFd, OwnedFd, RawFd};
use std::os::unix::net::UnixStream;
use std::path::PathBuf;
use std::process::ExitStatus;
use std::rc::Rc;
use std::time::Duration;

use tokio::signal::unix::{SignalKind, signal};
use tokio::sync::mpsc::{UnboundedReceiver, UnboundedSender, unbounded_channel};
use tokio::time::{Instant, sleep_until};

use super::Error;
use super::control::{Assignment, Channel, Dev, Order, Report, START_TIMEOUT};
use super::http::{listener, tls};
use super::init;
use super::metrics::Metrics;
use crate::log;
use crate::runtime::session_address;
use crate::site::bundle::Opened;
use crate::site::settings::{Isolation, Override};
use crate::site::{Settings, Site, bundle, settings};

/// A child that ends sooner than this is replaced after a pause, which doubles each time.
const SHORT_LIFE: Duration = Duration::from_secs(5);
const FIRST_PAUSE: Duration = Duration::from_millis(50);
const LONGEST_PAUSE: Duration = Duration::from_secs(3);
/// How long a child may take past its grace periods, for requests and then for threads.
const EXIT_TIMEOUT: Duration = Duration::from_secs(3);
/// How often a symlink in the site's path is looked at.
const FOLLOW_PERIOD: Duration = Duration::from_millis(100);
const REAP_PERIOD: Duration = Duration::from_millis(250);

pub struct Launch {
    pub path: PathBuf,
    pub overrides: Vec<Override>,
    pub dev: Option<Dev>,
    pub python: PathBuf,
}

/// The site as one start or reload found it. The children that serve it keep its files alive.
struct Generation {
    site: Opened,
    settings: Settings,
}

impl Generation {
    fn load(launch: &Launch) -> Result<Rc<Self>, Error> {
        let site = bundle::open(&launch.path).map_err(|error| error.one_line())?;
        let mut settings = settings::load(&site.origin.root, &launch.overrides);
        if launch.dev.is_some() {
            // The child shows the mistake until it is fixed.
            settings =
                settings.or_else(|_| settings::overridden(Settings::default(), &launch.overrides));
        }
        let settings = settings.map_err(|error| error.one_line())?;
        tls::acceptor(&settings.server, &site.origin.root)?;
        if settings.sessions.store.is_some() {
            session_address(&Site::new(site.origin.clone(), settings.clone(), false)?)?;
        }
        Ok(Rc::new(Self { site, settings }))
    }

    /// What the supervisor's children are: the hidden command that runs them, and their name in logs.
    fn role(&self) -> &'static str {
        match self.settings.server.isolation {
            Isolation::Thread => "worker",
            Isolation::Process => "front",
        }
    }
}

enum Event {
    Report(Report),
    Exited(Option<ExitStatus>),
}

struct Child {
    generation: Rc<Generation>,
    orders: UnboundedSender<Order>,
    started: Instant,
    is_ready: bool,
    is_leaving: bool,
}

struct Supervisor {
    launch: Launch,
    listener: RawFd,
    metrics: Metrics,
    current: Rc<Generation>,
    /// A reload whose children are still starting.
    next: Option<Rc<Generation>>,
    reload_wanted: bool,
    /// Where the site's path led when it was last found to have been switched.
    followed: Option<PathBuf>,
    children: HashMap<u32, Child>,
    events: UnboundedSender<(u32, Event)>,
    pause: Duration,
    next_start: Instant,
    has_served: bool,
}

pub fn supervise(launch: Launch) -> Result<(), Error> {
    tokio::runtime::Builder::new_current_thread().enable_all().build()?.block_on(run(launch))
}

async fn run(launch: Launch) -> Result<(), Error> {
    let (mut terminate, mut interrupt) =
        (signal(SignalKind::terminate())?, signal(SignalKind::interrupt())?);
    let mut hangup = signal(SignalKind::hangup())?;
    // logrotate sends it to other servers, and by default it would end this one.
    let _ignored = signal(SignalKind::user_defined1())?;
    let ends_with_terminal = launch.dev.is_some() && init::has_terminal();
    let current = Generation::load(&launch)?;
    let bound = listener::bind(&current.settings.server, &current.site.origin.root)?;
    let (sender, mut events) = unbounded_channel();
    let mut supervisor = Supervisor {
        listener: bound.socket.as_raw_fd(),
        metrics: Metrics::create()?,
        launch,
        current,
        next: None,
        reload_wanted: false,
        followed: None,
        children: HashMap::new(),
        events: sender,
        pause: Duration::ZERO,
        next_start: Instant::now(),
        has_served: false,
    };
    log::notice(format_args!("serving {} at {}", supervisor.launch.path.display(), bound.url));
    let mut follow = tokio::time::interval(FOLLOW_PERIOD);
    let mut reaping = tokio::time::interval(REAP_PERIOD);
    let result = loop {
        let is_short = supervisor.top_up();
        tokio::select! {
            biased;
            _ = terminate.recv() => break Ok(()),
            _ = interrupt.recv() => break Ok(()),
            _ = hangup.recv() => {
                if ends_with_terminal && !init::has_terminal() {
                    break Ok(());
                }
                supervisor.reload_wanted = true;
            }
            Some((pid, event)) = events.recv() => if let Err(error) = supervisor.handle(pid, event) { break Err(error) },
            () = sleep_until(supervisor.next_start), if is_short => {}
            _ = reaping.tick(), if init::is_process_1() => init::reap_orphans(|pid| supervisor.children.contains_key(&pid)),
            _ = follow.tick(), if supervisor.current.site.origin.is_linked() => supervisor.follow_symlink(),
        }
    };
    drop(bound);
    // A second Ctrl-C does not wait; dropping the runtime kills the children.
    tokio::select! {
        () = supervisor.stop(&mut events) => {}
        _ = interrupt.recv() => {}
    }
    result
}

impl Supervisor {
    fn wanted(&self, generation: &Generation) -> usize {
        let server = &generation.settings.server;
        match server.isolation {
            Isolation::Thread => server.wanted_workers(self.launch.dev.is_some()),
            // The front, which keeps the page processes itself.
            Isolation::Process => 1,
        }
    }

    /// Reloads when a symlink in the site's path has been switched, once for each switch.
    fn follow_symlink(&mut self) {
        let successor = self.current.site.origin.successor();
        if let Some(folder) = successor.as_ref().filter(|_| successor != self.followed) {
            log::notice(format_args!(
                "{} now leads to {}",
                self.launch.path.display(),
                folder.display()
            ));
            self.reload_wanted = true;
        }
        self.followed = successor;
    }

    fn staying<'a>(&'a self, generation: &'a Rc<Generation>) -> impl Iterator<Item = &'a Child> {
        self.children
            .values()
            .filter(|child| Rc::ptr_eq(&child.generation, generation) && !child.is_leaving)
    }

    /// Starts the children that are missing. Returns whether some must wait for `next_start`.
    fn top_up(&mut self) -> bool {
        if self.next.is_none() && std::mem::take(&mut self.reload_wanted) {
            self.begin_reload();
        }
        let current = self.current.clone();
        while self.staying(&current).count() < self.wanted(&current) {
            if Instant::now() < self.next_start {
                return true;
            }
            if let Err(error) = self.start(&current, false) {
                log::error(format_args!("cannot start a {}: {error}", current.role()));
                self.back_off();
            }
        }
        if current.settings.server.isolation == Isolation::Thread {
            self.metrics.set_workers(self.staying(&current).filter(|child| child.is_ready).count());
        }
        false
    }

    fn back_off(&mut self) {
        self.next_start = Instant::now() + self.pause;
        self.pause = (self.pause * 2).clamp(FIRST_PAUSE, LONGEST_PAUSE);
    }

    fn begin_reload(&mut self) {
        let started = Generation::load(&self.launch).and_then(|next| {
            self.next = Some(next.clone());
            (0..self.wanted(&next)).try_for_each(|_| self.start(&next, true))
        });
        if let Err(error) = started {
            self.abandon_reload(&error);
        }
    }

    fn abandon_reload(&mut self, cause: &dyn std::fmt::Display) {
        log::error(format_args!("the reload failed, so the old workers stay: {cause}"));
        self.next = None;
        self.dismiss_others();
    }

    /// Lets the children of every generation but the current one go.
    fn dismiss_others(&mut self) {
        for child in
            self.children.values_mut().filter(|child| !Rc::ptr_eq(&child.generation, &self.current))
        {
            child.dismiss(Order::HandOver);
        }
    }

    fn handle(&mut self, pid: u32, event: Event) -> Result<(), Error> {
        let Some(child) = self.children.get_mut(&pid) else { return Ok(()) };
        match event {
            Event::Report(Report::Ready) => (child.is_ready, self.has_served) = (true, true),
            Event::Report(Report::Retiring) => {
                child.dismiss(Order::HandOver);
                self.metrics.count_replacement();
            }
            Event::Exited(status) => self.reap(pid, status)?,
        }
        let has_started = |next: &Rc<Generation>| {
            self.children
                .values()
                .all(|child| child.is_ready || !Rc::ptr_eq(&child.generation, next))
        };
        if let Some(next) = self.next.clone().filter(has_started) {
            (self.current, self.next) = (next, None);
            self.dismiss_others();
            log::notice("reloaded");
        }
        Ok(())
    }

    fn reap(&mut self, pid: u32, status: Option<ExitStatus>) -> Result<(), Error> {
        let Some(child) = self.children.remove(&pid).filter(|child| !child.is_leaving) else {
            return Ok(());
        };
        let ending = format!(
            "{} {pid} ended ({})",
            child.generation.role(),
            status.map_or("status unknown".into(), |status| status.to_string())
        );
        if !self.has_served {
            return Err(format!("{ending} before it could serve").into());
        }
        if !Rc::ptr_eq(&child.generation, &self.current) {
            self.abandon_reload(&ending);
            return Ok(());
        }
        log::error(format_args!("{ending}; starting another"));
        self.metrics.count_replacement();
        if child.started.elapsed() > SHORT_LIFE {
            self.pause = Duration::ZERO;
        }
        self.back_off();
        Ok(())
    }

    fn start(&mut self, generation: &Rc<Generation>, is_reload: bool) -> Result<(), Error> {
        let (ours, theirs) = UnixStream::pair()?;
        let mut child = tokio::process::Command::new(&self.launch.python)
            .args(["-P", "-m", "pspages", generation.role()])
            .stdin(OwnedFd::from(theirs))
            .kill_on_drop(true)
            .spawn()?;
        let pid = child.id().ok_or("it ended at once")?;
        let assignment = Assignment {
            origin: generation.site.origin.clone(),
            settings: generation.settings.clone(),
            overrides: self.launch.overrides.clone(),
            dev: self.launch.dev,
            python: self.launch.python.clone(),
            listener: self.listener,
            metrics: self.metrics.as_raw_fd(),
            is_reload,
        };
        let (orders, mut inbox) = unbounded_channel::<Order>();
        let (mut channel, events) = (Channel::new(ours)?, self.events.clone());
        tokio::spawn(async move {
            channel.send(&assignment).await;
            let mut kill_at = Some(Instant::now() + START_TIMEOUT);
            let mut is_stopping = false;
            let status = loop {
                tokio::select! {
                    biased;
                    Some(report) = channel.receive() => {
                        kill_at = kill_at.filter(|_| is_stopping);
                        let _ = events.send((pid, Event::Report(report)));
                    }
                    status = child.wait() => break status.ok(),
                    Some(order) = inbox.recv() => {
                        channel.send(&order).await;
                        if order == Order::Stop && !std::mem::replace(&mut is_stopping, true) {
                            kill_at = Some(Instant::now() + 2 * assignment.settings.server.grace.0 + EXIT_TIMEOUT);
                        }
                    }
                    () = sleep_until(kill_at.unwrap_or_else(Instant::now)), if kill_at.is_some() => {
                        kill_at = None;
                        let _ = child.start_kill();
                    }
                }
            };
            let _ = events.send((pid, Event::Exited(status)));
        });
        self.children.insert(
            pid,
            Child {
                generation: generation.clone(),
                orders,
                started: Instant::now(),
                is_ready: false,
                is_leaving: false,
            },
        );
        Ok(())
    }

    async fn stop(&mut self, events: &mut UnboundedReceiver<(u32, Event)>) {
        self.children.values_mut().for_each(|child| child.dismiss(Order::Stop));
        while !self.children.is_empty() {
            if let Some((pid, Event::Exited(_))) = events.recv().await {
                self.children.remove(&pid);
            }
        }
    }
}

impl Child {
    fn dismiss(&mut self, order: Order) {
        self.is_leaving = true;
        let _ = self.orders.send(order);
    }
}
