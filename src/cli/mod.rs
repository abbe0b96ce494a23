//! The `psp` command.

mod build;
mod check;
mod command;
mod compare;
mod compile;
mod init;
mod lsp;
mod migrate;
mod render;
mod serve;
mod shared;

pub use command::main;
