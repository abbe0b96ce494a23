//! The checker, behind `psp check`, `psp build` and the language server.

mod extra;
mod page;
pub mod rules;
mod site;
pub mod types;

pub use extra::ExtraTemplates;
pub use page::{Checker, Memory, Purpose};
pub use rules::site_names::SiteNames;
pub use rules::undefined::{module_file, nearest};
pub use site::{
    Finding, diagnostics, examine_all, examine_batch, has_errors, nothing_checked, site_warnings,
    sources,
};
