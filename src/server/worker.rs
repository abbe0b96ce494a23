//! What the threads of a worker share.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering};

use arc_swap::ArcSwap;
use pyo3::prelude::*;
use tokio::sync::{Notify, Semaphore, watch};
use tokio_rustls::TlsAcceptor;

use super::call::Host;
use super::control::Order;
use super::dev::Development;
use super::metrics::Metrics;
use super::pool::Pool;
use crate::log;
use crate::runtime::App;
use crate::site::settings::{AccessLog, Server};

pub struct Worker {
    /// Swapped when psp.toml changes in development.
    pub app: Arc<ArcSwap<Py<App>>>,
    pub settings: Server,
    pub access_log: AccessLog,
    pub tls: Option<TlsAcceptor>,
    pub dev: Option<Development>,
    pub pool: Arc<Pool>,
    pub metrics: Metrics,
    pub host: Arc<Host>,
    pub connections: AtomicUsize,
    /// A place for each request that runs before its body has come.
    pub early_starts: Semaphore,
    pub leaving: watch::Sender<Option<Order>>,
    pub is_leaving: AtomicBool,
    pub retirement: Notify,
}

impl Worker {
    /// Asks to be drained and replaced.
    pub fn retire(&self, reason: impl std::fmt::Display) {
        if !self.is_leaving.swap(true, Ordering::Relaxed) {
            log::notice(format_args!("this worker is being replaced: {reason}"));
            self.retirement.notify_one();
        }
    }
}
