//! The `psp` command.

mod build;
mod check;
mod compile;
mod init;
mod migrate;
mod render;
mod serve;

use std::ffi::OsString;
use std::io::{self, Write};
use std::os::unix::fs::PermissionsExt;
use std::path::{Path, PathBuf};

use clap::{CommandFactory, Parser, Subcommand};
use pyo3::prelude::*;
use tempfile::NamedTempFile;

use crate::runtime::errors::describe;
use crate::server::{self, Error};
use crate::site::settings::{FILE_NAME, Override};
use crate::site::{Origin, Site};
use crate::syntax::Diagnostic;

/// Python Server Pages: serve, render, check and build them.
#[derive(Parser)]
#[command(name = "psp", bin_name = "psp", version)]
struct Arguments {
    #[command(subcommand)]
    command: Command,
}

#[derive(Subcommand)]
enum Command {
    /// Serve a folder of pages, or a bundle
    Serve(Box<serve::Arguments>),
    /// Run one page and print its output
    Render(render::Arguments),
    /// Print the Python that a page becomes
    Compile(compile::Arguments),
    /// Compile pages without running them, and report every mistake
    Check(check::Arguments),
    /// Precompile a site into one file
    Build(build::Arguments),
    /// Write a starter site
    Init(init::Arguments),
    /// Convert a Python 2 mod_python site
    Migrate(migrate::Arguments),
    /// Print a completion script for a shell
    Completions { shell: clap_complete::Shell },
    #[command(hide = true)]
    Worker,
}

/// The process's exit status, or an error to print before exiting with 1.
type Exit = Result<i32, Error>;

#[pyfunction]
pub fn main(py: Python, arguments: Vec<OsString>) -> i32 {
    let command = match Arguments::try_parse_from(arguments) {
        Ok(arguments) => arguments.command,
        Err(error) => {
            let _ = error.print();
            return error.exit_code();
        }
    };
    let exit = match command {
        Command::Serve(arguments) => serve::run(py, *arguments),
        Command::Render(arguments) => render::run(py, &arguments),
        Command::Compile(arguments) => compile::run(py, &arguments),
        Command::Check(arguments) => check::run(py, &arguments),
        Command::Build(arguments) => build::run(py, &arguments),
        Command::Init(arguments) => init::run(&arguments),
        Command::Migrate(arguments) => migrate::run(py, arguments),
        Command::Completions { shell } => completions(shell),
        Command::Worker => server::work(py).map(|()| 0),
    };
    exit.unwrap_or_else(|error| {
        let report = if let Some(diagnostic) = error.downcast_ref::<Diagnostic>() {
            shown(diagnostic.clone()).to_string()
        } else if let Some(exception) = error.downcast_ref::<PyErr>() {
            describe(py, exception)
        } else {
            format!("psp: {error}")
        };
        let _ = writeln!(io::stderr(), "{}", report.trim_end());
        1
    })
}

fn completions(shell: clap_complete::Shell) -> Exit {
    let all = Arguments::command();
    let visible = all.get_subcommands().filter(|command| !command.is_hide_set()).cloned();
    let mut script = Vec::new();
    clap_complete::generate(
        shell,
        &mut clap::Command::new("psp").version(env!("CARGO_PKG_VERSION")).subcommands(visible),
        "psp",
        &mut script,
    );
    print(&script).map(|()| 0)
}

/// Writes to standard output. A reader that has seen enough, such as `head`, is no error.
fn print(bytes: &[u8]) -> Result<(), Error> {
    let mut stdout = io::stdout().lock();
    match stdout.write_all(bytes).and_then(|()| stdout.flush()) {
        Err(error) if error.kind() != io::ErrorKind::BrokenPipe => {
            Err(format!("cannot write the output: {error}").into())
        }
        _ => Ok(()),
    }
}

/// Makes a diagnostic's path relative to the working directory, where it is below that.
fn shown(mut diagnostic: Diagnostic) -> Diagnostic {
    let relative = std::env::current_dir()
        .ok()
        .and_then(|here| Some(diagnostic.path.strip_prefix(here).ok()?.to_owned()));
    diagnostic.path =
        relative.filter(|path| !path.as_os_str().is_empty()).unwrap_or(diagnostic.path);
    diagnostic
}

/// The site that a file or folder is in, and that path made absolute. The site is the nearest
/// folder with a psp.toml, or else the path's own folder.
fn site_around(path: &Path) -> Result<(Site, PathBuf), Diagnostic> {
    let missing = |error: io::Error| Diagnostic::about(path, format!("cannot open it: {error}"));
    let is_folder = path.metadata().map_err(missing)?.is_dir();
    let parent =
        path.parent().filter(|parent| !parent.as_os_str().is_empty()).unwrap_or(Path::new("."));
    let folder = if is_folder { path } else { parent }.canonicalize().map_err(missing)?;
    let root =
        folder.ancestors().find(|folder| folder.join(FILE_NAME).is_file()).unwrap_or(&folder);
    let site = Site::open(Origin::folder(root)?, &Override::from_environment(), false)?;
    Ok((
        site,
        path.file_name().filter(|_| !is_folder).map_or(folder.clone(), |name| folder.join(name)),
    ))
}

/// Replaces a file in one step, or leaves it as it was.
fn write_atomically(
    path: &Path,
    fill: impl FnOnce(&mut std::fs::File) -> Result<(), Error>,
) -> Result<(), Error> {
    let failed = |error: io::Error| Diagnostic::about(path, format!("cannot write it: {error}"));
    // /dev/stdout cannot be replaced, even when it leads to a file.
    let is_descriptor = path.starts_with("/proc")
        || ["/dev/std", "/dev/fd/"].iter().any(|start| path.to_string_lossy().starts_with(start));
    if is_descriptor || path.metadata().is_ok_and(|existing| !existing.is_file()) {
        return fill(&mut std::fs::File::options().append(true).open(path).map_err(failed)?);
    }
    let target = path.canonicalize().or_else(|_| std::path::absolute(path)).map_err(failed)?;
    let folder = target.parent().unwrap_or(&target);
    folder.metadata().map_err(failed)?;
    let mut builder = tempfile::Builder::new();
    let mut draft: NamedTempFile = builder
        .permissions(PermissionsExt::from_mode(0o666))
        .tempfile_in(folder)
        .map_err(|error| failed(error.kind().into()))?;
    if let Ok(existing) = target.metadata() {
        draft.as_file().set_permissions(existing.permissions()).map_err(failed)?;
    }
    fill(draft.as_file_mut())?;
    draft.persist(target).map_err(|error| failed(error.error))?;
    Ok(())
}
