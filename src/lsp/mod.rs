//! `psp lsp`: the checker, navigation and completion for editors. It runs none of a site's code.

mod completion;
mod cursor;
mod definition;
mod diagnostics;
mod messages;
mod outline;
mod positions;
mod server;
mod workspace;

pub use server::serve;
