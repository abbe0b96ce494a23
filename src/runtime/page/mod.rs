//! One page's run: its globals, its output functions, its error pages and its end.

mod formats;
mod garbage;
mod globals;
mod import;
pub mod release;
mod run;
pub mod stretch;
mod types;
mod values;
pub mod writer;

pub use globals::{IMPORTER, SessionGlobals};
pub use import::{Imported, import};
pub use run::run;
pub use writer::{Relocator, is_req_of_running_code};
