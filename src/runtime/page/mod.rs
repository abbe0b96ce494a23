//! One page's run: its globals, its output functions, its error pages and its end.

mod garbage;
mod globals;
pub mod release;
mod run;
mod values;
pub mod writer;

pub use globals::{IMPORTER, SessionGlobals};
pub use run::{import, run};
pub use writer::Relocator;
