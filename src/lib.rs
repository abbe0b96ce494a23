//! Python Server Pages: a template engine and page server, as the native module of `pspages`.
//!
//! The supported interface is the Python package and the `psp` command. This crate's items are
//! public for its tests and benchmarks only. Each module uses only those declared before it.

pub mod log;

mod clock;

pub mod fork;

pub mod syntax;

pub mod hooks;

pub mod compile;

pub mod site;

pub mod check;

mod pack;

mod lsp;

pub mod session;

pub mod wire;

pub mod runtime;

pub mod server;

pub mod cli;

mod native;
