//! Ends requests that run too long.

pub mod slot;
pub mod watchdog;
