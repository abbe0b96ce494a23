//! The checker, behind `psp check`, `psp build` and the language server.

mod page;
pub mod rules;
mod site;

pub use page::{Checker, Memory, Purpose};
pub use rules::undefined::{SiteNames, module_file};
pub use site::{
    Finding, diagnostics, examine_all, examine_batch, has_errors, site_warnings, sources,
};
