//! What the threads of a worker, or of the front, share.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering};
use std::time::Duration;

use arc_swap::ArcSwap;
use http::StatusCode;
use pyo3::prelude::*;
use tokio::sync::{Notify, Semaphore, watch};
use tokio_rustls::TlsAcceptor;

use crate::log;
use crate::runtime::App;
use crate::server::control::Order;
use crate::server::dev::reload::Development;
use crate::server::metrics::Metrics;
use crate::server::processes::ProcessPool;
use crate::server::threads::call::Host;
use crate::server::threads::pool::Pool;
use crate::server::timeout::slot::RequestSlot;
use crate::server::timeout::watchdog::Supervised;
use crate::site::settings::{AccessLog, Server};

/// How long requests may wait for the GIL before the health check fails.
const UNHEALTHY_WAIT: Duration = Duration::from_secs(5);

pub struct ServerState {
    /// The site, which is swapped when psp.toml changes in development.
    pub app: Arc<ArcSwap<Py<App>>>,
    pub settings: Server,
    pub access_log: AccessLog,
    pub tls: Option<TlsAcceptor>,
    pub dev: Option<Arc<Development>>,
    pub pages: PageRunner,
    pub metrics: Arc<Metrics>,
    pub connections: AtomicUsize,
    pub leaving: watch::Sender<Option<Order>>,
    pub is_leaving: AtomicBool,
    pub retirement: Notify,
    /// A place for each route that is being worked out on another thread.
    pub slow_routes: Arc<Semaphore>,
}

/// Where requests for Python go.
pub enum PageRunner {
    Threads(Threads),
    Processes(Arc<ProcessPool>),
}

pub struct Threads {
    pub pool: Arc<Pool>,
    pub host: Arc<Host>,
    /// A place for each request that runs before its body has come.
    pub early_starts: Semaphore,
}

impl ServerState {
    pub fn pool(&self) -> Option<&Pool> {
        match &self.pages {
            PageRunner::Threads(threads) => Some(&threads.pool),
            PageRunner::Processes(_) => None,
        }
    }

    pub fn is_healthy(&self) -> bool {
        let is_stalled = |pool: &Pool| pool.is_stuck() || pool.wait_for_gil() > UNHEALTHY_WAIT;
        !self.app.load().get().site.origin.is_gone() && !self.pool().is_some_and(is_stalled)
    }

    pub fn has_event_streams(&self) -> bool {
        match &self.pages {
            PageRunner::Threads(threads) => threads.pool.has_event_streams(),
            PageRunner::Processes(pool) => pool.has_event_streams(),
        }
    }

    /// Whether any connection or request is worth waiting for.
    pub fn has_work(&self) -> bool {
        self.connections.load(Ordering::Relaxed) > 0
            || match &self.pages {
                PageRunner::Threads(threads) => threads.pool.has_work(),
                PageRunner::Processes(pool) => pool.has_work(),
            }
    }
}

impl Supervised for ServerState {
    fn slots(&self) -> Vec<Arc<RequestSlot>> {
        self.pool().map(Pool::slots).unwrap_or_default()
    }

    fn has_served(&self) -> bool {
        self.pool().is_some_and(Pool::has_served)
    }

    fn count_timeout(&self) {
        self.metrics.count_timeout();
    }

    fn retire(&self, reason: &str) {
        if !self.is_leaving.swap(true, Ordering::Relaxed) {
            log::notice(format_args!("this worker is being replaced: {reason}"));
            self.retirement.notify_one();
        }
    }

    fn give_up(&self, holds_gil: bool) {
        if let Some(pool) = self.pool().filter(|_| holds_gil) {
            pool.refuse_queued(StatusCode::SERVICE_UNAVAILABLE);
        }
        self.retire(if holds_gil {
            "a page holds the GIL"
        } else {
            "a page could not be interrupted"
        });
    }

    /// A thread that a page has left behind has no deadline, so only the queue shows that it holds
    /// the GIL.
    fn look_around(&self) {
        let limit = self.app.load().get().site.settings.limits.page_timeout.0;
        let is_stalled = |pool: &&Pool| !pool.is_stuck() && pool.wait_for_gil() > limit;
        if let Some(pool) = self.pool().filter(is_stalled) {
            log::error("504: requests have waited for the GIL past `page_timeout`");
            self.count_timeout();
            self.retire("a thread holds the GIL");
            pool.refuse_queued(StatusCode::GATEWAY_TIMEOUT);
        }
    }
}
