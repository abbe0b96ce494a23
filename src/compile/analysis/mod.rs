//! What a page's Python needs and allows, read from its syntax tree.

mod bindings;
mod choice;
mod lookup;
mod mirror;
pub mod names;
pub mod needs;
mod optimization;
mod page;
pub mod tree;

pub use choice::Choice;
pub use lookup::Lookup;
pub use mirror::Mirror;
pub use needs::Needs;
pub use optimization::{Annotated, ListLoop, Optimization};
pub use page::Analysis;
