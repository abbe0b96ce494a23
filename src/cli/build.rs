use std::path::PathBuf;

use indicatif::{ProgressBar, ProgressStyle};
use pyo3::prelude::*;

use super::check::counted;
use super::shared::{Exit, shown, write_atomically};
use crate::check::{self, ExtraTemplates, Purpose};
use crate::pack;
use crate::site::{Origin, Site};

#[derive(clap::Args)]
pub struct Arguments {
    /// The site's folder
    site: PathBuf,
    /// The bundle to write
    #[arg(short, long, value_name = "FILE", default_value = "site.pspz")]
    output: PathBuf,
}

pub fn run(py: Python, arguments: &Arguments) -> Exit {
    if arguments.output.extension().is_none_or(|extension| extension != "pspz") {
        return Err(format!(
            "a bundle's name ends in .pspz, and {} does not",
            arguments.output.display()
        )
        .into());
    }
    // No environment variables: the same folder must give the same bundle everywhere.
    let site = Site::open(Origin::folder(&arguments.site)?, &[], false)?;
    let extra = ExtraTemplates::default();
    let files = check::sources(&site, site.root(), &extra)?;
    let bar = ProgressBar::new(files.len() as u64)
        .with_style(ProgressStyle::with_template("compiling {wide_bar} {pos}/{len}")?);
    let findings = check::examine_all(py, &site, &files, Purpose::Build, &extra, |done| {
        bar.set_position(done as u64)
    });
    bar.finish_and_clear();
    let findings = findings?;
    let diagnostics = check::diagnostics(&findings);
    diagnostics.iter().for_each(|one| eprintln!("{}\n", shown(one.clone())));
    if check::has_errors(&diagnostics) {
        return Err(format!(
            "the site has errors, so {} is not written",
            arguments.output.display()
        )
        .into());
    }
    write_atomically(&arguments.output, |file| {
        pack::write(&site, &findings, file, &arguments.output)?;
        Ok(file.sync_all()?)
    })?;
    eprintln!(
        "wrote {} with {} compiled",
        arguments.output.display(),
        counted(files.len(), "file")
    );
    Ok(0)
}
