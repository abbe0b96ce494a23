use std::path::PathBuf;

use pyo3::prelude::*;

use super::shared::Exit;
use crate::server::{Dev, Launch, forget_keyboard_interrupts, supervise};
use crate::site::settings::Override;

#[derive(clap::Args)]
pub struct Arguments {
    /// A folder or a .pspz bundle
    #[arg(default_value = ".")]
    site: PathBuf,
    /// Address to listen on [default: 127.0.0.1]
    #[arg(long)]
    host: Option<String>,
    /// Port to listen on; 0 picks a free one [default: 8000]
    #[arg(long)]
    port: Option<u16>,
    /// Listen on a Unix socket instead
    #[arg(long, value_name = "PATH", conflicts_with_all = ["host", "port"])]
    socket: Option<PathBuf>,
    /// Worker processes [default: one for each core; one with --dev]
    #[arg(long, value_name = "N")]
    workers: Option<std::num::NonZeroU16>,
    /// What keeps requests apart; "process" runs one in each, as Apache's prefork [default: thread]
    #[arg(long, value_name = "KIND", value_parser = ["thread", "process"])]
    isolation: Option<String>,
    /// Session store: a redis:// URL, or the path of a SQLite file
    #[arg(long, value_name = "STORE")]
    sessions: Option<String>,
    /// TLS certificate chain (PEM)
    #[arg(long, value_name = "FILE")]
    cert: Option<PathBuf>,
    /// TLS private key (PEM)
    #[arg(long, value_name = "FILE")]
    key: Option<PathBuf>,
    /// Log each request to standard output
    #[arg(long, value_name = "FORMAT", num_args = 0..=1, default_missing_value = "combined", value_parser = ["combined", "json", "off"])]
    access_log: Option<String>,
    /// Reload on every change, and show errors in the browser
    #[arg(long)]
    dev: bool,
    /// Poll for changes, on mounts that give no file events
    #[arg(long, requires = "dev")]
    poll: bool,
    /// Show errors and source to every client, not only to loopback ones
    #[arg(long, requires = "dev")]
    public_errors: bool,
}

pub fn run(py: Python, arguments: Arguments) -> Exit {
    // Paths in settings are relative to the site, and those in flags to the working directory.
    let absolute =
        |path: PathBuf| std::path::absolute(&path).unwrap_or(path).to_string_lossy().into_owned();
    let flags = [
        ("--host", "/server/host", arguments.host),
        ("--port", "/server/port", arguments.port.map(|port| port.to_string())),
        ("--socket", "/server/socket", arguments.socket.map(absolute)),
        ("--workers", "/server/workers", arguments.workers.map(|workers| workers.to_string())),
        ("--isolation", "/server/isolation", arguments.isolation),
        ("--cert", "/server/cert", arguments.cert.map(absolute)),
        ("--key", "/server/key", arguments.key.map(absolute)),
        ("--access-log", "/server/access_log", arguments.access_log),
        (
            "--sessions",
            "/sessions/store",
            arguments
                .sessions
                .map(|store| if store.contains("://") { store } else { absolute(store.into()) }),
        ),
    ];
    let mut overrides = Override::from_environment();
    overrides.extend(flags.into_iter().filter_map(|(flag, key, value)| {
        Some(Override { given_as: flag.into(), key: key.into(), value: value? })
    }));
    let launch = Launch {
        path: arguments.site,
        overrides,
        dev: arguments
            .dev
            .then_some(Dev { poll: arguments.poll, public_errors: arguments.public_errors }),
        python: crate::hooks::SYS.get(py)?.getattr("executable")?.extract()?,
    };
    forget_keyboard_interrupts(py)?;
    py.detach(|| supervise(launch)).map(|()| 0)
}
