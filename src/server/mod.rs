//! The HTTP server. A supervisor opens the listening socket, and its children speak HTTP on it.
//!
//! In each child one I/O thread, which never takes the GIL, talks to clients and serves static
//! files. A *worker* is a process that runs pages: either such a child, on a pool of [threads], or
//! one of the page [processes] behind a single child, the *front*.

mod control;
mod dev;
mod http;
mod init;
mod interpreter;
mod metrics;
mod processes;
mod service;
mod shared_memory;
mod supervisor;
mod threads;
mod timeout;

use pyo3::prelude::*;

pub use control::Dev;
pub use processes::run_pages;
pub use service::main::serve_http;
pub use supervisor::{Launch, supervise};

/// A message that is ready for the user.
pub type Error = Box<dyn std::error::Error + Send + Sync>;

/// Ctrl-C is the supervisor's to answer, and must not come back as a `KeyboardInterrupt`.
pub fn forget_keyboard_interrupts(py: Python) -> PyResult<()> {
    let signal = crate::hooks::SIGNAL.get(py)?;
    signal.call_method1("signal", (signal.getattr("SIGINT")?, signal.getattr("SIG_DFL")?)).map(drop)
}
