use std::path::{Path, PathBuf};

use pyo3::prelude::*;

use super::render;
use super::shared::{Exit, print, shown, site_around};
use crate::compile::{Files, Input, Options, compile};
use crate::site::Stamp;

#[derive(clap::Args)]
pub struct Arguments {
    /// A page, or - for standard input
    file: PathBuf,
    /// Show the page without optimisation
    #[arg(long)]
    plain: bool,
}

pub fn run(py: Python, arguments: &Arguments) -> Exit {
    let is_piped = arguments.file.as_path() == "-";
    let (site, path) = site_around(if is_piped { Path::new(".") } else { &arguments.file })?;
    let options =
        Options { optimize: site.settings.optimize && !arguments.plain, ..site.options() };
    let input = if is_piped {
        Input::Text { source: render::read_standard_input(&site)?, folder: &path }
    } else {
        Input::File(&path)
    };
    let files = Files::load(input, &options, &mut Stamp::bytes_of)?;
    let (compiled, python) = compile(py, &files, &options)?;
    compiled.warnings.into_iter().for_each(|warning| eprintln!("{}", shown(warning)));
    print(python.as_bytes()).map(|()| 0)
}
