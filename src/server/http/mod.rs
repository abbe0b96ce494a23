//! The parts of speaking HTTP that know nothing of pages.

pub mod access_log;
pub mod activity;
pub mod compress;
pub mod events;
pub mod listener;
pub mod proxy;
pub mod reply;
pub mod tls;
pub mod upload;
