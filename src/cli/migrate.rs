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
    /// Only show the changes
    #[arg(long)]
    diff: bool,
}

pub fn run(py: Python, arguments: Arguments) -> Exit {
    let Arguments { old, output, apache, diff } = arguments;
    Ok(hooks::MIGRATE.call(py, (old, output, apache, diff))?.extract()?)
}
