use std::ffi::OsString;
use std::num::{NonZeroU16, NonZeroUsize};

use pyo3::prelude::*;

use super::shared::Exit;
use crate::hooks;

#[derive(clap::Args)]
pub struct Arguments {
    /// The old server; links are followed from this URL
    old_url: String,
    /// A folder, a bundle or a URL
    new: OsString,
    /// Replay the GET and HEAD requests of this access log instead of following links
    #[arg(long, value_name = "FILE")]
    log: Option<OsString>,
    /// Replay a visit that a browser has saved as a HAR file, forms too
    #[arg(long, value_name = "FILE", conflicts_with = "log")]
    har: Option<OsString>,
    /// Also send the HAR file's requests that are not GET or HEAD, which changes both sites
    #[arg(long, requires = "har")]
    allow_writes: bool,
    /// The most URLs to compare
    #[arg(long, value_name = "N", default_value = "500")]
    limit: NonZeroUsize,
    /// Skip URLs whose path or query matches this regular expression
    #[arg(long, value_name = "PATTERN")]
    exclude: Vec<String>,
    /// Send this header to both
    #[arg(long, value_name = "NAME: VALUE")]
    header: Vec<String>,
    /// The most requests a second to each server
    #[arg(long, value_name = "N", default_value = "10")]
    rate: NonZeroU16,
}

pub fn run(py: Python, arguments: Arguments) -> Exit {
    let Arguments { old_url, new, log, har, allow_writes, limit, exclude, header, rate } =
        arguments;
    Ok(hooks::COMPARE
        .call(py, (old_url, new, log, limit, exclude, header, rate, har, allow_writes))?
        .extract()?)
}
