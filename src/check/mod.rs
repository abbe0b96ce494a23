//! The checker, behind `psp check`, `psp build` and the language server.

mod page;
pub mod rules;
mod site;

pub use page::{Checker, Memory};
pub use rules::handlers::warnings as missing_handlers;
pub use rules::undefined::{SiteNames, module_file};
pub use site::{Finding, Purpose, diagnostics, examine_all, examine_batch, has_errors, sources};
