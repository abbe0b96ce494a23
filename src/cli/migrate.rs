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
    /// The version of Python that the site ran on, where its code does not show that
    #[arg(long, value_name = "2|3", value_parser = clap::value_parser!(u8).range(2..=3))]
    python: Option<u8>,
    /// Only show the changes
    #[arg(long)]
    diff: bool,
}

pub fn run(py: Python, arguments: Arguments) -> Exit {
    let Arguments { old, output, apache, server_path, python, diff } = arguments;
    Ok(hooks::MIGRATE.call(py, (old, output, apache, diff, server_path, python))?.extract()?)
}
