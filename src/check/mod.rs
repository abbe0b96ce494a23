//! The checker, behind `psp check`, `psp build` and the language server.

pub mod page;
pub mod rules;
pub mod site;

pub use site::{Finding, diagnostics, examine, has_errors, sources, survey};
