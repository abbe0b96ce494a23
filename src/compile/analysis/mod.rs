//! What a page's Python needs and allows, read from its syntax tree.

mod bindings;
mod contexts;
mod lint;
mod lookup;
mod lost_text;
mod mirror;
mod names;
mod needs;
mod optimization;
mod page;
mod taint;
mod threads;
mod tree;
mod uses;

pub use lookup::Lookup;
pub use mirror::Mirror;
pub use needs::Needs;
pub use optimization::{ListLoop, Optimization};
pub use page::Analysis;
pub use threads::module_warnings;
pub use uses::{Owner, Uses, module_names};
