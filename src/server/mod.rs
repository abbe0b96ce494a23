//! The HTTP server: a supervisor, and worker processes that share its listening socket.
//!
//! In a worker, one I/O thread that never takes the GIL talks to clients and serves static files,
//! and pages run on a pool of Python threads, or in [processes of their own](isolated).

mod control;
mod dev;
mod http;
mod interpreter;
mod metrics;
mod processes;
mod service;
mod supervisor;
mod threads;
mod timeout;

use pyo3::prelude::*;

pub use control::Dev;
pub use processes::run_pages;
pub use service::main::work;
pub use supervisor::{Launch, supervise};

/// A message that is ready for the user.
pub type Error = Box<dyn std::error::Error + Send + Sync>;

/// Ctrl-C is the supervisor's to answer, and must not come back as a `KeyboardInterrupt`.
pub fn forget_keyboard_interrupts(py: Python) -> PyResult<()> {
    let signal = crate::hooks::SIGNAL.get(py)?;
    signal.call_method1("signal", (signal.getattr("SIGINT")?, signal.getattr("SIG_DFL")?)).map(drop)
}
