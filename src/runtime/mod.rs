//! What a page sees, and the one way that every request takes.
//!
//! An [`Exchange`](exchange::Exchange) owns the body, the form, the sessions and the output.
//! Handlers, nested pages, error pages and internal redirects borrow it through `req`.

mod app;
mod cell;
pub mod errors;
pub mod exchange;
pub mod flow;
pub mod handler;
pub mod modules;
pub mod page;
mod session_address;
pub mod table;
mod text;

pub use app::App;
pub use flow::{Rendered, needs_python, render, serve};
pub use session_address::session_address;
