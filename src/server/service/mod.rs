//! A process that speaks HTTP: a worker with threads, or the front.

pub mod connection;
pub mod main;
pub mod request;
pub mod response_body;
pub mod state;
