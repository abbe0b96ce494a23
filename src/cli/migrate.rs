use std::ffi::OsString;

use pyo3::prelude::*;

use super::shared::Exit;
use crate::hooks;

#[derive(clap::Args)]
pub struct Arguments {
    /// The old site's folder, which is never changed
    old: OsString,
    /// The folder to write the converted site to
    #[arg(short, long, value_name = "NEW", required_unless_present = "diff")]
    output: Option<OsString>,
    /// The Apache configuration that served the site
    #[arg(long, value_name = "FILE")]
    apache: Option<OsString>,
    /// The path that OLD had on the old server
    #[arg(long, value_name = "DIR")]
    server_path: Option<String>,
    /// Only show the changes
    #[arg(long)]
    diff: bool,
}

pub fn run(py: Python, arguments: Arguments) -> Exit {
    let Arguments { old, output, apache, server_path, diff } = arguments;
    Ok(hooks::MIGRATE.call(py, (old, output, apache, diff, server_path))?.extract()?)
}
