//! The start and the end of a process that runs pages.

use std::os::fd::{AsFd, OwnedFd};
use std::time::Duration;

use pyo3::prelude::*;

use super::Error;
use super::control::Assignment;
use crate::hooks::Hook;
use crate::runtime::{App, errors};
use crate::session::Sessions;
use crate::site::Site;
use crate::site::settings::Isolation;
use crate::{hooks, log};

/// How long flushing files may take, in a process that is out of time.
pub const FLUSH_TIME: Duration = Duration::from_secs(1);

/// The socket to the parent process, which arrives as standard input.
pub fn take_control_socket() -> std::io::Result<OwnedFd> {
    let control = std::io::stdin().as_fd().try_clone_to_owned()?;
    // Pages and their subprocesses must not read the parent's orders.
    rustix::stdio::dup2_stdin(std::fs::File::open("/dev/null")?)?;
    Ok(control)
}

pub fn open_site(py: Python, assignment: &Assignment) -> Result<Py<App>, Error> {
    let Assignment { origin, settings, dev, .. } = assignment;
    // Relative paths then mean the same for a folder and for its bundle.
    origin.enter()?;
    Ok(Py::new(py, App::new(Site::new(origin.clone(), settings.clone(), dev.is_some())?))?)
}

/// Readies Python for the site's code, and imports its handlers.
pub fn prepare(py: Python, app: &Py<App>, assignment: &Assignment) -> Result<(), Error> {
    let has_threads = assignment.settings.server.isolation == Isolation::Thread;
    let shows_values = assignment.dev.as_ref().is_some_and(|dev| !dev.public_errors);
    let started =
        hooks::START_WORKER.call(py, (app, assignment.is_reload, has_threads, shows_values));
    started.map(drop).map_err(|error| errors::describe(py, &error).into())
}

/// Gives Python's own exit, which waits for the site's threads, at most `grace`.
pub fn limit_exit(grace: Duration) {
    let timer = std::thread::Builder::new().spawn(move || {
        std::thread::sleep(grace);
        log::warning("the grace period is over, so threads that still run are cut off");
        flush_and_exit()
    });
    if timer.is_err() {
        exit_now();
    }
    Sessions::write_all_to_disk();
}

/// Ends the process beside a page that is still running, which Python's own exit cannot do safely.
pub fn exit_beside_pages(py: Python) -> ! {
    let _ = hooks::FINISH_WORK.call(py, ());
    exit_now()
}

/// Flushes files and exits, from a thread without the GIL, which may never be free again.
pub fn flush_and_exit() -> ! {
    call_and_exit(&hooks::FLUSH_FILES)
}

/// Ends a page process whose page is waiting for its next event. The exit functions flush too.
pub fn exit_beside_stream() -> ! {
    call_and_exit(&hooks::RUN_EXIT_FUNCTIONS)
}

fn call_and_exit(hook: &'static Hook) -> ! {
    let _ = std::thread::Builder::new().spawn(|| {
        Sessions::write_all_to_disk();
        Python::try_attach(|py| hook.call(py, ()).map(drop)).map(|_| exit_now())
    });
    std::thread::sleep(FLUSH_TIME);
    exit_now()
}

pub fn exit_now() -> ! {
    // SAFETY: `_exit` takes no pointers and does not return.
    unsafe { libc::_exit(0) }
}
