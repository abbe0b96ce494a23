//! `isolation = "process"`: one process holds the connections, and others each run one request.
//!
//! The front is the supervisor's only child. It keeps a [`ProcessPool`] of page processes, and speaks
//! to each over a socket of its own.

mod batch;
mod channel;
mod link;
mod messages;
mod page_process;
mod pool;
mod queue;
mod relay;
mod turns;
mod waiting_room;

pub use page_process::run_pages;
pub use pool::ProcessPool;
