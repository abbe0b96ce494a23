//! Reads the command line, and runs the command that it names.

use std::ffi::OsString;
use std::io::{self, Write};

use clap::{CommandFactory, Parser, Subcommand};
use pyo3::prelude::*;

use super::shared::{Exit, print, shown};
use super::{build, check, compare, compile, init, lsp, migrate, render, serve};
use crate::runtime::errors::describe;
use crate::server;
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
    /// Ask an old server and a migrated site for the same URLs, and report the differences
    Compare(compare::Arguments),
    /// Run the language server for an editor, on standard input and output
    Lsp(lsp::Arguments),
    /// Print a completion script for a shell
    Completions { shell: clap_complete::Shell },
    #[command(hide = true)]
    Worker,
    #[command(hide = true)]
    Front,
    #[command(hide = true)]
    Pages,
}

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
        Command::Compare(arguments) => compare::run(py, arguments),
        Command::Lsp(_) => lsp::run(py),
        Command::Completions { shell } => completions(shell),
        Command::Worker | Command::Front => server::serve_http(py).map(|()| 0),
        Command::Pages => server::run_pages(py).map(|()| 0),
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
