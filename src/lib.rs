//! Python Server Pages: a template engine and page server, as the native module of `pspages`.
//!
//! The supported interface is the Python package and the `psp` command. This crate's items are
//! public for its tests and benchmarks only. lint/structure.py has the order of the layers.

pub mod check;
pub mod cli;
mod clock;
pub mod compile;
pub mod fork;
pub mod hooks;
pub mod log;
mod lsp;
mod native;
mod pack;
pub mod runtime;
pub mod server;
pub mod session;
pub mod site;
pub mod syntax;
pub mod wire;
